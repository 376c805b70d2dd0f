"""The files of the databases that this process uses, which nothing here may open or replace.

Closing any handle on a database releases the whole process's lock on it, and a second writer could then get in.
"""

from __future__ import annotations

import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from graphdb.runtime.errors import ForbiddenError

LOG_ENDINGS = (".wal", ".wal.checkpoint", ".wal.recovery")
"""DuckDB's log, the log of what is committed during a checkpoint, and the two as it joins them after a crash."""

_FILES = re.compile(r"(\.(wal|tokens|server)(\.[^/]*)?)?")
_FOLDERS = re.compile(r"\.(tmp|scratch|cache(-[0-9]+)?)(/.*)?")
_in_use: Counter[str] = Counter()


def logs_of(database: str | os.PathLike[str]) -> list[Path]:
    """Name each log that DuckDB may replay on a database of this name, whether or not it exists."""
    return [Path(os.fspath(database) + ending) for ending in LOG_ENDINGS]


def protect(database: str) -> None:
    """Note that this process uses a database, given by its real path."""
    _in_use[database] += 1


def unprotect(database: str) -> None:
    """Undo one `protect`."""
    _in_use[database] -= 1


def is_own_file(path: str | os.PathLike[str], *, or_in_own_folder: bool = True) -> bool:
    """Tell whether a path is one of a database in use, by name or through a link.

    Its folders hold scratch files and built graphs.
    """
    real = os.path.realpath(path)
    for database in +_in_use.copy():
        ending = real.removeprefix(database)
        if _FILES.fullmatch(ending) or (or_in_own_folder and _FOLDERS.fullmatch(ending)):
            return True
        for ending in ("", *LOG_ENDINGS, ".tokens", ".server"):
            with suppress(OSError):  # one of the two does not exist
                if os.path.samefile(real, database + ending):
                    return True
    return False


def refuse_own_file(path: str | os.PathLike[str], *, or_in_own_folder: bool = True) -> None:
    """Refuse a path that belongs to a database in use."""
    if is_own_file(path, or_in_own_folder=or_in_own_folder):
        raise ForbiddenError(f"{os.fspath(path)} belongs to the database; choose another path.")
