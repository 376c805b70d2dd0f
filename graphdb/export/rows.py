"""A query's rows as a file that is fit to open in a spreadsheet, or to hand to a program."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from graphdb.export.tables import replacing, write_workbook
from graphdb.result import Result
from graphdb.runtime.errors import UsageError, suggest
from graphdb.text.rows import CsvWriter, json_objects

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = ("xlsx", "csv", "json", "parquet")


def format_of(output: str, format: str | None) -> str:
    """Return the format for a query's rows, as given or from the extension, or raise if it is unknown."""
    kind = (format or Path(output).suffix[1:]).lower()
    if kind not in FORMATS:
        raise UsageError(f"Cannot export a query's rows as {kind!r}; {suggest(kind, FORMATS)}")
    return kind


def export_rows(table: pa.Table, output: str, format: str | None) -> None:
    """Write the table to `output`, which appears whole or not at all."""
    from pyarrow import parquet

    kind = format_of(output, format)
    rows = Result(table)
    with replacing(output) as path:
        if kind == "xlsx":
            write_workbook(path, {"rows": table})
        elif kind == "parquet":
            parquet.write_table(table, path)
        else:
            write = CsvWriter(spreadsheet=True).pieces if kind == "csv" else json_objects
            with path.open("w", encoding="utf-8", newline="") as stream:
                stream.writelines(write(rows.columns, rows))
