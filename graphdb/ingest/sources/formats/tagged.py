"""RIS, MEDLINE and Web of Science: records of tagged lines. Each tag is a column, and a repeated one is joined by '; '.

One parser serves all three, and knows each record's line, which a bad row needs.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

from graphdb.ingest.names.spellings import by_initials, folded
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.bibliography import Paper, People, doi_in, from_papers, wants, year_in
from graphdb.ingest.workspace import Raw, Workspace

Tags = dict[str, list[str]]
Record = tuple[int, Tags, str | None]
Standard = Callable[[Tags, People], dict[str, Any]]


class Syntax(NamedTuple):
    """How one format tags its lines. `first` is the tag that starts a record, and `last` the one that ends it."""

    line: re.Pattern[str]
    """The pattern that captures a tag and its value. A line that does not match continues the last value."""
    first: str
    last: str | None
    listed: frozenset[str] = frozenset()
    """Tags whose further lines are further values."""
    unindented_lists: bool = False


_RIS = Syntax(re.compile(r"([A-Z][A-Z0-9])\s{1,2}[-–](?:\s(.*)|$)"), "TY", "ER", frozenset({"KW", "UR"}), True)
_MEDLINE = Syntax(re.compile(r"(?=.{4}-)([A-Z][A-Z0-9]{1,3}) *-(?: (.*)|$)"), "PMID", None)
_WOS = Syntax(re.compile(r"([A-Z][A-Z0-9])(?: (.*)|$)"), "PT", "ER", frozenset("AU AF BA BF CA GP BE ED CR C1".split()))
_CUT_OFF = "starts a record that is cut off before its ER"
_NO_FIELDS = ("FN", "VR", "EF")


def read_ris(work: Workspace, file: File, options: IngestOptions) -> Raw:
    """Read a RIS file as a row for each paper."""
    return _read(work, file, options, "RIS", _records(_lines(file), _RIS), _of_ris)


def read_medline(work: Workspace, file: File, options: IngestOptions) -> Raw:
    """Read a MEDLINE file, as PubMed exports it, as a row for each paper."""
    return _read(work, file, options, "MEDLINE", _records(_lines(file), _MEDLINE), _of_medline)


def read_web_of_science(work: Workspace, file: File, options: IngestOptions) -> Raw:
    """Read an export of Web of Science, tagged or tab-delimited, as a row for each paper."""
    if re.match(rb"\s*\w\w\t", file.head()):
        return _read(work, file, options, "Web of Science, tab-delimited", _rows(_lines(file)), _of_wos)
    return _read(work, file, options, "Web of Science plain text", _records(_lines(file), _WOS), _of_wos)


def _read(
    work: Workspace, file: File, options: IngestOptions, description: str, records: Iterable[Record], standard: Standard
) -> Raw:
    people = People(options)
    chosen = (options.members or "").strip().upper()

    def papers() -> Iterator[Paper]:
        for line, tags, problem in records:
            fields: dict[str, Any] = {tag: "; ".join(values) for tag, values in tags.items()}
            if chosen in tags:
                fields[chosen] = tags[chosen] if standard is _of_medline else _split(tags[chosen])
            yield Paper(line, standard(tags, people) | fields, problem)

    raw = from_papers(work, file.name, description, papers(), options)
    # One person may well have both a ResearcherID and an ORCID, so several ids are no sign of namesakes.
    if options.member_ids and (options.members is None or wants(options, "authors")):
        people.tell(work, raw)
    return raw


def _lines(file: File) -> Iterator[tuple[int, str]]:
    with file.path.open(encoding="utf-8") as stream:
        for number, line in enumerate(stream, start=1):
            if text := line.rstrip():
                yield number, text.lstrip("\ufeff")  # files that were joined keep their byte-order marks


def _records(lines: Iterable[tuple[int, str]], syntax: Syntax) -> Iterator[Record]:
    tags: Tags = {}
    start = 0
    tag = ""
    match = syntax.line.match
    for number, line in lines:
        if not (found := match(line)):
            if tags and tag in syntax.listed and line[:1].isspace() != syntax.unindented_lists:
                tags[tag].append(line.strip())
            elif tags:
                tags[tag][-1] += " " + line.strip()
        elif found[1] == syntax.last:
            if tags:
                yield start, tags, None
            tags = {}
        elif tags or syntax is not _WOS or found[1] not in _NO_FIELDS:
            tag = found[1]
            if tag == syntax.first and tag in tags:
                yield start, tags, _CUT_OFF if syntax is _WOS else None
                tags = {}
            elif tag == syntax.first and not tags.keys() & {"AU", "A1", "TI", "T1"}:
                tags = {}  # Ovid puts tags after ER
            start = start if tags else number
            tags.setdefault(tag, []).append((found[2] or "").strip())
    if syntax.first in tags:
        yield start, tags, _CUT_OFF if syntax.last else None


def _rows(lines: Iterator[tuple[int, str]]) -> Iterator[Record]:
    """Yield the records of a tab-delimited export.

    It is not read as CSV: Web of Science quotes nothing, and a title may well begin with a quotation mark.
    """
    header = next(lines)[1].split("\t")
    for number, line in lines:
        if (cells := line.split("\t")) != header:
            tags = {tag: [_unquoted(cell)] for tag, cell in zip(header, cells, strict=False) if cell and tag}
            problem = f"has {len(cells)} fields where {len(header)} are expected" if len(cells) > len(header) else None
            yield number, tags, problem


def _unquoted(cell: str) -> str:
    """Remove the quotes that a spreadsheet adds when it saves the file again."""
    return cell[1:-1].replace('""', '"') if cell[0] == '"' and re.fullmatch(r'"([^"]|"")*+"', cell) else cell


def _split(values: Iterable[str]) -> list[str]:
    return [part.strip() for value in values for part in value.split(";") if part.strip()]


def _first(tags: Tags, names: str) -> str | None:
    return next((tags[name][0] for name in names.split() if name in tags and tags[name][0]), None)


def _all(tags: Tags, names: str) -> Iterator[str]:
    return chain.from_iterable(tags.get(name, ()) for name in names.split())


def _of_ris(tags: Tags, people: People) -> dict[str, Any]:
    return {
        "authors": [name.rstrip(", ") for name in _split(tags.get("AU") or tags.get("A1") or ())],
        "year": year_in(*_all(tags, "PY Y1 DA C6 ET")),
        "title": _first(tags, "TI T1 CT BT"),
        "venue": _first(tags, "JF T2 JO JA J2 BT"),
        "doi": doi_in(*_all(tags, "DO DI M3"), *(one for one in _all(tags, "UR L2") if "doi.org/" in one)),
    }


def _of_medline(tags: Tags, people: People) -> dict[str, Any]:
    full = tags.get("FAU", [])
    short = tags.get("AU", [])
    if len(short) > len(full):
        known = {*map(by_initials, full)}
        full = [*full, *(name for name in short if by_initials(name) not in known)]
    return {
        "authors": full or tags.get("CN") or [],
        "year": year_in(*_all(tags, "DP DEP")),
        "title": _first(tags, "TI BTI"),
        "venue": _first(tags, "JT TA BTI"),
        "doi": doi_in(*(one for one in _all(tags, "LID AID") if one.endswith("[doi]"))),
    }


def _of_wos(tags: Tags, people: People) -> dict[str, Any]:
    names = _split(tags.get("AF") or tags.get("AU") or tags.get("BF") or tags.get("BA") or ())
    authors: list[str | None] = [*names]
    if "OI" in tags or "RI" in tags:  # lists of name/id, in an order of their own
        pairs = (one.rpartition("/") for one in _split(_all(tags, "OI RI")))
        ids = {folded(name): identifier for name, _, identifier in pairs}
        authors = [people.node(name, ids.get(folded(name))) for name in names]
    else:
        people.without_id += len(names)
    return {
        "authors": authors,
        "year": year_in(*_all(tags, "PY EA")),
        "title": _first(tags, "TI"),
        "venue": _first(tags, "SO"),
        "doi": doi_in(*_all(tags, "DI")),
    }
