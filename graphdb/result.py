"""Rows handed back to a Python caller, and subqueries handed in."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.text.values import distinct_names

if TYPE_CHECKING:
    import pyarrow as pa

    from graphdb.text.drawing import Drawing

_SHOWN_ROWS = 30


@dataclass(frozen=True)
class Query:
    """A subquery as a procedure's graph or argument. It may itself call procedures."""

    text: str
    parameters: Any = None


def looks_like_query(value: Any) -> bool:
    """Tell whether a value is text that begins as a query does."""
    return isinstance(value, str) and bool(re.match(r"[\s(]*(select|from|with|values)\s", value, re.IGNORECASE))


@dataclass(frozen=True)
class Result:
    """The rows of a query or a run, held as an Arrow table, with the notes that came with them."""

    table: pa.Table
    notes: list[str] = field(default_factory=list)
    saved: dict[str, int] = field(default_factory=dict)
    """The tables that a run wrote, with the number of rows written to each."""
    run_id: int | None = None

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self.table.column_names)

    def arrow(self) -> pa.Table:
        """Return the rows as an Arrow table."""
        return self.table

    def df(self) -> Any:
        """Return the rows as a pandas DataFrame."""
        return self.table.to_pandas()

    def pl(self) -> Any:
        """Return the rows as a polars DataFrame."""
        try:
            import polars
        except ImportError:
            raise GraphDBError("pl() needs polars; install it with `pip install polars`.") from None
        import pyarrow as pa

        columns = [_as_durations(one) if pa.types.is_interval(one.type) else one for one in self.table.columns]
        return polars.from_arrow(pa.table(columns, distinct_names(self.columns)))

    def draw(
        self, nodes: Result | None = None, *, color: str | None = None, size: str | None = None, directed: bool = True
    ) -> Drawing:
        """Draw rows with `source` and `target`, and perhaps `weight` and `snapshot`, as the console does.

        `nodes` has a column `node`, perhaps `name`, and those that `color` and `size` name.
        """
        from graphdb.text.drawing import draw

        if nodes is not None and not isinstance(nodes, Result):
            raise UsageError(
                f"nodes must be a query's result, not a {type(nodes).__name__}; register a frame, and query it."
            )
        return draw(self.table, None if nodes is None else nodes.table, directed, color=color, size=size)

    def fetchall(self) -> list[tuple[Any, ...]]:
        """Return all rows as tuples."""
        return list(self)

    def fetchone(self) -> tuple[Any, ...] | None:
        """Return the first row, or None if there is none."""
        return next(iter(Result(self.table.slice(0, 1))), None)

    def dicts(self) -> list[dict[str, Any]]:
        """Return each row as a dict by column name."""
        return [dict(zip(self.columns, row, strict=True)) for row in self]

    def top(self, rows: int = 10) -> Result:
        """Return the first rows: by `watch_rank` if there is one, else by falling score or probability unless they have
        a `rank`.
        """
        numbers = [field.name for field in self.table.schema if field.type == "double"]
        key = next((name for name in ("score", "probability") if name in numbers), None)
        if "watch_rank" in self.columns:
            return Result(self.table.sort_by("watch_rank").slice(0, rows))
        if key and "rank" not in self.columns:
            return Result(self.table.sort_by([(key, "descending")]).slice(0, rows))
        return Result(self.table.slice(0, rows))

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for batch in self.table.to_batches(10_000):
            yield from zip(*map(_python_values, batch.columns), strict=True)

    def __len__(self) -> int:
        return int(self.table.num_rows)

    def __repr__(self) -> str:
        return f"<Result: {len(self):,} rows of {', '.join(self.columns)}>"

    def _repr_html_(self) -> str:
        from graphdb.text.html import html_block, html_table

        count = f"{len(self):,} row{'' if len(self) == 1 else 's'}"
        count = f"The first {_SHOWN_ROWS} of {count}." if len(self) > _SHOWN_ROWS else f"{count}."
        saved = [f"Saved {', '.join(self.saved)}."] if self.saved else []
        table = html_table(self.columns, Result(self.table.slice(0, _SHOWN_ROWS)))
        return html_block([table], [count, *self.notes, *saved])


def _as_durations(intervals: pa.ChunkedArray) -> pa.Array:
    import pyarrow as pa

    values = intervals.to_pylist()
    if any(one and one.months for one in values):
        raise GraphDBError("polars has no type for an interval of months; select epoch(...) of it, or cast it to text.")
    return pa.array([one and one.days * 86_400 * 10**6 + one.nanoseconds // 1000 for one in values], pa.duration("us"))


def _python_values(column: pa.Array) -> list[Any]:
    values: list[Any] = column.to_pylist()
    if getattr(column.type, "scale", None) == 0:  # DuckDB's sums of integers reach Arrow as decimals
        return [None if value is None else int(value) for value in values]
    return values
