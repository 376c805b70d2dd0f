"""A procedure's arrays as an Arrow table, with names for node numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.api import Context, GraphDBError, Network, Procedure, Rows
from graphdb.api.columns import NODE, NODE_COLUMNS, TYPES
from graphdb.engine import arrow
from graphdb.runtime.blas import blas_threads
from graphdb.runtime.errors import CancelledError, UndefinedError, UsageError
from graphdb.storage.names import ALL

Tables = dict[str | None, pa.Table]


class UndefinedTables(Tables):
    """The tables of a snapshot for which the result does not exist: NULL for each node's scores, and no other rows."""

    def __init__(self, reason: str = "", tables: Tables | None = None) -> None:
        super().__init__(tables or {})
        self.reason = reason


def compute_tables(
    procedure: Procedure, subject: Any, context: Context, arguments: dict[str, Any], label: str, parts: list[str | None]
) -> Tables:
    """Run the procedure on one snapshot, and return the wanted parts as tables."""
    graph = subject if isinstance(subject, Network) else None
    with blas_threads():
        try:
            result = procedure(subject, replace(context, parts=tuple(parts)), **arguments)
            return {part: to_table(procedure, part, result.rows(part), graph, label) for part in parts}
        except UndefinedError as error:
            if label == ALL or graph is None:
                raise
            return UndefinedTables(str(error), _null_scores(procedure, graph, label) if procedure.is_score else {})


def _null_scores(procedure: Procedure, graph: Network, label: str) -> Tables:
    rows = dict.fromkeys(procedure.columns[None], np.full(graph.n, np.nan)) | {"node": np.arange(graph.n)}
    return {None: to_table(procedure, None, rows, graph, label)}


def in_snapshot(label: str, is_one_of_many: bool, work: Callable[[], Tables]) -> tuple[str, Tables]:
    """Do one snapshot's work, and name the snapshot in its error if there are several."""
    try:
        return label, work()
    except GraphDBError as error:
        if is_one_of_many and not isinstance(error, UsageError | CancelledError):
            error.args = (f"In snapshot {label}: {error}",)
        raise


def to_table(
    procedure: Procedure, part: str | None, rows: Rows, graph: Network | None = None, label: str = "all"
) -> pa.Table:
    """Turn a procedure's columns into a table of the declared types, with the snapshot first and names for node numbers."""
    declared = procedure.columns[part]
    if not rows or rows.keys() - set(declared):
        raise GraphDBError(f"{procedure.name} declares the columns {declared} but gave {list(rows)}; mend it.")
    types = procedure.types.get(part, {})
    columns = {}
    for name in declared:
        if name in rows:
            try:
                columns[name] = _to_array(name, types.get(name), rows[name], graph)
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
                raise GraphDBError(
                    f"The column {name} of {procedure.name} is not as declared ({error}); mend it."
                ) from None
    if "snapshot" in columns:
        return pa.table(columns)
    return pa.table({"snapshot": pa.repeat(arrow.text(label), len(next(iter(columns.values())))), **columns})


def _to_array(name: str, kind: str | None, values: Any, graph: Network | None) -> pa.Array:
    holds_nodes = kind == NODE or (kind is None and name in NODE_COLUMNS)
    if graph and holds_nodes and _is_every_node(values, graph.n):
        return graph.names
    is_arrow = isinstance(values, pa.Array | pa.ChunkedArray)
    if not is_arrow and not isinstance(values, list):
        values = np.atleast_1d(values)
    array = values if is_arrow else arrow.column(values, negative_is_null=kind == NODE)
    if graph and holds_nodes and not pa.types.is_string(array.type):
        return graph.names.take(array if pa.types.is_integer(array.type) else array.cast(pa.int64()))
    if kind:
        return array.cast(TYPES[kind])
    if pa.types.is_null(array.type):
        return array.cast(pa.string())
    return array.cast(pa.int64()) if pa.types.is_integer(array.type) else array


def _is_every_node(values: Any, n: int) -> bool:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iu" or values.shape != (n,) or not n:
        return False
    return bool(values[0] == 0 and values[-1] == n - 1 and (values[1:] > values[:-1]).all())
