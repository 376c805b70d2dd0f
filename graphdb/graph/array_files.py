"""Files of named arrays, which are written whole or not at all, and checked as they are read.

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
from io import BufferedReader
from typing import Any

import numpy as np

Arrays = Mapping[str, Any]

UNFINISHED = ".unfinished"
LEFT_FREE = 2**30
"""Bytes of the disk that a cache leaves to the database."""

_PREFIX = struct.Struct("<II")
_ALIGNMENT = 64
_CHUNK_BYTES = 2**18  # small enough to be still in the processor's cache for the checksum


def write_arrays(path: str, key: str, facts: Any, arrays: Arrays, most_bytes: float) -> bool:
    """Write the arrays to `path` if there is room, and tell whether the file was written.

    `key` names the content, and `facts` is any JSON to keep with it.
    """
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


def read_arrays(path: str, key: str) -> tuple[Any, Arrays] | None:
    """Return the facts and the arrays, or None if the file is missing, damaged, or of other content.

    The arrays are a private copy. A mapping of the file would follow later writes to it, and crash if it were cut short.
    """
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            checksum, length = _PREFIX.unpack(file.read(_PREFIX.size))
            header = file.read(min(length, size))
            stored_key, facts, layout = json.loads(header)
            if stored_key != key:
                return None
            padding = file.read(-file.tell() % _ALIGNMENT)
            content = _private_memory(size - file.tell())
            if _fill(content, file, zlib.crc32(header + padding)) != checksum:
                return None
    except (OSError, ValueError, TypeError, struct.error):
        return None
    with suppress(OSError):
        os.utime(path)  # the files that were used longest ago go first
    arrays = {}
    offset = 0
    for name, kind, count in layout:
        offset += -offset % _ALIGNMENT
        arrays[name] = np.frombuffer(content, kind, count, offset)
        offset += arrays[name].nbytes
    return facts, arrays


def _private_memory(size: int) -> memoryview:
    if size <= _CHUNK_BYTES:
        return memoryview(bytearray(size))
    # Ordinary pages, all at once: in a new process, numpy's huge pages can take several times as long to get.
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | getattr(mmap, "MAP_POPULATE", 0)
    return memoryview(mmap.mmap(-1, size, flags))


def _fill(content: memoryview, file: BufferedReader, checksum: int) -> int | None:
    """Read the rest of a file into `content`. Return the continued checksum, or None if the file ends early."""
    for start in range(0, len(content), _CHUNK_BYTES):
        chunk = content[start : start + _CHUNK_BYTES]
        if file.readinto(chunk) != len(chunk):
            return None
        checksum = zlib.crc32(chunk, checksum)
    return checksum
