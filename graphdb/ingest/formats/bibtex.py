"""BibTeX, parsed by pybtex. Names become `First von Last, Jr` in plain Unicode, however they were written."""

from __future__ import annotations

import functools
import re
from typing import Any

from pybtex import errors
from pybtex.bibtex.utils import split_name_list
from pybtex.database import Person
from pybtex.database.input.bibtex import LowLevelParser, month_names
from pybtex.exceptions import PybtexError
from pylatexenc.latex2text import LatexNodes2Text

from graphdb.ingest import words
from graphdb.ingest.files import File
from graphdb.ingest.formats.bibliography import mark_as_papers
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.workspace import Malformed, Raw, Workspace, by_column, from_columns
from graphdb.runtime.errors import listing

_latex = LatexNodes2Text()
_KEY = re.compile(r"(?im)^([ \t]*@(?!string|preamble|comment)\w+[ \t]*\{[ \t]*)([^,=\n]+)(?=,[ \t]*$)")
_FIELD = re.compile(r"(,[ \t]*\n[ \t]*)([A-Za-z][\w-]*+(?:[ \t\xa0]+[\w-]++)+)(?=[ \t]*=[ \t]*[{\"])")


def read_bibtex(work: Workspace, file: File, options: IngestOptions) -> Raw:
    text = re.sub(r"(?m)^[ \t]*%.*", "", file.text())  # a commented-out entry is no paper
    # Scopus puts blanks into keys and field names, and Web of Science into field names.
    text = _KEY.sub(lambda found: found[1] + re.sub(r"[\s(){}]", "_", found[2].strip()), text)
    text = _FIELD.sub(lambda found: found[1] + re.sub(r"\s+", "_", found[2]), text)
    failures: list[PybtexError] = []

    def failed(error: PybtexError) -> None:
        if parser.current_entry_key is not None:  # otherwise an @ in the free text between entries
            failures.append(error)

    parser = LowLevelParser(text, handle_error=failed, macros=_Macros(month_names))
    records, lines, problems, seen = [], [], [], set()
    line, position, repeats, flawed, spellings = 1, 0, 0, [], set[str]()
    for command, content in parser:
        line, position = line + text.count("\n", position, parser.command_start), parser.command_start
        problem = f"starts an entry that is not valid BibTeX ({failures[-1].args[0]})" if failures else None
        failures.clear()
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


class _Macros(dict[str, str]):
    """Abbreviations in any letter case. One that another file defines stands for itself."""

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
    if "\\" in text:
        # A bare & or % means itself here, and an accent belongs on i, not on LaTeX's dotless one.
        text = _latex.latex_to_text(re.sub(r"(?<!\\)([&%])", r"\\\1", re.sub(r"(\\[^a-zA-Z]\{?)\\i\b ?", r"\1i", text)))
    return " ".join(re.sub("[{}]", "", text).replace("~", " ").split())
