"""Rows as an aligned table, CSV, JSON, Parquet or a workbook."""

from __future__ import annotations

import decimal
import enum
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from graphdb.cli.common import say
from graphdb.errors import UsageError
from graphdb.export.tables import replacing, write_workbook
from graphdb.text.rows import CsvWriter, Row, json_objects
from graphdb.text.values import float_text, plain_text

if TYPE_CHECKING:
    from graphdb.result import Result
    from graphdb.storage.connection import Cursor

TABLE_ROWS = 1000


class Format(enum.StrEnum):
    """The formats in which a command can write rows."""

    table = "table"
    csv = "csv"
    json = "json"
    parquet = "parquet"
    xlsx = "xlsx"


def choose_format(given: Format | None, output: str | None) -> Format:
    """Return the given format, or else the one that the output file's ending names.

    Any other file gets CSV, and standard output a table. A binary format is refused on a terminal.
    """
    suffix = Path(output).suffix[1:].lower() if output else ""
    if given:
        chosen = given
    elif suffix in Format.__members__:
        chosen = Format(suffix)
    elif output:
        chosen = Format.csv
    else:
        chosen = Format.table
    if chosen in (Format.parquet, Format.xlsx) and not output and sys.stdout.isatty():
        raise UsageError(f"{chosen} is a binary format; name a file with --output.")
    return chosen


def show_cursor(cursor: Cursor, kind: Format, output: str | None = None, spreadsheet: bool = False) -> None:
    """Write a cursor's rows to the file `output`, or to standard output."""
    from graphdb.storage.connection import each_row, fetch_arrow

    if kind in (Format.parquet, Format.xlsx):
        _write_binary(fetch_arrow(cursor), kind, output)
    elif cursor.description and [column[0] for column in cursor.description] != ["Success"]:
        _write_text([column[0] for column in cursor.description], each_row(cursor), kind, output, spreadsheet)


def show_result(result: Result, kind: Format = Format.table) -> None:
    """Write a result's rows to standard output."""
    if kind in (Format.parquet, Format.xlsx):
        _write_binary(result.table, choose_format(kind, None), None)
    else:
        _write_text(result.columns, result, kind, None, False)


def _write_binary(table: Any, kind: Format, output: str | None) -> None:
    from pyarrow import parquet

    def write(target: Any) -> None:
        if kind is Format.xlsx:
            write_workbook(target, {"rows": table})
        else:
            parquet.write_table(table, target)

    if output:
        with replacing(output) as path:
            write(path)
    else:
        write(sys.stdout.buffer)


def _write_text(columns: list[str], rows: Iterable[Row], kind: Format, output: str | None, spreadsheet: bool) -> None:
    def write(stream: TextIO) -> None:
        if kind is Format.csv:
            _write_csv(stream, columns, rows, spreadsheet)
        elif kind is Format.json:
            stream.writelines(json_objects(columns, rows))
            stream.write("\n")
        else:
            print_table(columns, rows, stream)

    if output:
        with replacing(output) as path, path.open("w", encoding="utf-8", newline="") as stream:
            write(stream)
    else:
        write(sys.stdout)


def print_table(columns: Sequence[str], rows: Iterable[Row], stream: TextIO | None = None) -> None:
    """Print up to `TABLE_ROWS` rows in aligned columns, and say how many more there are."""
    from rich.cells import cell_len

    remaining = iter(rows)
    shown = list(islice(remaining, TABLE_ROWS))
    cells = [[_printable(value) for value in row] for row in (columns, *shown)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    numeric = [
        any(isinstance(row[i], int | float | decimal.Decimal) and not isinstance(row[i], bool) for row in shown)
        for i in range(len(columns))
    ]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (gap + cell if right else cell + gap for cell, gap, right in zip(row, gaps, numeric, strict=True))
        print("  ".join(padded).rstrip(), file=stream)
    if more := sum(1 for _ in remaining):
        say(f"{more:,} more rows are not shown; --format csv prints them all.")


def _printable(value: Any) -> str:
    if isinstance(value, float):
        return float_text(value)
    text = "NULL" if value is None else plain_text(value)
    if text.isprintable():
        return text
    # A node's name must not move the cursor or recolour the terminal.
    return "".join(repr(char)[1:-1] if unicodedata.category(char) == "Cc" else char for char in text)


def _write_csv(stream: TextIO, columns: list[str], rows: Iterable[Row], spreadsheet: bool) -> None:
    writer = CsvWriter(spreadsheet, line_end="\r\n" if spreadsheet else "\n")
    stream.writelines(writer.pieces(columns, rows))
    if writer.formulas and not spreadsheet:
        say(
            f"{writer.formulas:,} cells begin like a formula; to open this in a spreadsheet, add --spreadsheet or write .xlsx."
        )
