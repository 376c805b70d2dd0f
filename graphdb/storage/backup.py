"""A consistent copy of the whole database."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from graphdb.errors import GraphDBError
from graphdb.storage.connection import Cursor, scalar, scratch_name
from graphdb.storage.names import literal, quote


def check_new(output: str) -> None:
    if os.path.lexists(output):
        raise GraphDBError(f"{output} exists and stays; give the backup another name.")


def backup(cursor: Cursor, output: str, scratch: str | None) -> None:
    """One statement copies everything, so the copy holds one moment while writes go on."""
    check_new(output)
    try:
        with tempfile.TemporaryDirectory(prefix=".graphdb-", dir=scratch or Path(output).parent) as folder:
            partial, alias = os.path.join(folder, "copy"), scratch_name()
            source = scalar(cursor, "SELECT current_database()")
            cursor.execute(f"ATTACH {literal(partial)} AS {alias} (TYPE duckdb)")
            try:
                cursor.execute(f"COPY FROM DATABASE {quote(source)} TO {alias}")
            finally:
                cursor.execute(f"DETACH {alias}")
            shutil.move(partial, output)
    except OSError as error:
        raise GraphDBError(f"Cannot write {output} ({error.strerror}); choose another place.") from None
