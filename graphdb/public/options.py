"""The few options that the interface's methods take by name."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from graphdb.runtime.errors import UsageError
from graphdb.runtime.spelling import option
from graphdb.runtime.validation import Options, Switch, Text, Whole, validated


class CallOptions(Options):
    """The types of those arguments of `Database` methods that belong to no larger set of options."""

    graph: str | None = Field(None, description="a graph's name")
    into: str | None = Field(None, description="a graph's name")
    snapshot: Text | None = Field(None, description="a snapshot's label")
    keep_results: Switch = False
    limit: Whole = Field(20, ge=0, lt=2**63, description="a whole number of 0 or more")

    @classmethod
    def of(cls, **given: Any) -> CallOptions:
        """Check the given arguments, and raise `UsageError` for the first that is wrong."""
        return validated(cls, given, "The call")


def graph_name(given: Any) -> str:
    """Return a graph's name, or raise `UsageError` if it is missing or is no text."""
    if not (name := CallOptions.of(graph=given).graph):
        raise UsageError(f"The graph needs a name; give it with {option('graph')}.")
    return name


def frame_name(name: Any) -> str:
    """Return a frame's name, or raise `UsageError` unless it is printable text of 1 to 255 characters."""
    if not isinstance(name, str) or not name.isprintable() or not 0 < len(name.strip()) <= 255:
        raise UsageError(
            f"A frame's name must be text of 1 to 255 characters, not {name!r:.60}; call register(name, frame)."
        )
    return name


def frame_table(frame: Any) -> Any:
    """Return a frame as an Arrow table. A pandas index counts as columns if it has names."""
    import pyarrow as pa

    from graphdb.engine.lookups import as_arrow

    try:
        if hasattr(frame, "iloc") and frame.ndim == 2:  # Arrow would share the numbers, which may change
            frame = frame.reset_index(drop=not any(frame.index.names)).copy(deep=True)
            for name, kind in frame.dtypes.items():  # SQL would see only the numbers behind periods and bins
                if str(getattr(getattr(kind, "categories", None), "dtype", kind)).startswith(("period", "interval")):
                    frame[name] = frame[name].astype(str).where(frame[name].notna())
        table = as_arrow(frame)
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise UsageError(
            f"The frame cannot be read ({error}); give each column one type and a name of its own."
        ) from None
    if table is None or not table.num_columns:
        raise UsageError(
            f"register takes a pandas, polars or Arrow table with columns, not this {type(frame).__name__}; convert or collect it first."
        )
    return table
