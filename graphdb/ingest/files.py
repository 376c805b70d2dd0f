"""Finding files, unpacking them, and decoding them: the one place where bytes become text."""

from __future__ import annotations

import bz2
import codecs
import glob
import gzip
import hashlib
import lzma
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from graphdb.errors import GraphDBError, UsageError, suggest
from graphdb.ingest.workspace import Workspace

_BLOCK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class File:
    """An unpacked file, under a path in which DuckDB sees no wildcard."""

    name: str
    path: Path

    @property
    def suffix(self) -> str:
        return Path(re.sub(r"\.(gz|xz|zst|bz2)$", "", self.name.lower())).suffix

    def head(self, size: int = 4096) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)

    def blocks(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            while block := file.read(_BLOCK):
                yield block

    def digest(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def text(self) -> str:
        return self.path.read_text(encoding="utf-8")


@dataclass(frozen=True)
class Upload:
    """A file that a server holds under another name than its sender's."""

    name: str
    path: Path


def expand(pattern: str) -> list[str]:
    """The files that a path or a glob stands for."""
    path = os.path.expanduser(pattern)
    if os.path.isdir(path):
        raise GraphDBError(f"{pattern} is a folder; name its files, as in '{os.path.join(pattern, '*.csv')}'.")
    if pattern == "-" or os.path.exists(path):
        return [path]
    if matches := sorted(match for match in glob.glob(path, recursive=True) if os.path.isfile(match)):
        return matches
    beside = glob.glob(os.path.join(glob.escape(os.path.dirname(path)), "*"))[:1000]
    raise GraphDBError(f"There is no file {pattern}; {suggest(path, beside, 'check the path.')}")


def unpack(work: Workspace, given: str | Upload) -> File:
    source = str(given.path) if isinstance(given, Upload) else given
    name = given.name if isinstance(given, Upload) else "standard input" if source == "-" else source
    path = work.path()
    try:
        if source != "-" and os.path.isfile(source) and (isinstance(given, Upload) or not work.scratch):
            path.symlink_to(os.path.abspath(source))
        else:
            _copy(sys.stdin.buffer if source == "-" else work.enter_context(open(source, "rb")), path)  # noqa: SIM115
        if packed := _open_packed(File(name, path)):
            with packed:
                _copy(packed, path := work.path())
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or error
        raise GraphDBError(f"Cannot read {name} ({reason}); check that it is whole and that you may read it.") from None
    if not path.stat().st_size:
        raise GraphDBError(f"{name} is empty; check the export that made it.")
    return File(name, path)


def _copy(stream: IO[bytes], path: Path) -> None:
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy, _BLOCK)


def _open_packed(file: File) -> Any:
    head = file.head(10)
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return pa.input_stream(str(file.path), compression="zstd")
    if head.startswith(b"\x1f\x8b"):
        return gzip.open(file.path)
    if head.startswith(b"\xfd7zXZ\0"):
        return lzma.open(file.path)
    return bz2.open(file.path) if re.match(rb"BZh\d1AY&SY", head) else None


def decode(work: Workspace, file: File, encoding: str | None) -> tuple[File, str]:
    """The file in UTF-8 without a byte-order mark, and the encoding that it had."""
    encoding = _marked_encoding(file.head()) or encoding or _declared_encoding(file.head()) or "utf-8"
    try:
        "".encode(encoding)
        codec = codecs.lookup(encoding)
    except LookupError:
        raise UsageError(f"{encoding!r} is no known encoding; try utf-8, cp1252, cp1250, mac_roman or gbk.") from None
    if codec.name == "utf-8":
        if not all(block.isascii() and b"\0" not in block for block in file.blocks()):
            for _ in _decoded(file, codec):
                pass
        return file, codec.name
    converted = File(file.name, work.path())
    with converted.path.open("w", encoding="utf-8", newline="") as output:
        output.writelines(_decoded(file, codec))
    return converted, codec.name


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 20:  # UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared_encoding(head: bytes) -> str | None:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", head)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf-") else None


def _decoded(file: File, codec: codecs.CodecInfo) -> Iterator[str]:
    decoder, line = codec.incrementaldecoder(), 1
    try:
        for block in file.blocks():
            text = decoder.decode(block)
            if "\0" in text:
                raise GraphDBError(
                    f"{file.name} is not text, nor a binary format that graphdb reads; export it as CSV."
                )
            line += text.count("\n")
            yield text
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        if b"\0\0" in file.head() and not codec.name.startswith("utf-32"):
            raise GraphDBError(
                f"{file.name} is not text, nor a binary format that graphdb reads; export it as CSV."
            ) from None
        line += error.object[: error.start].count(b"\n")
        near = error.object[max(0, error.start - 12) : error.end + 12].decode("cp1252", "replace")
        raise GraphDBError(
            f"Line {line} of {file.name} is not {codec.name.upper()} text; name its code page with --encoding "
            f"(as cp1252 it reads {near!r})."
        ) from None
