"""Finding files, unpacking them, and decoding them: the one place where bytes become text."""

from __future__ import annotations

import bz2
import codecs
import errno
import glob
import gzip
import hashlib
import lzma
import math
import os
import re
import stat
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, Literal

from graphdb.ingest.sources.code_pages import likely_code_page
from graphdb.ingest.workspace import Workspace
from graphdb.runtime.errors import GraphDBError, LimitError, UsageError, suggest
from graphdb.storage.own_files import is_own_file, refuse_own_file

UploadKind = Literal["file", "table", "rows", "graph"]
"""A client sends a table, or rows without column names, as Parquet, and a graph object as node-link JSON."""

ALWAYS_UNPACKED_BYTES = 256 * 2**20
MAX_PACKING = 200
"""A file may unpack to this many times its size, or to `ALWAYS_UNPACKED_BYTES`. Real data packs 3 to 30 times."""

MAX_PARSED_BYTES = 500 * 2**20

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
    holds: UploadKind = "file"

    @property
    def suffix(self) -> str:
        """The name's extension in lower case, ignoring that of any compression: `.csv` for `a.CSV.gz`."""
        return Path(re.sub(r"\.(gz|xz|zst|bz2)$", "", self.name.lower())).suffix

    def head(self, size: int = 4096) -> bytes:
        """Return the first `size` bytes."""
        with self.path.open("rb") as file:
            return file.read(size)

    def blocks(self) -> Iterator[bytes]:
        """Yield the content in blocks of a few megabytes."""
        with self.path.open("rb") as file:
            while block := file.read(_BLOCK):
                yield block

    def digest(self) -> str:
        """Return the SHA-256 of the content, in hexadecimal."""
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def text(self) -> str:
        """Return the whole content, read as UTF-8."""
        return self.path.read_text(encoding="utf-8")

    def whole_text(self) -> str:
        """Return the text, but refuse a large file. This is for parsers that need many times its size in memory."""
        if self.path.stat().st_size > MAX_PARSED_BYTES:
            raise LimitError(
                f"{self.name} is over {MAX_PARSED_BYTES >> 20} MB, the limit for its format; convert it to CSV."
            )
        return self.text()


@dataclass(frozen=True)
class Upload:
    """A file that a client has sent. `name` is what the client called it, and `path` is where it is kept."""

    name: str
    path: Path
    holds: UploadKind = "file"


def expand(pattern: str) -> list[str]:
    """Return the files that a path or a glob stands for, and raise if there are none."""
    path = os.path.expanduser(pattern)
    if os.path.isdir(path):
        raise GraphDBError(f"{pattern} is a folder; name its files, as in '{os.path.join(pattern, '*.csv')}'.")
    if pattern == "-" or os.path.exists(path):
        refuse_own_file(path)
        return [path]
    if glob.has_magic(path) and (matches := matching_files(path)):
        return matches
    beside = glob.glob(os.path.join(glob.escape(os.path.dirname(path)), "*"))[:1000]
    raise GraphDBError(f"There is no file {pattern}; {suggest(path, beside, 'check the path.')}")


def matching_files(pattern: str) -> list[str]:
    """Return the regular files that match a glob, sorted and without the database's own.

    Raise if a folder cannot be listed, since `glob` alone would pass over it as if it were empty.
    """
    try:
        above = pattern
        while glob.has_magic(above):
            above = os.path.dirname(above)
            for folder in glob.glob(os.path.join(above, ""), recursive=True) if glob.has_magic(above) else [above]:
                os.scandir(folder or ".").close()
        found = glob.glob(pattern, recursive=True)
        return sorted(path for path in found if _is_regular(path) and not is_own_file(path))
    except OSError as error:
        raise GraphDBError(f"Cannot list {error.filename} ({error.strerror}); check that you may read it.") from None


def _is_regular(path: str) -> bool:
    try:
        return stat.S_ISREG(os.stat(path).st_mode)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ELOOP):  # gone meanwhile, or a link that leads nowhere
            return False
        raise


def unpack(work: Workspace, given: str | Upload) -> File:
    """Link or copy a path, an upload or standard input (`-`) into the workspace, and decompress it if need be."""
    if isinstance(given, Upload):
        source = str(given.path)
        file = File(given.name, work.path(), given.holds)
    else:
        source = given
        file = File("standard input" if source == "-" else source, work.path())
    name = file.name
    try:
        if source == "-":
            copy_bytes(work, sys.stdin.buffer, file.path)
        elif os.path.isfile(source) and not work.is_confined:
            file.path.symlink_to(os.path.abspath(source))
        elif not (isinstance(given, Upload) and _linked(source, file.path)):
            with open(source, "rb") as stream:
                copy_bytes(work, stream, file.path)
        if packed := _open_packed(file):
            size = file.path.stat().st_size
            file = replace(file, path=work.path())
            with packed:
                copied = copy_bytes(work, packed, file.path, most=unpacked_limit(work, size) + 1)
            check_unpacked_size(work, name, size, copied)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise unreadable(name, error) from None
    if not file.path.stat().st_size:
        raise GraphDBError(f"{name} is empty; check the export that made it.")
    return file


def unreadable(name: str, error: Exception) -> GraphDBError:
    """Return the error to show when reading or copying the file `name` has failed."""
    reason = getattr(error, "strerror", None) or error
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return GraphDBError(f"Cannot make a working copy of {name} ({reason}); free some disk space.")
    return GraphDBError(f"Cannot read {name} ({reason}); check that it is whole and that you may read it.")


def unpacked_limit(work: Workspace, packed: int) -> float:
    """Return the most bytes that a file of `packed` bytes may unpack to."""
    return min(max(ALWAYS_UNPACKED_BYTES, MAX_PACKING * packed), work.session.file.bounds.unpacked_bytes)


def check_unpacked_size(work: Workspace, name: str, packed: int, unpacked: int) -> None:
    """Raise `LimitError` if a file of `packed` bytes may not unpack to `unpacked` bytes."""
    limit = unpacked_limit(work, packed)
    if unpacked <= limit:
        return
    if limit == work.session.file.bounds.unpacked_bytes:
        advice = "the server's limit; split it, or raise --max-unpacked-mb"
    else:
        advice = f"the limit for a packed file of {packed / 1024:,.0f} KB; if you trust it, unpack it first"
    raise LimitError(f"{name} unpacks to over {limit / 2**20:,.4g} MB, {advice}.")


def copy_bytes(work: Workspace, stream: IO[bytes], path: Path, most: float = math.inf) -> int:
    """Copy at most `most` bytes to `path`, and return how many were copied. The copy can be cancelled."""
    size = 0
    with path.open("wb") as copy:
        while size < most and (block := stream.read(math.ceil(min(most - size, _BLOCK)))):
            work.monitor.check()
            size += copy.write(block)
    return size


def _linked(source: str, path: Path) -> bool:
    try:
        os.link(source, path)
    except OSError:  # not every file system has hard links
        return False
    return True


def _open_packed(file: File) -> Any:
    """Return a stream that decompresses the file, or None if its first bytes show no compression."""
    head = file.head(10)
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return pa.input_stream(str(file.path), compression="zstd")
    if head.startswith(b"\x1f\x8b"):
        return gzip.open(file.path)
    if head.startswith(b"\xfd7zXZ\0"):
        return lzma.open(file.path)
    return bz2.open(file.path) if re.match(rb"BZh\d1AY&SY", head) else None


class _WrongEncoding(GraphDBError):
    pass


def decode(work: Workspace, file: File, encoding: str | None) -> tuple[File, str, list[str]]:
    """Return the file in UTF-8 without a byte-order mark, the encoding that it had, and a note if that was a guess."""
    encoding = _marked_encoding(file.head()) or encoding or _declared_encoding(file.head())
    try:
        return *_as_utf_8(work, file, encoding or "utf-8"), []
    except _WrongEncoding as error:
        if encoding or not (page := likely_code_page(file.blocks())):
            raise GraphDBError(str(error)) from None
    return *_as_utf_8(work, file, page.name, "replace"), [page.reason]  # bad bytes can only be in comments


def _as_utf_8(work: Workspace, file: File, encoding: str, errors: str = "strict") -> tuple[File, str]:
    try:
        "".encode(encoding)
        codec = codecs.lookup(encoding)
    except LookupError:
        raise UsageError(f"{encoding!r} is no known encoding; try utf-8, cp1252, cp1250, mac_roman or gbk.") from None
    if codec.name == "utf-8" and errors == "strict":
        if not all(block.isascii() and b"\0" not in block for block in file.blocks()):
            for _ in _decoded(file, codec):
                work.monitor.check()
        return file, codec.name
    converted = File(file.name, work.path())
    with converted.path.open("w", encoding="utf-8", newline="") as output:
        for text in _decoded(file, codec, errors):
            work.monitor.check()
            output.write(text)
    return converted, codec.name


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 20:  # UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared_encoding(head: bytes) -> str | None:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", head)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf-") else None


def _decoded(file: File, codec: codecs.CodecInfo, errors: str = "strict") -> Iterator[str]:
    decoder = codec.incrementaldecoder(errors)
    line = 1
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
        raise _WrongEncoding(
            f"Line {line} of {file.name} is not {codec.name.upper()} text; name its code page with --encoding "
            f"(as cp1252 it reads {near!r}; cp1250 is Central European, cp1251 Cyrillic, and cp1254 Turkish)."
        ) from None
