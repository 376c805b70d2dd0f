"""A job's backup step: a dated copy that is checked, and only then the removal of the oldest."""

from __future__ import annotations

import re
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from graphdb.jobs.inbox import check_path
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.progress import Monitor
from graphdb.session.file import DatabaseFile
from graphdb.session.watchdog import Watch
from graphdb.storage.backup import backup
from graphdb.storage.own_files import is_own_file

_STAMP = "%Y-%m-%dT%H%M%SZ"
_ABANDONED_SECONDS = 24 * 3600


def take_backup(
    file: DatabaseFile, job: str, where: str, keep: int | None, at: datetime, monitor: Monitor
) -> Iterator[str]:
    """Write a backup into the folder `where`, keep only the newest `keep`, and yield lines for the log.

    A backup's name holds those of the database and the job, so that others can share the folder.
    """
    check_path(file, where)
    folder = Path(where)
    prefix = f"{Path(file.path).stem.strip(':')}.{job}."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(folder)
        earlier = _earlier(folder, prefix)
        # Later than all others even if the clock was put back, since their order decides which go.
        moment = max([at.replace(tzinfo=UTC), *(one + timedelta(seconds=1) for one in earlier)])
        output = folder / f"{prefix}{moment:{_STAMP}}.duckdb"
        with file.new_cursor() as cursor:
            backup(cursor, str(output), file.sql_folder, lambda copying: Watch(copying.interrupt).on(monitor))
        yield f"Wrote {output}, and checked that all of it can be read."
        for old in [*earlier.values()][: max(0, len(earlier) + 1 - keep) if keep else 0]:
            if not is_own_file(old):
                old.unlink()
                yield f"Removed the older backup {old.name}."
    except OSError as error:
        raise GraphDBError(
            f"Cannot keep backups in {where} ({error.strerror}); check the folder's permissions and the disk."
        ) from None


def _earlier(folder: Path, prefix: str) -> dict[datetime, Path]:
    """Return the job's backups in the folder by their times, oldest first."""
    found = {}
    for path in sorted(folder.iterdir()):
        if stamp := re.fullmatch(rf"{re.escape(prefix)}(.+)\.duckdb", path.name):
            with suppress(ValueError):  # a name of the user's own
                found[datetime.strptime(stamp[1], _STAMP).replace(tzinfo=UTC)] = path
    return found


def _remove_abandoned(folder: Path) -> None:
    """Remove the half-written copies that a killed process left over a day ago."""
    for path in folder.glob(".graphdb-*"):
        with suppress(FileNotFoundError):  # another backup's, which has just ended
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(path, ignore_errors=True)
