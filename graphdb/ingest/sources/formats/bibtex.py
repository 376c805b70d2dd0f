"""BibTeX, parsed by pybtex. Names become `First von Last, Jr` in plain Unicode, however they were written."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from typing import Any

from pybtex import errors
from pybtex.bibtex.utils import split_name_list
from pybtex.database import Person
from pybtex.database.input.bibtex import LowLevelParser, month_names
from pybtex.exceptions import PybtexError
from pylatexenc.latex2text import LatexNodes2Text

from graphdb.ingest.columns import words
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.bibliography import mark_as_papers
from graphdb.ingest.workspace import Malformed, Raw, Workspace, by_column, from_columns
from graphdb.runtime.errors import listing

_latex = LatexNodes2Text()
_KEY = re.compile(r"(?im)^([ \t]*@(?!string|preamble|comment)\w+[ \t]*\{[ \t]*)([^,=\n]+)(?=,[ \t]*$)")
_FIELD = re.compile(r"(,[ \t]*\n[ \t]*)([A-Za-z][\w-]*+(?:[ \t\xa0]+[\w-]++)+)(?=[ \t]*=[ \t]*[{\"])")


def read_bibtex(work: Workspace, file: File, options: IngestOptions) -> Raw:
    """Read a row for each entry. Exact repeats count once, and a `crossref` supplies a missing year or book title."""
    text = re.sub(r"(?m)^[ \t]*%.*", "", file.text())  # a commented-out entry is no paper
    # Scopus puts blanks into keys and field names, and Web of Science into field names.
    text = _KEY.sub(lambda found: found[1] + re.sub(r"[\s(){}]", "_", found[2].strip()), text)
    text = _FIELD.sub(lambda found: found[1] + re.sub(r"\s+", "_", found[2]), text)
    records = []
    lines = []
    problems = []
    seen = set()
    repeats = 0
    flawed = []
    spellings = set[str]()
    for line, command, content, problem in _entries(text):
        work.monitor.check()
        if command.lower() in ("string", "preamble"):
            continue
        record: dict[str, Any] = {"key": content[0], "entry_type": command.lower()}
        record |= {name.lower(): " ".join("".join(value).split()) for name, value in content[1]}
        if (identity := tuple(record.items())) in seen:
            repeats += 1
            continue
        seen.add(identity)
        if problem and "author" in record and "year" in record:
            problem = None
            flawed.append(line)
        spellings.update(name for name in split_name_list(record.get("author", "")) if name.strip())
        records.append(_decoded(record))
        lines.append(line)
        problems.append(problem)
    if not records:
        raise Malformed("it has no entries")
    by_key = {record["key"].lower(): record for record in records if record["key"]}
    for record in records:
        parent = by_key.get(record.get("crossref", "").lower(), {})
        record.update({name: parent[name] for name in ("year", "booktitle") if name in parent and name not in record})
    columns = by_column(records, ["key", "author", "year"])
    columns.setdefault(
        "venue",
        [_plain(one.get("journal") or one.get("journaltitle") or one.get("booktitle") or "") for one in records],
    )
    raw = from_columns(work, file.name, columns, "BibTeX", lines, problems)
    mark_as_papers(raw, "author", options, has_times=False)
    if repeats:
        raw.notes.append(f"{repeats:,} entries that repeat earlier ones are counted once")
    if len(people := {_person(name) for name in spellings}) < len(spellings):
        raw.notes.append(f"{len(spellings):,} spellings of names are {len(people):,} people")
    if flawed:
        raw.notes.append(
            f"entries with a syntax error after author and year lose their later fields (line {listing(flawed)})"
        )
    return raw


def _entries(text: str) -> Iterator[tuple[int, str, Any, str | None]]:
    """Yield each entry's line, type, content and problem.

    Entries are parsed one by one, so that an unclosed brace swallows no later entry.
    """
    macros = _Macros(month_names)
    first_line = 1
    for piece in re.split(r"(?m)^(?=[ \t]*@\w+[ \t]*[{(])", text):
        parser = _Parser(piece, macros=macros)
        for command, content in parser:
            yield first_line + piece.count("\n", 0, parser.command_start), command, content, parser.problem
            parser.problem = None
        first_line += piece.count("\n")


class _Parser(LowLevelParser):
    problem: str | None = None

    def handle_error(self, error: PybtexError) -> None:
        if self.current_entry_key is not None:  # otherwise an @ in the free text between entries
            self.problem = f"starts an entry that is not valid BibTeX ({error.args[0]})"


class _Macros(dict[str, str]):
    """The `@string` abbreviations, looked up in any letter case.

    An unknown one stands for itself, since another file may define it.
    """

    def __setitem__(self, name: str, value: str) -> None:
        super().__setitem__(name.lower(), value)

    def __getitem__(self, name: str) -> str:
        return self.get(name.lower(), name)


def _decoded(record: dict[str, Any]) -> dict[str, Any]:
    for role in ("author", "editor"):
        if role in record:
            record[role] = [_person(name) for name in split_name_list(record[role]) if name.strip()]
    if "title" in record:
        record["title"] = _plain(record["title"])
    early = next((value for name, value in record.items() if words.plain(name) == "earlyaccessdate"), "")
    if year := re.search(r"\b\d{4}\b", record.get("year") or record.get("date") or early):
        record["year"] = year[0]
    return record


@functools.lru_cache(maxsize=1 << 16)
def _person(written: str) -> str:
    with errors.capture():  # too many commas; pybtex makes the best of them
        person = Person(written)
    name = " ".join(person.first_names + person.middle_names + person.prelast_names + person.last_names)
    return _plain(", ".join([name, *person.lineage_names]))


def _plain(text: str) -> str:
    """Turn LaTeX into plain Unicode text."""
    if "\\" in text:
        # A bare & or % means itself here, and an accent belongs on i, not on LaTeX's dotless one.
        text = _latex.latex_to_text(re.sub(r"(?<!\\)([&%])", r"\\\1", re.sub(r"(\\[^a-zA-Z]\{?)\\i\b ?", r"\1i", text)))
    return " ".join(re.sub("[{}]", "", text).replace("~", " ").split())
