"""A job's ingest step: takes in each file of a folder once, and what is added to it later."""

from __future__ import annotations

import errno
import glob
import os
import signal
import time
from dataclasses import dataclass
from datetime import datetime
from fnmatch import fnmatchcase
from functools import partial
from itertools import dropwhile
from pathlib import Path
from typing import Any, NamedTuple

from graphdb.ingest.deliveries.growth import NotOnlyGrownError
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.faults import is_passing_fault
from graphdb.ingest.sources.files import Upload, copy_bytes, matching_files, unreadable
from graphdb.ingest.summary import Summary, counted
from graphdb.ingest.workspace import Workspace
from graphdb.jobs.definition import CheckedStep
from graphdb.jobs.folders import Subfolders, is_finished
from graphdb.jobs.outputs import is_empty_output, is_output
from graphdb.runtime.errors import ForbiddenError, GraphDBError
from graphdb.runtime.progress import Monitor
from graphdb.session.file import DatabaseFile
from graphdb.session.session import Session
from graphdb.storage.catalog import find_graph
from graphdb.storage.connection import now
from graphdb.storage.own_files import is_own_file, refuse_own_file

_CLEARLY_OLDER_NS = 60 * 10**9  # files that are copied together get their times in any order


def check_path(file: DatabaseFile, path: str) -> None:
    """Refuse a path that lies outside the folders that jobs may use, or is one of the database's own files."""
    real = Path(os.path.realpath(path))
    if file.folders is not None and not any(real.is_relative_to(folder) for folder in file.folders):
        raise ForbiddenError(f"Jobs may not touch {path}; use a folder that was named with --allow-folder.")
    refuse_own_file(path)


class _Seen(NamedTuple):
    """What `graphdb_job_files` records of a file. An empty stamp means that it is to be tried again."""

    stamp: str | None = None
    loaded_bytes: int | None = None
    first_at: datetime | None = None
    """When the job first saw the file, which is its place among the deliveries."""


class _Found(NamedTuple):
    """A file as it is on disk now."""

    path: str
    size: int
    changed_ns: int

    @classmethod
    def at(cls, path: str) -> _Found:
        try:
            status = os.stat(path)
        except OSError as error:
            raise unreadable(path, error) from None
        return cls(path, status.st_size, status.st_mtime_ns)

    @property
    def stamp(self) -> str:
        return f"{self.size} {self.changed_ns}"


class _ChangedWhileRead(Exception):
    """Raised when a file may still be being written. It rolls the ingest back."""


@dataclass
class Inbox:
    """One attempt at an ingest step. It adds what it did to `log`, and bad files to `problems`."""

    session: Session
    job: str
    step: CheckedStep
    monitor: Monitor
    log: list[str]
    problems: list[str]
    other_steps: list[str]
    """The paths that the job's other steps name, which may be subfolders of this step's."""
    _newest: _Found | None = None
    """The most recently changed of the files that this attempt has loaded for the first time."""

    @property
    def graph(self) -> str:
        """The name of the graph that the files are loaded into."""
        return str(self.step.settings.graph)

    @property
    def pattern(self) -> str:
        """The glob for the step's files: all in its folder, or else its path as given."""
        where = self.step.value
        return os.path.join(glob.escape(where), "*") if os.path.isdir(where) else where

    def take_new_files(self) -> int:
        """Load the new and changed files in the order of their names, and return how many were loaded.

        A bad file is recorded and passed over. A fault of the machine stops the step, so that no correction overtakes
        its original.
        """
        where = self.step.value
        check_path(self.session.file, where)
        if not glob.has_magic(where) and not os.path.exists(where):
            raise GraphDBError(f"There is no folder {where}, or it cannot be reached; make it, or change the job.")
        taken = 0
        seen = self._seen()
        self._review(seen)
        paths = [path for path in matching_files(self.pattern) if is_finished(path)]
        if os.path.isdir(where):
            paths += self._files_in_subfolders(seen, has_own_files=bool(paths))
        for path in sorted(paths):
            taken += self._take(_Found.at(path), seen.get(path, _Seen()))
        if not taken:
            self.log.append(f"No new files were loaded from {where}.")
        return taken

    def _files_in_subfolders(self, seen: dict[str, _Seen], has_own_files: bool) -> list[str]:
        """Return the files in subfolders, if that is where deliveries come.

        If files come to the folder itself, return none, since a subfolder such as `done/` may hold finished ones.
        """
        folder = self.step.value
        below = Subfolders(folder, self.other_steps)
        reads_them_already = any(map(below.includes, seen))
        if not reads_them_already and not below.files:
            return []
        if not reads_them_already and (has_own_files or self._has_seen_file_in(folder)):
            self.log.append(
                f"Passed over {counted(len(below.files), 'file')} in subfolders of {folder}, since files come to the "
                f"folder itself; to load those too, ingest {os.path.join(glob.escape(folder), '**', '*')}."
            )
            return []
        for fault in below.faults:
            if not isinstance(fault, FileNotFoundError):  # which is a subfolder that has just been moved
                raise GraphDBError(
                    f"Cannot list {fault.filename} ({fault.strerror}); check that you may read it."
                ) from fault
        files = [path for path in below.files if os.path.isfile(path) and not is_own_file(path)]
        return self._without_moved(files, seen)

    def _has_seen_file_in(self, folder: str) -> bool:
        """Say whether the job has ever seen a file in the folder itself, for whichever graph."""
        paths = self.session.cursor.execute("SELECT path FROM graphdb_job_files WHERE job = ?", [self.job]).fetchall()
        return any(Path(path).parent == Path(folder) for (path,) in paths)

    def _without_moved(self, files: list[str], seen: dict[str, _Seen]) -> list[str]:
        """Leave out the files that were moved from the folder itself to a subfolder, after the job had seen them."""
        folder = Path(self.step.value)
        stamps = {Path(path).name: one.stamp for path, one in seen.items() if Path(path).parent == folder}
        return [path for path in files if path in seen or stamps.get(Path(path).name) != _Found.at(path).stamp]

    def _review(self, seen: dict[str, _Seen]) -> None:
        """Log it if the graph of earlier attempts is gone, and stop listing retried files that no longer exist."""
        loaded = sum(one.loaded_bytes is not None for one in seen.values())
        if loaded and not find_graph(self.session.cursor, self.graph):
            self.log.append(
                f"The graph {self.graph} is gone, and the {counted(loaded, 'file')} that it held will not be loaded "
                "again; to load them, remove the job and add it anew."
            )
        # The row stays, so that a file that comes back keeps its place.
        retried = "FROM graphdb_job_files WHERE job = ? AND graph = ? AND stamp = '' AND error IS NOT NULL"
        for (path,) in self.session.cursor.execute(f"SELECT path {retried}", [self.job, self.graph]).fetchall():
            if not os.path.lexists(path):
                dismiss = "UPDATE graphdb_job_files SET error = NULL WHERE job = ? AND graph = ? AND path = ?"
                self.session.write(partial(self.session.cursor.execute, dismiss, [self.job, self.graph, path]))
                self.log.append(f"The rejected file {path} is gone, and is no longer listed.")

    def _check_order(self, file: _Found, summary: Summary) -> None:
        """Report a problem if the file has changed stored rows, though it is older than one loaded before it.

        Files that are first seen together, as after a restore, load by name. That can undo a correction.
        """
        newest = self._newest
        if newest is None or file.changed_ns > newest.changed_ns:
            self._newest = file
        elif summary.rows_changed and newest.changed_ns - file.changed_ns > _CLEARLY_OLDER_NS:
            self.problems.append(
                f"{file.path} is older than {newest.path} but comes after it by name, and has changed "
                f"{counted(summary.rows_changed, 'stored row')}; if that undid a correction, deliver it again in a new file."
            )

    def _has_key(self) -> bool:
        info = find_graph(self.session.cursor, self.graph)
        return bool(self.step.options.get("key") or (info and info.recipe.key))

    def _seen(self) -> dict[str, _Seen]:
        query = """SELECT path, stamp, loaded_bytes, seen_at FROM graphdb_job_files WHERE job = ? AND graph = ?
                   ORDER BY seen_at, path"""
        rows = self.session.cursor.execute(query, [self.job, self.graph]).fetchall()
        return {path: _Seen(*row) for path, *row in rows}

    def _take(self, file: _Found, seen: _Seen) -> bool:
        """Load one file if it is new or changed, and tell whether it was loaded."""
        if seen.stamp == file.stamp:
            return False
        try:
            check_path(self.session.file, file.path)
            if is_empty_output(self.session, file.path):  # a day without rows is no bad delivery
                return False
            if self._may_be_unfinished(file):
                raise _ChangedWhileRead
            summary = self._load(file, seen)
        except _ChangedWhileRead:
            self.log.append(f"Left {file.path} for later, since it may still be being written.")
            if not seen.first_at and self._has_key():  # only then does its place matter
                self.session.write(lambda: self._record(file.path, _Seen(stamp=""), "waiting"))
            return False
        except GraphDBError as error:
            if is_passing_fault(error):
                raise
            self.problems.append(str(error))
            status = "rejected" if seen.loaded_bytes is None else "loaded"
            tried = seen._replace(stamp=file.stamp)
            self.session.write(lambda: self._record(file.path, tried, status, self.problems[-1]))
            return False
        if summary.rows_read:
            self.log.append(f"Loaded {counted(summary.rows_loaded, 'row')} from {file.path}.")
        self.log += summary.outcome()
        if not seen.first_at:
            self._check_order(file, summary)
        return True

    def _may_be_unfinished(self, file: _Found) -> bool:
        is_fresh = time.time() - file.changed_ns / 1e9 < self.step.settings.settle
        # A job's export appears whole. If it had to wait, the next one could take its place before it is ever read.
        if is_fresh and not is_output(self.session, file.path):
            return True
        return _is_open_for_writing(file.path)

    def _load(self, file: _Found, seen: _Seen) -> Summary:
        """Load a new file whole, and of a grown one only the new rows. Any other change needs a key."""
        info = find_graph(self.session.cursor, self.graph)
        loaded_bytes = seen.loaded_bytes
        if loaded_bytes is None or info is None:
            return self._ingest(file, seen, None)
        try:
            if file.size < loaded_bytes:
                raise NotOnlyGrownError
            with Workspace(self.session, self.monitor) as work:
                return self._ingest(file, seen, _beginning(work, file.path, loaded_bytes))
        except NotOnlyGrownError:
            if not self._has_key():
                advice = "put new rows at its end or in a new file"
                if is_output(self.session, file.path):
                    advice = "export only the new rows, with {date} in the file's name"
                raise GraphDBError(
                    f"{file.path} changed after it was loaded, and is not loaded again; {advice}, or give the step a key."
                ) from None
        return self._ingest(file, seen, None)

    def _ingest(self, file: _Found, seen: _Seen, loaded_part: Upload | None) -> Summary:
        from graphdb.ingest.pipeline import ingest

        def record() -> None:
            if _Found.at(file.path) != file:
                raise _ChangedWhileRead
            self._record(file.path, _Seen(file.stamp, file.size, seen.first_at), "loaded")

        options = self._options(file.path)
        later = self._later_files(file.path, seen)
        return ingest(
            self.session,
            file.path,
            self.graph,
            options,
            self.monitor,
            loaded_part=loaded_part,
            later=later,
            then=record,
        )

    def _options(self, path: str) -> IngestOptions:
        options: dict[str, Any] = self.step.options | {"append": True}
        if label := options.get("snapshot"):
            options["snapshot"] = label.replace("{file}", self._name_of(path))
        return IngestOptions.of(options)

    def _name_of(self, path: str) -> str:
        """Return what `{file}` stands for. It has the subfolders too, since each may hold a file of the same name."""
        name = os.path.basename(path).partition(".")[0]
        info = find_graph(self.session.cursor, self.graph)
        must_be_a_period = self.step.options.get("every") or (info and info.recipe.every)
        if must_be_a_period or not os.path.isdir(self.step.value):
            return name
        return os.path.join(os.path.relpath(os.path.dirname(path), self.step.value), name).removeprefix("./")

    def _later_files(self, path: str, seen: _Seen) -> dict[str, IngestOptions | None]:
        """Return the step's loaded files that came after this one, each with its options, or None if it cannot be read."""
        if not seen.first_at:
            return {}
        later: dict[str, IngestOptions | None] = {}
        files = self._seen()
        pattern = self.pattern.replace("**/", "*")
        for other in dropwhile(lambda one: one != path, files):
            if other == path or files[other].loaded_bytes is None or not fnmatchcase(other, pattern):
                continue
            if self._may_read(other):
                later[other] = self._options(other)
            elif seen.loaded_bytes is None:  # or a file that is rewritten daily could never correct a row again
                later[other] = None
        return later

    def _may_read(self, path: str) -> bool:
        try:
            check_path(self.session.file, path)
        except GraphDBError:
            return False
        return os.path.isfile(path)

    def _record(self, path: str, seen: _Seen, status: str, error: str | None = None) -> None:
        cursor = self.session.cursor
        key = [self.job, self.graph, path]
        cursor.execute("DELETE FROM graphdb_job_files WHERE job = ? AND graph = ? AND path = ?", key)
        cursor.execute(
            """INSERT INTO graphdb_job_files (job, graph, path, stamp, status, error, seen_at, loaded_bytes)
               VALUES (?, ?, ?, ?, ?, ?, ?, ?)""",
            [*key, seen.stamp, status, error, seen.first_at or now(), seen.loaded_bytes],
        )


def _beginning(work: Workspace, path: str, size: int) -> Upload:
    """Copy the first `size` bytes of a file, which are the part that was loaded before."""
    copy = work.path()
    try:
        with open(path, "rb") as stream:
            copy_bytes(work, stream, copy, most=size)
    except OSError as error:
        raise unreadable(path, error) from None
    return Upload(path, copy)


def _is_open_for_writing(path: str) -> bool:
    """Tell whether some process has the file open for writing.

    Linux grants a read lease only on a file that nobody is writing. On other systems, or for another user's file, there
    is no telling, and the answer is False.
    """
    import fcntl

    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        with open(path, "rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease's usual signal would end the process
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False
