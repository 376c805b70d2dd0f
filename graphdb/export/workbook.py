"""Arrow tables as the sheets of a workbook that is fit to send."""

from __future__ import annotations

import datetime
import decimal
import math
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from graphdb.result import Result

_SAMPLE = 1000
_WIDEST = 60
_NO_QUANTITY = re.compile(r"(?i)(^|_)(id|year|community|component|track)$")
_NO_TIME = datetime.datetime(1980, 1, 1)  # the earliest that a zip archive can hold


class _TimelessArchive(zipfile.ZipFile):
    """A zip archive whose members do not say when they were written."""

    def open(self, name: Any, mode: Any = "r", *arguments: Any, **keywords: Any) -> IO[bytes]:
        if mode == "w" and isinstance(name, zipfile.ZipInfo):
            name.date_time = _NO_TIME.timetuple()[:6]
        return super().open(name, mode, *arguments, **keywords)


def write_sheets(path: Path | IO[bytes], sheets: Mapping[str, pa.Table]) -> None:
    """Write a sheet for each table. The same rows give the same bytes, so that an ingest knows them again."""
    book = Workbook(write_only=True)
    book.properties.created = _NO_TIME
    book.properties.modified = _NO_TIME
    for title, table in sheets.items():
        _fill(book.create_sheet(title), table)
    with _TimelessArchive(path, "w", zipfile.ZIP_DEFLATED) as archive:
        ExcelWriter(book, archive).save()


def _fill(sheet: Any, table: pa.Table) -> None:
    formats = [_number_format(name, column) for name, column in zip(table.column_names, table.columns, strict=True)]
    sample = Result(table.slice(0, _SAMPLE)).fetchall()
    for at, name in enumerate(table.column_names):
        widest = max((_width(row[at]) for row in sample), default=0)
        sheet.column_dimensions[get_column_letter(at + 1)].width = min(max(widest, len(name) + 2) + 2, _WIDEST)
    if table.num_columns:
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(table.num_columns)}{table.num_rows + 1}"
    header = [_cell(sheet, name, None) for name in table.column_names]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    for row in Result(table):
        sheet.append([_cell(sheet, value, format) for value, format in zip(row, formats, strict=True)])


def _number_format(name: str, column: pa.ChunkedArray) -> str | None:
    """Return a column's number format, or None where the spreadsheet's default shows more, as for scores."""
    if pa.types.is_decimal(column.type) and column.type.scale:
        return "#,##0." + "0" * min(column.type.scale, 15)
    if pa.types.is_integer(column.type) or pa.types.is_decimal(column.type):
        return "0" if _NO_QUANTITY.search(name) else "#,##0"
    if not pa.types.is_floating(column.type):
        return None
    values = column.drop_null().to_numpy()
    values = values[abs(values) < math.inf]
    if (values == values.round()).all():
        return "0" if _NO_QUANTITY.search(name) else "#,##0"
    return "#,##0.00" if (abs(values - values.round(2)) <= 1e-9 * abs(values)).all() else None


def _width(value: Any) -> int:
    if isinstance(value, float):
        return max(len(f"{value:,.2f}"), 11)
    return len(f"{value:,}" if isinstance(value, int | decimal.Decimal) else str(value))


def _cell(sheet: Any, value: Any, format: str | None) -> Any:
    """Return a value's cell.

    Text is stored as text, so that none runs as a formula, and so are numbers that a sheet cannot hold.
    """
    if value is None or (isinstance(value, datetime.date) and not getattr(value, "tzinfo", None)):
        return value
    if isinstance(value, float | decimal.Decimal):
        is_number = math.isfinite(value)
    else:
        is_number = isinstance(value, int) and abs(value) < 10**15
    if is_number and not format:
        return value
    if is_number:
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = format
        return cell
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
    cell.data_type = "s"
    return cell
