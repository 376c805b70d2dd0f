"""CSV, TSV and edge lists with blanks between the fields.

DuckDB reads a regular file. If it meets anything odd, or a row turns out bad, the file is read again here, line by
line, which is slower but knows each row's line.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from graphdb.ingest.columns import words
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.header import Header, find_header, usual_width
from graphdb.ingest.sources.formats.matrix import find_matrix, read_matrix
from graphdb.ingest.sources.formats.network import ParsedGraph
from graphdb.ingest.workspace import Malformed, Raw, Workspace
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.storage.names import literal

_BLANKS = " "
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", _BLANKS: "space"}
_SAMPLE_LINES = 1000
_MAX_FIELD = 1 << 28


class Record(NamedTuple):
    """One row: its first and last line in the file, its cells, and what is wrong with it, if anything."""

    line: int
    last_line: int
    cells: list[str]
    problem: str | None = None


def read_delimited(work: Workspace, file: File, options: IngestOptions) -> Raw | ParsedGraph:
    """Find the delimiter and the header, and return the rows. A file that holds a matrix is returned as a graph."""
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_FIELD))
    skip = options.skip or 0
    with file.path.open(encoding="utf-8", newline="") as stream:
        head = list(islice(stream, skip + _SAMPLE_LINES))
    declared = re.fullmatch(r'"?sep=(.)"?', "".join(head[skip : skip + 1]).rstrip("\r\n"))
    if declared:
        skip += 1
    delimiter = _named_delimiter(options.delimiter)
    if not delimiter:
        delimiter = declared[1] if declared else _find_delimiter(head[skip:], options)
    sample = _sample(head[skip:], delimiter, skip)
    if not sample:
        raise GraphDBError(f"{file.name} has no rows; check the export that made it.")
    is_konect = re.match(r"%\s*(bip|asym|sym)\b", head[0])
    is_whole = len(head) < skip + _SAMPLE_LINES - 1
    if not is_konect and (layout := find_matrix([record.cells for record in sample], is_whole, options, file.name)):
        return read_matrix(_numbered_rows(work, file, delimiter, skip), layout, options)
    comments = [line.lstrip("#% ") for line in head[skip : sample[0].line - 1] if line.startswith(("#", "%"))]
    commented = next((record.cells for record in _sample(comments[-1:], delimiter, 0)), None)
    header = find_header([record.cells for record in sample], options, file.name, commented)
    if header.first_data_row:
        skip = sample[header.first_data_row - 1].last_line
    else:
        skip = next(_records(head[skip:], delimiter, skip, None)).line - 1
    kind = f"{_DELIMITERS.get(delimiter, repr(delimiter))}-separated text"
    raw = Raw(file.name, "", header.columns, ["VARCHAR"] * len(header.columns), kind, has_header=header.found)
    raw.notes = header.notes
    raw.decimal = None if delimiter == ";" else "."
    if is_konect:
        _apply_konect(raw, head[0])

    def exact() -> Raw:
        """Read the file again line by line, so that each row has its line number and its problem."""
        return replace(
            raw, relation=_data_rows(work.view(_read_by_line(work, file, delimiter, skip, header)), header), exact=None
        )

    skips_open_quote = any(line.count('"') % 2 for line in head[:skip])
    starts_blank = not any(line.strip() for line in head[skip : skip + 1])
    if skips_open_quote or starts_blank:  # DuckDB would skip too much
        return exact()
    raw.relation = _data_rows(_read_by_duckdb(file, delimiter, skip, len(header.columns)), header)
    raw.exact = exact
    return raw


def _numbered_rows(work: Workspace, file: File, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    with file.path.open(encoding="utf-8", newline="") as stream:
        for record in _records(islice(stream, skip, None), delimiter, skip, 0):
            work.monitor.check()
            if record.problem:
                raise Malformed(f"line {record.line} {record.problem}")
            yield record.line, record.cells


def _apply_konect(raw: Raw, first_line: str) -> None:
    """Name the columns, and set the options, that the first line of a KONECT file implies."""
    kind = first_line.strip("% \t").split()[0]
    raw.description = "a KONECT edge list"
    raw.has_header = True
    raw.columns = ["left", "right"] if kind == "bip" else ["source", "target"]
    raw.columns += ["weight", "time", *(f"column{i}" for i in range(5, len(raw.types) + 1))][: len(raw.types) - 2]
    raw.implied = {"source": "1", "target": "2", "directed": kind == "asym", "two_mode": kind == "bip"}


def _named_delimiter(given: str | None) -> str | None:
    named = {name: mark for mark, name in _DELIMITERS.items()} | {"\\t": "\t"}
    mark = given and named.get(given, given)
    if mark and (len(mark) != 1 or mark in '"\r\n'):
        raise UsageError(f"--delimiter must be one character, 'tab' or 'space', not {given!r}.")
    return mark


def _find_delimiter(lines: list[str], options: IngestOptions) -> str:
    """Return the mark that splits the most rows into the same number of fields."""
    samples = {mark: [record.cells for record in _sample(lines, mark, 0)[:200]] for mark in _DELIMITERS}

    def agreement(mark: str) -> float:
        """Return the share of rows that have the usual number of fields, or 0 if that number is one."""
        rows = samples[mark]
        width = usual_width(rows) if rows else 0
        return sum(len(row) == width for row in rows) / len(rows) if width > 1 else 0.0

    def splits(mark: str) -> float:
        """Return the share of rows that the mark splits at all."""
        return sum(len(row) > 1 for row in samples[mark]) / max(len(samples[mark]), 1)

    only_column = options.members or options.id
    if only_column and lines and words.plain(lines[0]) == words.plain(only_column):
        return "\t"
    best = max([mark for mark in _DELIMITERS if mark != _BLANKS], key=lambda mark: agreement(mark) + splits(mark))
    if splits(best) > 0.5 and not (best == "\t" and splits(best) < 1 == agreement(_BLANKS)):
        return best
    if splits(best) and agreement(_BLANKS) < 1 and agreement(best) >= agreement(_BLANKS):
        return best
    # A list of names alone has blanks inside its one column.
    has_numbers = any(words.is_number_or_date(cell) for row in samples[_BLANKS][-1:] for cell in row)
    if (options.nodes or options.members) and not (has_numbers and agreement(_BLANKS) > 0.9):
        return "\t"
    return _BLANKS


def _sample(lines: list[str], delimiter: str, skipped: int) -> list[Record]:
    return [record for record in _records(lines, delimiter, skipped, None) if not record.problem]


def _records(
    lines: Iterable[str], delimiter: str, skipped: int, width: int | None, in_body: bool = False
) -> Iterator[Record]:
    """Yield the rows that are neither blank nor comments, numbering the lines from `skipped` + 1.

    `width` is the usual number of fields, and None has it found from the lines. A row of that width is data even if it
    starts with a hashtag. With `in_body`, which means below a header, it may start with any # or %.
    """
    if width is None:
        lines = list(lines)
        plain = [record.cells for record in _records((x for x in lines if x[0] not in "#%"), delimiter, 0, 0)]
        width = usual_width(plain) if plain else -1
    numbered = enumerate(lines, start=skipped + 1)
    for number, line in numbered:
        text = line.strip()
        if not text or (re.match(r"[#%]+(\s|$)", text) and not (in_body and line.count(delimiter) == width - 1 > 0)):
            continue
        spanned = 1
        if '"' not in text:
            # Among tab-separated numbers, a blank in place of a tab can mean nothing else.
            by_blanks = delimiter == _BLANKS or (
                delimiter == "\t" and "\t" not in line and text.replace(" ", "").isdigit()
            )
            cells = text.split() if by_blanks else line.rstrip("\r\n").split(delimiter)
            problem = None
        elif delimiter == _BLANKS:
            cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"(?!\S)|(\S+)', text)]
            problem = None
        else:
            cells, problem, spanned = _quoted_row(line, numbered, delimiter)
        is_comment = text[0] in "#%" and width not in (-1, len(cells))
        if not is_comment and (problem or any(cell.strip() for cell in cells)):
            yield Record(number, number + spanned - 1, cells, problem)


_UNCLOSED = "opens a quote that is not closed"


def _quoted_row(line: str, following: Iterator[tuple[int, str]], delimiter: str) -> tuple[list[str], str | None, int]:
    """Parse a row with quotes, which may run on into `following`. Return its cells, problem and number of lines."""
    taken = [line]

    def lines() -> Iterator[str]:
        yield line
        for _, more in following:
            taken.append(more)
            yield more

    try:
        return next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)), None, len(taken)
    except csv.Error:
        if len(taken) > 1:
            return [line], _UNCLOSED, len(taken)
    try:
        tidy = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line.rstrip("\r\n"))
        return next(csv.reader([tidy], delimiter=delimiter, skipinitialspace=True, strict=True)), None, 1
    except csv.Error:
        return [line.rstrip("\r\n")], "has a stray quote", 1


def _read_by_duckdb(file: File, delimiter: str, skip: int, width: int) -> str:
    columns = ", ".join(f"c{i}: 'VARCHAR'" for i in range(width))
    odd = "c0 IN ('#', '%') OR starts_with(c0, '# ') OR starts_with(c0, '% ')"
    if delimiter == _BLANKS:
        odd += "".join(f" OR c{i} IS NULL OR contains(c{i}, chr(9))" for i in range(width))
    return f"""(SELECT *, NULL::BIGINT AS line, CASE WHEN {odd} THEN 'needs a closer look' END AS problem
        FROM read_csv({literal(str(file.path))}, auto_detect = false, header = false, skip = {skip}, quote = '"',
            escape = '"', delim = {literal(delimiter)}, columns = {{{columns}}}, hive_partitioning = false))"""


def _read_by_line(work: Workspace, file: File, delimiter: str, skip: int, header: Header) -> pa.Table:
    width = len(header.columns)
    names = [*(f"c{i}" for i in range(width)), "line", "problem"]
    types = [*[pa.string()] * width, pa.int64(), pa.string()]

    def fitted(record: Record) -> list:
        line, _, cells, problem = record
        if problem == _UNCLOSED:  # the rows after it cannot be told apart, so there is no skipping this one
            raise GraphDBError(f"Line {line} of {file.name} {problem}; close it or remove it.")
        if not problem and (len(cells) < width or any(cell.strip() for cell in cells[width:])):
            problem = f"has {len(cells)} field{'s' if len(cells) > 1 else ''} where {width} are expected"
        if problem:
            return [delimiter.join(cells), *[None] * (width - 1), line, problem]
        return [*cells[:width], line, None]

    batches = []
    with file.path.open(encoding="utf-8", newline="") as stream:
        records = _records(
            islice(stream, skip, None), delimiter, skip, width, bool(header.cells) and delimiter != _BLANKS
        )
        while rows := [fitted(record) for record in islice(records, 20_000)]:
            work.monitor.check()
            arrays = [pa.array(values, kind) for values, kind in zip(zip(*rows, strict=True), types, strict=True)]
            batches.append(pa.record_batch(arrays, names=names))
    return pa.Table.from_batches(batches, pa.schema(zip(names, types, strict=True)))


def _data_rows(relation: str, header: Header) -> str:
    """Return SQL for the rows without blank ones, and without repeats of the header where files were joined."""
    width = len(header.columns)
    cells = ", ".join(f"c{i}" for i in range(width))
    blank = f"CASE WHEN c0 >= '!' THEN false ELSE trim(concat({cells})) = '' END"
    again = " AND ".join(
        f"c{i} IS NOT DISTINCT FROM {literal(cell)}" for i, cell in enumerate(header.cells[:width][:20])
    )
    return f"(FROM {relation} WHERE NOT ({blank}) AND NOT ({again or 'false'}))"
