"""`--aliases`: a table of spellings and the names that replace them, such as VOSviewer's thesaurus file."""

from __future__ import annotations

import csv
import io
import os
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

from graphdb.ingest.columns import words
from graphdb.ingest.sources.code_pages import likely_code_page
from graphdb.runtime.errors import ForbiddenError, GraphDBError, LimitError
from graphdb.storage.own_files import refuse_own_file
from graphdb.text.scripts import read_script

MAX_BYTES = 50 * 2**20
_HEADERS = {"label", "alias", "aliases", "spelling", "variant", "from", "old", "original", "name", "raw"}


def read_aliases(given: str | Mapping[str, str], folders: Sequence[str] | None = None) -> dict[str, str]:
    """Return each spelling's replacement, from a mapping or a file. An empty replacement drops the name.

    If `folders` is given, as it is on a server, the file must lie inside one of them.
    """
    if isinstance(given, Mapping):
        return _followed([(str(old), str(new or "")) for old, new in given.items()], "--aliases")
    path = Path(given).expanduser()
    if folders is not None and not any(Path(os.path.realpath(path)).is_relative_to(folder) for folder in folders):
        raise ForbiddenError(f"The server may not read {given}; send the aliases as an object, or use --allow-folder.")
    refuse_own_file(path)
    try:
        if path.stat().st_size > MAX_BYTES:
            raise LimitError(f"{given} is over {MAX_BYTES // 2**20} MB, the limit for aliases; shorten it.")
        text = _text(path)
    except OSError as error:
        raise GraphDBError(f"Cannot read {given} ({error.strerror}); check the path.") from None
    return _followed(_pairs(text, given), given)


def _text(path: Path) -> str:
    try:
        return read_script(path)
    except UnicodeDecodeError:
        if page := likely_code_page([path.read_bytes()]):
            return path.read_text(page.name, "replace")
        raise GraphDBError(f"{path} is not UTF-8 text; save it as UTF-8.") from None


def _pairs(text: str, name: str) -> list[tuple[str, str]]:
    """Parse two columns of spellings and replacements, guessing the delimiter and dropping any header."""
    lines = [line for line in text.splitlines() if line.strip()]
    delimiter = next(
        (delimiter for delimiter in "\t;|" if lines and 2 * sum(delimiter in line for line in lines) >= len(lines)), ","
    )
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    pairs = []
    try:
        for cells in reader:
            old, new, *more = [*(cell.strip() for cell in cells), "", ""]
            if (
                any(more)
                or (new and not old)
                or (old and len(cells) == 1 and delimiter != "\t" and not old.startswith(("#", "sep=")))
            ):
                raise csv.Error
            if old and (len(cells) > 1 or delimiter == "\t") and not old.startswith("sep="):
                pairs.append((old, new))
    except csv.Error:
        raise GraphDBError(
            f"Line {reader.line_num} of {name} is not a spelling and its replacement; give two columns, with quotes "
            "around names that hold a comma."
        ) from None
    return pairs[1:] if pairs and words.plain(pairs[0][0]) in _HEADERS else pairs


def _followed(pairs: list[tuple[str, str]], name: str) -> dict[str, str]:
    """Return the pairs as a table, with each chain of replacements followed to its end."""
    table: dict[str, str] = {}
    for old, new in ([unicodedata.normalize("NFC", one.strip()) for one in pair] for pair in pairs):
        if table.setdefault(old, new) != new:
            raise GraphDBError(f"{name} replaces {old!r} by both {table[old]!r} and {new!r}; keep one.")
    for old in table:
        chain = {old}
        new = table[old]
        while table.get(new, new) != new:
            if new in chain:
                raise GraphDBError(f"The replacements of {old!r} in {name} go round in a circle; end it at one name.")
            chain.add(new)
            new = table[new]
        table[old] = new
    return table
