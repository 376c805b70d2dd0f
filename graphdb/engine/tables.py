"""A procedure's arrays as an Arrow table, with names for node numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.api import Context, Graph, GraphDBError, Procedure, Rows
from graphdb.runtime.blas import blas_threads
from graphdb.runtime.errors import CancelledError, UsageError

NODE_COLUMNS = ("node", "source", "target")
Tables = dict[str | None, pa.Table]


def compute_tables(
    procedure: Procedure, subject: Any, context: Context, arguments: dict[str, Any], label: str, parts: list[str | None]
) -> Tables:
    with blas_threads():
        result, graph = procedure(subject, context, **arguments), subject if isinstance(subject, Graph) else None
        return {part: to_table(procedure, part, result.rows(part), graph, label) for part in parts}


def in_snapshot(label: str, is_one_of_many: bool, work: Callable[[], Tables]) -> tuple[str, Tables]:
    try:
        return label, work()
    except GraphDBError as error:
        if is_one_of_many and not isinstance(error, UsageError | CancelledError):
            error.args = (f"In snapshot {label}: {error}",)
        raise


def to_table(
    procedure: Procedure, part: str | None, rows: Rows, graph: Graph | None = None, label: str = "all"
) -> pa.Table:
    declared = procedure.columns[part]
    if not rows or rows.keys() - set(declared):
        raise GraphDBError(f"{procedure.name} declares the columns {declared} but gave {list(rows)}; mend it.")
    columns = {name: _to_array(name, rows[name], graph) for name in declared if name in rows}
    if "snapshot" in columns:
        return pa.table(columns)
    return pa.table({"snapshot": pa.repeat(label, len(next(iter(columns.values())))), **columns})


def _to_array(name: str, values: Any, graph: Graph | None) -> pa.Array:
    is_arrow = isinstance(values, pa.Array | pa.ChunkedArray)
    array = (
        values
        if is_arrow
        else pa.array(values if isinstance(values, list) else np.atleast_1d(values), from_pandas=True)
    )
    if graph and name in NODE_COLUMNS and not pa.types.is_string(array.type):
        return graph.names.take(array.cast(pa.int64()))
    if pa.types.is_null(array.type):
        return array.cast(pa.string())
    return array.cast(pa.int64()) if pa.types.is_integer(array.type) else array
