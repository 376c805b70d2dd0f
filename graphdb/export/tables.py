"""Arrow tables as CSV, Parquet and workbooks, and files that appear whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from graphdb.runtime.errors import GraphDBError, LimitError
from graphdb.storage.own_files import refuse_own_file

if TYPE_CHECKING:
    import pyarrow as pa

WORKBOOK_ROWS = 1_048_575


@contextmanager
def replacing(path: str) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once it is complete."""
    final = Path(os.path.realpath(os.path.expanduser(path)))
    if final.suffix == ".duckdb":
        raise GraphDBError(f"{path} is a database's name; write to a file with another ending.")
    refuse_own_file(final, or_in_own_folder=False)
    in_place = final.exists() and not final.is_file()  # a pipe or a device
    partial = final if in_place else final.with_name(f".{secrets.token_hex(4)}-{final.name}")
    try:
        if not in_place:
            partial.touch()
        yield partial
        if not in_place:
            partial.replace(final)
    except OSError as error:
        raise GraphDBError(
            f"Cannot write {path} ({error.strerror or error}); check its folder and the disk, or choose another path."
        ) from None
    finally:
        if not in_place and partial.exists():
            partial.unlink()


def write_workbook(path: Path | IO[bytes], sheets: Mapping[str, pa.Table]) -> None:
    """Write each table as a sheet of an Excel workbook, or raise if one has more rows than a sheet holds."""
    from graphdb.export.workbook import write_sheets

    if max(table.num_rows for table in sheets.values()) > WORKBOOK_ROWS:
        raise LimitError(f"A sheet holds at most {WORKBOOK_ROWS:,} rows; write CSV or Parquet.")
    write_sheets(path, sheets)
