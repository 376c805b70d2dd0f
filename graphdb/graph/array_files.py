"""Files of named arrays, which are written whole or not at all, checked when opened, and mapped into memory.

A file is a checksum and the length of a JSON header, that header, and the arrays at multiples of 64 bytes. Nothing in
it is code. Such files are only ever a cache, so any failure just means that there is none.
"""

from __future__ import annotations

import json
import mmap
import os
import shutil
import struct
import tempfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

Arrays = Mapping[str, Any]

UNFINISHED = ".unfinished"
LEFT_FREE = 2**30
"""Bytes of the disk that a cache leaves to the database."""

_PREFIX = struct.Struct("<II")
_ALIGNMENT = 64


def write_arrays(path: str, key: str, facts: Any, arrays: Arrays, most_bytes: float) -> bool:
    """`key` names the content, and `facts` is any JSON to keep with it. Returns whether the file was written."""
    layout = [(name, array.dtype.str, len(array)) for name, array in arrays.items()]
    header = json.dumps([key, facts, layout]).encode()
    size = sum(array.nbytes for array in arrays.values())
    folder = os.path.dirname(path)
    with suppress(OSError):
        if size > min(most_bytes, shutil.disk_usage(folder).free - LEFT_FREE):
            return False
        handle, unfinished = tempfile.mkstemp(UNFINISHED, os.path.basename(path) + ".", folder)
        try:
            with open(handle, "wb") as file:
                file.seek(_PREFIX.size)
                checksum = 0
                for piece in (memoryview(header), *(np.ascontiguousarray(one).data for one in arrays.values())):
                    file.write(piece)
                    file.write(padding := bytes(-file.tell() % _ALIGNMENT))
                    checksum = zlib.crc32(padding, zlib.crc32(piece, checksum))
                file.seek(0)
                file.write(_PREFIX.pack(checksum, len(header)))
            os.replace(unfinished, path)
            return True
        finally:
            with suppress(FileNotFoundError):
                os.remove(unfinished)
    return False


def map_arrays(path: str, key: str) -> tuple[Any, Arrays] | None:
    """The facts and the arrays, or None if the file is missing, damaged, or of other content."""
    try:
        with open(path, "rb") as file:
            # Private, so that the arrays are writable like built ones, and numba needs no second compilation.
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        checksum, length = _PREFIX.unpack_from(memory)
        offset = _PREFIX.size + length
        stored_key, facts, layout = json.loads(memory[_PREFIX.size : offset])
        if stored_key != key or zlib.crc32(memoryview(memory)[_PREFIX.size :]) != checksum:
            return None
        # A mapping holds a file descriptor, of which a long series of small snapshots would use up all.
        content = memory if len(memory) > 2**22 else bytearray(memory)
    except (OSError, ValueError, TypeError, struct.error):
        return None
    with suppress(OSError):
        os.utime(path)  # the files that were used longest ago go first
    arrays = {}
    for name, kind, count in layout:
        offset += -offset % _ALIGNMENT
        arrays[name] = np.frombuffer(content, kind, count, offset)
        offset += arrays[name].nbytes
    return facts, arrays
