"""Puts a backup in a database's place, so that at every moment either the old or the new one is there whole."""

from __future__ import annotations

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb

from graphdb.runtime.errors import GraphDBError, NotFoundError, UsageError
from graphdb.runtime.events import log_event
from graphdb.runtime.spelling import option
from graphdb.storage.backup import sync
from graphdb.storage.cache_folder import CacheFolder
from graphdb.storage.catalog import all_graphs
from graphdb.storage.connection import check_database_name, now, open_database, plain_errors, scalar
from graphdb.storage.own_files import is_own_file, logs_of
from graphdb.storage.soundness import UnsoundError, opened_copy, read_all


@dataclass(frozen=True)
class Restored:
    """What a restore has put in place."""

    path: str
    graphs: list[str]
    jobs: int
    replaced: str | None
    """Where the database that was there is now."""


def restore(backup: str, database: str, replace: bool) -> Restored:
    """Check the backup, bring it to the current format, and make it the database.

    With `replace`, the old one is set aside.
    """
    source, target = (Path(os.path.realpath(os.path.expanduser(one))) for one in (backup, database))
    _check_places(backup, source, target, replace)
    try:
        with ExitStack() as stack:
            with _locked(target):  # to refuse at once
                pass
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".graphdb-", dir=target.parent)), "copy")
            _copy(source, copy)
            graphs, jobs = _check_and_upgrade(copy, backup)
            _check_places(backup, source, target, replace)  # a copy takes a while
            _take_in_its_logs(target)
            with _locked(target):
                replaced = _put_in_place(copy, target)
    except OSError as error:
        raise GraphDBError(
            f"Cannot restore {backup} as {target} ({error.strerror}); check the permissions, and the room on the disk."
        ) from None
    log_event("write", f"Restored {backup} as {target}.", action="restore")
    return Restored(str(target), graphs, jobs, replaced)


def _with_logs(database: Path) -> list[Path]:
    return [database, *logs_of(database)]


def _check_places(backup: str, source: Path, target: Path, replace: bool) -> None:
    check_database_name(str(target))
    if not source.is_file():
        raise NotFoundError(f"There is no file {backup}; name one that `graphdb backup` or a job wrote.")
    if not target.parent.is_dir():
        raise NotFoundError(f"There is no folder {target.parent}; make it, or restore to another path.")
    if target.exists() and source.samefile(target):
        raise UsageError(f"{backup} is the database itself; name a backup of it.")
    for path in (source, target):
        if is_own_file(path):
            raise GraphDBError(f"This program is using {path}; close it first, and stop its server if it has one.")
    for path in _with_logs(target):
        if path.exists() and not replace:
            raise GraphDBError(f"{path} exists and stays; add {option('replace')}, or restore to another path.")


@contextmanager
def _locked(database: Path) -> Iterator[None]:
    """Hold DuckDB's own lock on the file, which can be had even where DuckDB can no longer open it."""
    with ExitStack() as stack:
        if database.exists():
            _lock(stack.enter_context(database.open("r+b")).fileno(), fcntl.LOCK_EX, database)
        yield


def _lock(descriptor: int, kind: int, path: Path) -> None:
    try:
        fcntl.lockf(descriptor, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise GraphDBError(f"Another program has {path} open; stop its server, or close that program.") from None


def _copy(source: Path, copy: Path) -> None:
    """Copy the file with its logs, since one that was copied by hand may have its last writes there."""
    with source.open("rb") as old, copy.open("wb") as new:
        _lock(old.fileno(), fcntl.LOCK_SH, source)
        shutil.copyfileobj(old, new, 2**22)
        for log, copied_log in zip(logs_of(source), logs_of(copy), strict=True):
            if log.exists():
                shutil.copyfile(log, copied_log)


def _check_and_upgrade(copy: Path, backup: str) -> tuple[list[str], int]:
    try:
        with opened_copy(copy) as cursor:
            tables = read_all(cursor)
    except UnsoundError as error:
        raise GraphDBError(f"{backup} is damaged, or no database ({error}); restore another backup.") from None
    if ("main", "graphdb_migrations") not in tables:
        raise GraphDBError(f"{backup} is a DuckDB file, but not one of graphdb's; restore another backup.")
    try:
        with plain_errors(), open_database(str(copy)) as upgraded:
            upgraded.execute("CHECKPOINT")
            return [info.name for info in all_graphs(upgraded)], scalar(upgraded, "SELECT count(*) FROM graphdb_jobs")
    except GraphDBError as error:
        raise GraphDBError(str(error).replace(str(copy), backup)) from None


def _take_in_its_logs(database: Path) -> None:
    """Let one file hold the whole database. One that is too damaged for this is set aside with its logs."""
    if database.exists() and any(log.exists() for log in logs_of(database)):
        with suppress(duckdb.Error), duckdb.connect(str(database)) as old:
            old.execute("CHECKPOINT")


def _put_in_place(copy: Path, target: Path) -> str | None:
    """Swap the files.

    The old logs go before the new file comes, since DuckDB would replay them on whatever has the name.
    """
    _own_like(copy, target)
    sync(copy)
    kept = _free_name(target)
    old = {path: aside for path, aside in zip(_with_logs(target), _with_logs(kept), strict=True) if path.exists()}
    with ExitStack() as undo:
        for path, aside in old.items():
            try:
                aside.hardlink_to(path)
                undo.callback(aside.unlink)
            except OSError:  # not every file system has links
                path.rename(aside)
                undo.callback(aside.rename, path)
        sync(target.parent)
        for log in logs_of(target):
            if log.exists():
                log.unlink()
                undo.callback(log.hardlink_to, old[log])
        sync(target.parent)
        if target.exists():
            CacheFolder(str(target), 1).clear()
        copy.replace(target)
        undo.pop_all()
    sync(target.parent)
    return str(next(iter(old.values()))) if old else None


def _own_like(copy: Path, target: Path) -> None:
    """Give the copy the old file's owner and mode, so that a restore by root leaves it to the account that served it."""
    like = (target if target.exists() else target.parent).stat()
    copy.chmod(like.st_mode & 0o777 | 0o600 if target.exists() else 0o600)
    if os.geteuid() == 0:
        os.chown(copy, like.st_uid, like.st_gid)


def _free_name(target: Path) -> Path:
    stem = f"{target.stem}-replaced-{now():%Y-%m-%dT%H%M%SZ}"
    names = (target.with_name(f"{stem}{f'-{number}' if number else ''}.duckdb") for number in range(10**6))
    return next(name for name in names if not any(path.exists() for path in _with_logs(name)))
