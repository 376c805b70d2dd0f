"""Scratch files and tables that last for one ingest, and the rows that readers hand over."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.storage.connection import Cursor, registered, scalar, scratch_name
from graphdb.storage.tables import column_types


class Workspace(ExitStack):
    """Makes scratch files, tables and views, and removes them all when its block ends."""

    def __init__(self, session: Session, monitor: Monitor) -> None:
        super().__init__()
        self.session = session
        self.monitor = monitor
        self._folder: Path | None = None

    @property
    def cursor(self) -> Cursor:
        """The session's cursor."""
        return self.session.cursor

    @property
    def is_confined(self) -> bool:
        """Whether DuckDB may read only the files that are put at `path()`."""
        return self.session.file.sql_folder is not None

    def path(self) -> Path:
        """Return the path for a new scratch file that DuckDB may read."""
        if self._folder is None:
            try:
                folder = tempfile.TemporaryDirectory(prefix="graphdb-", dir=self.session.file.sql_folder)
            except OSError as error:
                raise GraphDBError(
                    f"Cannot make a temporary folder ({error.strerror}); free some disk space."
                ) from None
            self._folder = Path(self.enter_context(folder))
        return self._folder / scratch_name()

    def table(self, query: str) -> str:
        """Store a query's rows in a temporary table, and return its name."""
        name = scratch_name()
        self.cursor.execute(f"CREATE TEMP TABLE {name} AS {query}")
        self.callback(self.drop, name)
        return name

    def drop(self, table: str) -> None:
        """Drop a scratch table before the end, to free its memory."""
        with suppress(duckdb.Error):  # in an aborted transaction, the rollback drops it
            self.cursor.execute(f"DROP TABLE IF EXISTS temp.{table}")

    def view(self, rows: Any) -> str:
        """Let SQL read an Arrow table or a DataFrame, and return its name."""
        return self.enter_context(registered(self.cursor, rows))

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        """Run a query, and return all its rows."""
        return self.cursor.execute(query).fetchall()

    def value(self, query: str) -> Any:
        """Run a query, and return its first value, or None."""
        return scalar(self.cursor, query)


@dataclass
class Raw:
    """Rows as they stand in the input. `relation` has the columns c0, c1, …, `line` and `problem`."""

    name: str
    relation: str
    columns: list[str]
    types: list[str]
    description: str
    digest: str = ""
    former_digests: Callable[[], list[tuple[str, str]]] = list
    """The digests and descriptions under which format 2 may have entered the same content."""
    unit: str = "line"
    has_header: bool = True
    is_text: bool = True
    """Whether numbers and dates come as text, so that attributes' types must be found."""
    exact_numbers: Callable[[int], Sequence[Any]] | None = None
    """For formats with typed cells, a column's values with each number as a float."""
    guarded: bool = False
    """Whether this is our own CSV export, with an apostrophe before text that looks like a formula."""
    exact: Callable[[], Raw] | None = None
    """A slower reading that numbers the lines and survives malformed ones. None if this is that reading."""
    implied: dict[str, Any] = field(default_factory=dict)
    """Options that the format itself settles."""
    decimal: str | None = "."
    """How to take 1.234 where no other value settles it; None refuses it."""
    nodes: Raw | None = None
    """The node list of a graph file."""
    notes: list[str] = field(default_factory=list)
    holds_papers: bool = False
    """Whether it is a bibliographic export, with columns for each paper's title, year and DOI."""
    member_names: str | None = None
    """Where the members are the source's ids, a relation of (node, name)."""

    def add_column(self, name: str, sql: str, kind: str) -> None:
        """Add a column that a SQL expression makes of the others."""
        self._select(f"*, {sql} AS c{len(self.columns)}")
        self.columns = [*self.columns, name]
        self.types = [*self.types, kind]

    def derive(self, index: int, sql: str) -> None:
        """Give a column other values of the same type."""
        self._select(f"* REPLACE ({sql} AS c{index})")

    def _select(self, columns: str) -> None:
        self.relation = f"(SELECT {columns} FROM {self.relation})"
        if exact := self.exact:
            self.exact = lambda: replace(self, relation=f"(SELECT {columns} FROM {exact().relation})", exact=None)


class Malformed(ValueError):
    """What is wrong with an input, in words for its user: 'it has no entries'."""


class NumberText(str):
    """The text of a cell that its file stores as a fractional number."""


def as_float(cell: Any) -> float | None:
    """Return a cell's number if its file stores it as a fractional one, else None."""
    return float(cell) if isinstance(cell, NumberText) else None


def from_relation(work: Workspace, name: str, relation: str, description: str) -> Raw:
    """Wrap typed rows that DuckDB can read as they are."""
    types = column_types(work.cursor, relation)
    renamed = f"{relation} AS given({', '.join(f'c{i}' for i in range(len(types)))})"

    def numbered(line: str, exact: Callable[[], Raw] | None) -> Raw:
        rows = f"(SELECT *, {line}::BIGINT AS line, NULL::VARCHAR AS problem FROM {renamed})"
        return Raw(name, rows, [*types], [*types.values()], description, unit="row", is_text=False, exact=exact)

    return numbered("NULL", lambda: numbered("(row_number() OVER ())", None))


def from_columns(
    work: Workspace,
    name: str,
    columns: Mapping[str, Sequence[Any]],
    description: str,
    lines: Sequence[int] | None = None,
    problems: Sequence[str | None] | None = None,
    **details: Any,
) -> Raw:
    """Wrap rows that a reader holds as Python values."""
    arrays = {f"c{i}": _array(values) for i, values in enumerate(columns.values())}
    size = len(next(iter(arrays.values()), []))
    arrays["line"] = pa.array(range(1, size + 1) if lines is None else lines, pa.int64())
    arrays["problem"] = pa.array(problems or [None] * size, pa.string())
    relation = work.view(pa.table(arrays))
    types = [*column_types(work.cursor, relation).values()][:-2]
    return Raw(name, relation, [*columns], types, description, **details)


def by_column(records: Sequence[Mapping[str, Any]], first: Iterable[str] = ()) -> dict[str, list[Any]]:
    """Turn records into columns, with those named in `first` in front. A missing value is None."""
    names = dict.fromkeys([*first, *(name for record in records for name in record)])
    return {name: [record.get(name) for record in records] for name in names}


def _array(values: Sequence[Any]) -> pa.Array:
    try:
        array = values if isinstance(values, pa.Array) else pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError):  # values of several types
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    return array.cast(pa.string()) if pa.types.is_null(array.type) else array
