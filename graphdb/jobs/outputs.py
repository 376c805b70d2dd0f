"""`graphdb_job_outputs`: the files that jobs have exported, told from a user's files by their content."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

from graphdb.ingest.sources.files import unreadable
from graphdb.session.session import Session
from graphdb.session.transaction import State
from graphdb.sql_frontend.script import query
from graphdb.storage.connection import now

_COARSEST_FILE_TIME = timedelta(seconds=2)


class _Entry(NamedTuple):
    """What is known of an exported file. Every field is None while the file is being written."""

    digest: str | None = None
    written_at: datetime | None = None
    rows_written: int | None = None

    def fits(self, path: str) -> bool:
        """Say whether the file that is there now is the one that was written."""
        if self.digest:
            return self.digest == _digest_of(path)
        if self.written_at is None:  # the attempt was cut off while it wrote
            return True
        # Of a file from an earlier format, only the end of its attempt is known.
        changed_at = datetime.fromtimestamp(os.path.getmtime(path), UTC)
        return changed_at <= self.written_at.replace(tzinfo=UTC) + _COARSEST_FILE_TIME


def is_output(session: Session, path: str, job: str | None = None) -> bool:
    """Say whether the file is still as this job wrote it. Without a job, any job counts."""
    return _fits_an_entry(session, path, "job = coalesce(?, job)", job)


def is_empty_output(session: Session, path: str) -> bool:
    """Say whether the file is a job's export of a query that gave no rows."""
    return _fits_an_entry(session, path, "rows_written = ?", 0)


@contextmanager
def writing_outputs(
    session: Session, job: str, paths: list[str], graph: str | None, rows: int | None = None
) -> Iterator[None]:
    """Record the files that the block writes as the job's own.

    Refuse a file that `graph` was read from, or any graph if it is None, unless the job itself wrote that file.
    """
    from graphdb.export.files import spare_files_read

    own = [path for path in paths if not os.path.exists(path) or is_output(session, path, job)]
    spare_files_read(partial(query, session), graph, [path for path in paths if path not in own])
    for path in own:  # beforehand, so that a crash just after the writing does not make the file a stranger's
        _enter(session, job, path, _Entry())
    try:
        yield
    except BaseException:
        if session.state is not State.FAILED:  # else the caller's rollback takes the entries back
            for path in own:
                _enter_as_it_is(session, job, path, None)
        raise
    for path in paths:
        _enter_as_it_is(session, job, path, rows)


def _fits_an_entry(session: Session, path: str, condition: str, value: object) -> bool:
    entries = session.cursor.execute(
        f"SELECT digest, written_at FROM graphdb_job_outputs WHERE path IN (?, ?) AND {condition}",
        [path, os.path.realpath(path), value],
    ).fetchall()
    try:
        return os.path.isfile(path) and any(_Entry(*entry).fits(path) for entry in entries)
    except OSError as error:
        raise unreadable(path, error) from None


def _digest_of(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _enter_as_it_is(session: Session, job: str, path: str, rows: int | None) -> None:
    try:
        entry = _Entry(_digest_of(path), now(), rows) if os.path.isfile(path) else None
    except FileNotFoundError:  # another program has collected it just now
        entry = None
    except OSError as error:
        raise unreadable(path, error) from None
    _enter(session, job, path, entry)


def _enter(session: Session, job: str, path: str, entry: _Entry | None) -> None:
    """Replace the file's entry, or remove it if `entry` is None."""
    real = os.path.realpath(path)

    def store() -> None:
        session.cursor.execute("DELETE FROM graphdb_job_outputs WHERE job = ? AND path IN (?, ?)", [job, path, real])
        if entry is not None:
            session.cursor.execute(
                "INSERT INTO graphdb_job_outputs (job, path, digest, written_at, rows_written) VALUES (?, ?, ?, ?, ?)",
                [job, real, *entry],
            )

    session.write(store, queued=False)
