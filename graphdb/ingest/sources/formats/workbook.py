"""Excel workbooks, read by openpyxl."""

from __future__ import annotations

import datetime
import warnings
import zipfile
from contextlib import suppress
from typing import Any

import openpyxl

from graphdb.ingest.columns.words import plain
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.files import File, check_unpacked_size
from graphdb.ingest.sources.formats.header import find_header
from graphdb.ingest.sources.formats.matrix import find_matrix, read_matrix
from graphdb.ingest.sources.formats.network import from_network
from graphdb.ingest.workspace import NumberText, Raw, Workspace, as_float, from_columns
from graphdb.runtime.errors import GraphDBError, UsageError, listing, suggest


def read_workbook(work: Workspace, file: File, options: IngestOptions) -> Raw:
    """Read the sheet that `--sheet` names, or the only one with a table, or the two named nodes and edges."""
    if zipfile.is_zipfile(file.path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(file.path) as archive:  # openpyxl names the damage below
            size = sum(member.file_size for member in archive.infolist())
            check_unpacked_size(work, file.name, file.path.stat().st_size, size)
    try:
        with file.path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: _rows(sheet, options.skip or 0) for sheet in book.worksheets}
    except Exception:  # openpyxl lets the errors of zip and XML parsers through
        raise GraphDBError(f"{file.name} is not a readable workbook; save it again as .xlsx or CSV.") from None
    sheets = {title: rows for title, rows in sheets.items() if rows}
    is_graph = sorted(map(plain, sheets)) == ["edges", "nodes"] and not options.sheet
    if is_graph and not options.nodes:
        raw = _table(work, file, "edges", sheets, options)
        raw.nodes = _table(work, file, "nodes", sheets, IngestOptions(nodes=True))
        return raw
    tables = [title for title, rows in sheets.items() if sum(sum(map(bool, row)) > 1 for row in rows.values()) > 1]
    if len(tables) == 1 < len(sheets) and not options.sheet:  # the others hold only notes
        return _table(work, file, tables[0], sheets, options)
    if len(sheets) != 1 and not (options.sheet or is_graph):
        raise GraphDBError(
            f"{file.name} has rows in {len(sheets)} sheets ({listing([*sheets])}); choose one with --sheet."
        )
    return _table(work, file, options.sheet or ("nodes" if is_graph else next(iter(sheets))), sheets, options)


def _table(
    work: Workspace, file: File, wanted: str, sheets: dict[str, dict[int, list[str]]], options: IngestOptions
) -> Raw:
    title = next((title for title in sheets if plain(title) == plain(wanted)), None)
    if title is None:
        raise UsageError(f"{file.name} has no sheet {wanted!r} with rows in it; {suggest(wanted, sheets)}")
    lines = [*sheets[title]]
    rows = [*sheets[title].values()]
    used = sorted({i for row in rows for i, cell in enumerate(row) if cell})
    rows = [[row[i] if i < len(row) else "" for i in used] for row in rows]
    if layout := find_matrix(rows[:1000], len(rows) <= 1000, options, file.name):
        return from_network(work, file.name, read_matrix(zip(lines, rows, strict=True), layout, options), options)
    header = find_header(rows[:1000], options, file.name)
    first = header.first_data_row
    columns = {str(i): [row[i] for row in rows[first:]] for i in range(len(header.columns))}
    raw = from_columns(work, file.name, columns, f"sheet {title!r}", lines[first:], unit="row", notes=header.notes)
    raw.columns = header.columns
    raw.has_header = header.found
    raw.exact_numbers = lambda index: [as_float(row[index]) for row in rows[first:]]
    return raw


def _rows(sheet: Any, skip: int) -> dict[int, list[str]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows = ([_text(cell) for cell in row] for row in sheet.iter_rows())
    return {number: row for number, row in enumerate(rows, start=1) if number > skip and any(map(str.strip, row))}


def _text(cell: Any) -> str:
    value = cell.value
    if (
        isinstance(value, datetime.datetime)
        and value.time() == datetime.time()
        and "h" not in cell.number_format.lower()
    ):
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is int and set(cell.number_format) == {"0"}:  # an id shown with its leading zeros
        return str(value).zfill(len(cell.number_format))
    if value is None:
        return ""
    return NumberText(value) if type(value) is float else str(value)
