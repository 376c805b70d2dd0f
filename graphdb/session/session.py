"""One caller's way to read and write. All work takes a session, whichever door it came through."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, Self, TypeVar

import duckdb

from graphdb.runtime.errors import ConflictError, ForbiddenError, GraphDBError, UsageError
from graphdb.runtime.progress import Monitor, TimeLimit
from graphdb.session.file import DatabaseFile
from graphdb.session.guard import READ_ONLY, Guard
from graphdb.session.transaction import State, TransactionalCursor
from graphdb.storage.connection import in_transaction, is_conflict, plain_errors
from graphdb.storage.stored_graph import StoredGraph

T = TypeVar("T")


class Session(TransactionalCursor):
    """A cursor with its caller's permissions, monitor and turns to write. One thread at a time uses it, though not always the same."""

    def __init__(
        self, file: DatabaseFile, *, may_write: bool = True, only_changed: bool = False, owner: Hashable = None
    ) -> None:
        """With `only_changed`, procedures reuse the saved rows of snapshots whose input and arguments are the same.

        Sessions with the same `owner` do not wait for each other's turns. The default is the calling thread.
        """
        super().__init__(file, may_write)
        self.only_changed = only_changed
        self.owner = owner or threading.current_thread()
        self.writes = 0
        """Counts statements and calls that may have changed something."""
        self.writes_at_frame_check = 0
        """What `writes` was when data frames were last checked for tables of the same names."""
        self.made_temporary_objects = False
        self.has_set_seed = False
        self._depth = 0  # of `working` blocks

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def monitor(self) -> Monitor:
        """The monitor of the work under way, or else a new one that nothing cancels."""
        return self.followed or Monitor()

    @property
    def followed(self) -> Monitor | None:
        """The monitor that can stop the session's queries just now, if there is one."""
        return self._watch.monitor

    @property
    def is_as_new(self) -> bool:
        """Whether nothing that was done in the session could show to its next user."""
        return not (self.writes or self._begun or self.has_set_seed or self.frames or self.fact_cache.is_exposed)

    @property
    def guard(self) -> Guard | None:
        """The check of what its SQL may do, or None unless a server has confined the file."""
        return self.file.risky and Guard(self.may_write, self.file.risky)

    def reporting_progress(self, monitor: Monitor) -> AbstractContextManager[None]:
        """Wrap SQL that a user wrote, so that the monitor hears how far it has come."""
        return self._watch.reporting_to(monitor)

    @contextmanager
    def working(self, monitor: Monitor | None = None) -> Iterator[None]:
        """Wrap a piece of work, so that the monitor can stop its queries and DuckDB's errors become ours."""
        self._depth += 1
        try:
            with plain_errors(), self._watch.on(monitor) if monitor else nullcontext():
                yield
        finally:
            self._depth -= 1
            if not self._depth and not self._begun:
                self.fact_cache.end_writing()

    def note_write(self, *, changes_graphs: bool = True) -> None:
        """Note that a write may follow. Call it before anything that may write.

        `changes_graphs=False` promises that no graph's tables change, so that their checksums still hold.
        """
        self.writes += 1
        self.file.changes.add_writer(self.fact_cache, is_harmless=not changes_graphs)

    def usual_settings(self) -> AbstractContextManager[None]:
        """Wrap our own SQL, so that no SET of the user's affects it."""
        return self.fact_cache.usual_settings(self.cursor)

    def with_search_path_of(self, graph: StoredGraph) -> AbstractContextManager[None]:
        """Look up tables by the search path that was saved with the graph's conditions, within the block."""
        path = graph.recipe.search_path
        if path is None or graph.database != self.file.name:
            return nullcontext()
        return self.fact_cache.with_search_path(self.cursor, path)

    def recall(self, key: str, find: Callable[[], T], tables: list[str]) -> T:
        """Return what `find` gave last if these tables cannot have changed since, and else call it.

        Use it inside `read`.
        """
        return self.fact_cache.recall(self.cursor, key, find, tables)

    def peek(self, key: str) -> Any:
        """Return a remembered fact that holds just now, or None. It asks DuckDB nothing, and is for use outside `read`."""
        return None if self._begun or self._is_in_own_transaction else self.fact_cache.peek(key)

    def within_query_limit(self, monitor: Monitor) -> Monitor:
        """Return a monitor with the time limit for SQL that a user wrote.

        Procedures, and waits for a turn, do not count.
        """
        seconds = self.file.bounds.query_seconds
        if math.isinf(seconds):
            return monitor
        message = f"The query took over {seconds:g} seconds; narrow it, or raise --max-query-seconds."
        return TimeLimit(monitor, seconds, message, counts_waiting=False)

    @contextmanager
    def read(self, *, for_user: bool = False) -> Iterator[None]:
        """Let the block see one moment: in a transaction of its own, or in the one that is open.

        Only SQL `for_user` follows the user's settings.
        """
        if self.fact_cache.is_exposed:
            is_open = in_transaction(self.cursor)
        else:
            is_open = self._begun or self._is_in_own_transaction
        with ExitStack() as stack:
            if not for_user:
                stack.enter_context(self.usual_settings())
            if not is_open:
                stack.enter_context(self.fact_cache.reading())
                stack.enter_context(self._transaction(writes=False))
            yield

    def write(
        self, work: Callable[[], T], monitor: Monitor | None = None, *, queued: bool = True, changes_graphs: bool = True
    ) -> T:
        """Do all of `work` or none of it.

        Outside a transaction it is tried again, for up to `conflict_seconds`, if another one has changed its rows.
        Entries in a log are not `queued`: they touch only their own rows, and must neither wait nor be cancelled.
        """
        if not self.may_write:
            raise ForbiddenError(READ_ONLY)
        if self.file.read_only:
            raise GraphDBError(f"{self.file.path} or its folder is read-only; work on a copy, or allow writing there.")
        monitor = (monitor or self.monitor) if queued else Monitor()
        turns = self.file.turns

        def attempt() -> T:
            with ExitStack() as stack:
                if queued:  # `Turns` says what each of the two is for
                    stack.enter_context(turns.block.held(self.owner, monitor))
                    stack.enter_context(turns.statement.held(self.owner, monitor))
                self.note_write(changes_graphs=changes_graphs and queued)
                stack.enter_context(self.usual_settings())
                if in_transaction(self.cursor):
                    stack.enter_context(self._joined())
                else:
                    stack.enter_context(self.fact_cache.carried_over(self.cursor))
                    stack.enter_context(self._transaction())
                stack.enter_context(self._watch.on(monitor))
                return work()

        with self._watch.on(None):
            return self.until_no_conflict(attempt, monitor)

    def until_no_conflict(self, attempt: Callable[[], T], monitor: Monitor) -> T:
        """Repeat an attempt for as long as it meets another open transaction's rows, up to the limit.

        DuckDB refuses to wait for another transaction, but an attempt outside a transaction leaves nothing behind.
        """
        deadline = None
        pause = 0.01
        while True:
            try:
                return attempt()
            except duckdb.TransactionException as error:
                if not is_conflict(error) or self.state is not State.IDLE:
                    raise
                deadline = deadline or time.monotonic() + self.file.bounds.conflict_seconds
                if time.monotonic() > deadline:
                    raise ConflictError(
                        "An open transaction has changed the same rows, and did not end within "
                        f"{self.file.bounds.conflict_seconds:g} seconds; end it, and try again."
                    ) from error
            with monitor.waiting_for_worker():
                time.sleep(pause := min(2 * pause, 0.5))
            monitor.check()

    def enter_block(self) -> None:
        """Begin an `atomic` block. Such blocks take turns, so one that reads and then writes meets no other."""
        if self.may_write:
            self.file.turns.block.take(self.owner, self.monitor)
        try:
            is_outermost = not in_transaction(self.cursor)
            if is_outermost:
                self.begin()
        except BaseException:
            self._give_back_block()
            raise
        self._blocks.append(None if is_outermost else self.writes)

    def leave_block(self, succeeded: bool) -> None:
        """End the innermost `atomic` block. The outermost commits or rolls back."""
        if not self._blocks:
            raise UsageError("No block is open in this session; begin one first.")
        writes_before = self._blocks.pop()
        try:
            if writes_before is None and succeeded:
                self.end(commit=True)
            elif writes_before is None:
                self.roll_back()
            elif not succeeded and self.writes != writes_before:
                self._spoil()  # DuckDB has no savepoints, so only the whole can be undone
        finally:
            if writes_before is None:
                self._begun = False
            self._give_back_block()

    def _give_back_block(self) -> None:
        if self.may_write:
            self.file.turns.block.give_back()

    def close(self) -> None:
        """Close the cursor. What is not committed is rolled back."""
        try:
            self._drop_cursor()
        finally:
            self._log_end("rollback")
            self._begun = False
            while self._blocks:
                self._blocks.pop()
                self._give_back_block()
