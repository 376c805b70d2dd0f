"""Arguments that name nodes: from lists and subqueries to arrays over one snapshot's nodes."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api.arguments import Kind
from graphdb.graph import Floats, Graph, Ints, Network
from graphdb.runtime.errors import GraphDBError, UsageError, listing
from graphdb.runtime.progress import Monitor

_YES = ["yes", "y", "true"]
_NO = ["no", "n", "false"]


def as_arrow(value: Any) -> pa.Table | None:
    """Return anything table-like as an Arrow table, and None for any other value."""
    if isinstance(value, pa.Table):
        return value
    if hasattr(value, "iloc") and value.ndim == 2:
        return pa.Table.from_pandas(value, preserve_index=False)
    if hasattr(value, "fetchall") and hasattr(value, "arrow"):
        return pa.table(value.arrow())
    return pa.table(value) if hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns") else None


class Lookup:
    """One argument's rows. Where they have a `snapshot` column with several labels, each snapshot gets its own."""

    def __init__(self, name: str, kind: Kind, value: Any) -> None:
        self.name = name
        self.kind = kind
        self.per_node = kind in (Kind.NODE_VALUES, Kind.NODE_MEANS)
        self.text = value if isinstance(value, str) else None
        rows = as_arrow(value)
        self._has_fractional_types = False
        """Whether some of the ids in a list came as a float or a Decimal."""
        self.rows = self._from_python(value) if rows is None else rows
        self._is_typed = rows is None  # else a query chose the nodes, and cannot have misspelled one
        self._monitor = Monitor()
        self._asked: set[str] = set()
        self._found: set[str] = set()
        self._has_noted_labels = False

    def _from_python(self, value: Any) -> pa.Table:
        if self.kind is Kind.NODES and isinstance(value, Mapping):
            raise UsageError(f"{self.name} is a set of nodes, without values; pass a list.")
        if self.kind is Kind.NODES:
            return pa.table({"node": self._names_of(_flattened(value))})
        if self.per_node and hasattr(value, "items"):
            names = self._names_of([name for name, _ in value.items()])
            return pa.table({"node": names, "value": [number for _, number in value.items()]})
        if self.per_node and isinstance(value, str):
            return pa.table({})
        shape = "a subquery of (node, value), or a node column's name" if self.per_node else "a subquery"
        raise UsageError(f"{self.name} must be {shape}, not {str(value)[:60]!r}.")

    def _names_of(self, ids: list[Any]) -> pa.Array:
        self._has_fractional_types = any(isinstance(one, float | Decimal) for one in ids)
        return pa.array([None if one is None else str(one) for one in ids], pa.string())

    def digest(self) -> str:
        """Return a hash of the rows, in the order in which they came."""
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.rows.schema) as writer:
            writer.write_table(self.rows.combine_chunks())
        return hashlib.sha256(sink.getvalue()).hexdigest()

    def resolve(self, graph: Network, snapshot: str, monitor: Monitor) -> Any:
        """Return the argument as the procedure takes it for this snapshot: node numbers, a value per node, or a table."""
        self._monitor = monitor
        if self.per_node and self.text:
            if not isinstance(graph, Graph):
                raise UsageError(f"Records come without node columns; give {self.name} a subquery of (node, value).")
            return self._numbers(graph.node_column(self.text))
        rows = self._rows_for(snapshot) if "snapshot" in self.rows.column_names else self.rows
        if self.kind is Kind.TABLE:
            return rows
        return self._nodes(rows, graph) if self.kind is Kind.NODES else self._values(rows, graph, monitor)

    def _rows_for(self, snapshot: str) -> pa.Table:
        labels = self._as_text(self.rows["snapshot"], "snapshots")
        rows = self.rows.drop_columns("snapshot")
        held = labels.unique().to_pylist()
        # A set of nodes or a fit is often meant for another snapshot than its own; a node's data seldom is.
        is_node_data = self.per_node or (self.kind is Kind.TABLE and "node" in rows.column_names)
        if is_node_data and snapshot != "all" and snapshot not in held and not self._has_noted_labels:
            self._note_labels(snapshot, sorted(filter(None, held)))
        if len(held) > 1 and snapshot == "all" and "all" not in held and self.kind is not Kind.NODES:
            raise UsageError(
                f"{self.name} has rows for several snapshots ({listing(sorted(filter(None, held)), 3)}), but the graph is "
                "all of them merged; give it one snapshot's rows, or merge them in a subquery without the column snapshot."
            )
        if len(held) > 1 and (snapshot != "all" or self.kind is not Kind.NODES):
            return rows.filter(pc.equal(labels, snapshot))
        return rows

    def _note_labels(self, snapshot: str, held: list[str]) -> None:
        self._has_noted_labels = True
        if len(held) > 1:
            self._monitor.note(f"{self.name} has no rows for snapshot {snapshot}; its labels are {listing(held, 3)}.")
        elif held and held != ["all"]:
            self._monitor.note(f"{self.name} holds only snapshot {held[0]}, whose rows are used for every snapshot.")

    def _node_column(self, rows: pa.Table) -> int:
        return rows.column_names.index("node") if "node" in rows.column_names else 0

    def _as_text(self, column: pa.ChunkedArray, what: str) -> pa.ChunkedArray:
        try:
            return column.cast(pa.string())
        except pa.ArrowException:
            fix = "unnest them" if _is_list(column.type) else "pick one field, or cast them to text"
            raise UsageError(f"The {what} of {self.name} must be text or numbers, not {column.type}; {fix}.") from None

    def _as_ids(self, column: pa.ChunkedArray, graph: Network) -> pa.ChunkedArray:
        """Return a column as ids.

        The DECIMAL 1.00 is the node '1', as at ingest, unless the graph has a node that is written so.
        """
        names = self._as_text(column, "nodes")
        if not (pa.types.is_decimal(column.type) or self._has_fractional_types):
            return names
        plain = pc.replace_substring_regex(names, r"^(-?\d+)(?:\.0+|(\.\d*[1-9])0+)$", r"\1\2")
        return pc.if_else(pa.array(graph.numbers(names) >= 0), names, plain)

    def _nodes(self, rows: pa.Table, graph: Network) -> Ints:
        if not rows.num_columns:
            raise UsageError(f"{self.name} has no column of nodes; select one beside snapshot.")
        column = rows.column(self._node_column(rows))
        while _is_list(column.type):
            column = pc.list_flatten(column)
        names = self._as_ids(column, graph).to_pylist()
        if None in names:
            raise UsageError(f"{self.name} holds NULL, which is no node; filter it out.")
        if self.text and "," in self.text and graph.names.index(self.text).as_py() < 0:
            names = self.text.split(",")  # a list typed at the command line, unless a node has this very name
        numbers = graph.numbers(pa.array(names, pa.string()))
        self._asked.update(names)
        self._found.update(name for name, number in zip(names, numbers, strict=True) if number >= 0)
        return np.unique(numbers[numbers >= 0])

    def _values(self, rows: pa.Table, graph: Network, monitor: Monitor) -> Floats:
        if rows.num_columns < 2:
            raise UsageError(
                f"{self.name} needs two columns, a node and its value, but has {listing(rows.column_names)}."
            )
        key = self._node_column(rows)
        names = self._as_ids(rows.column(key), graph)
        place = 1 if key == 0 else 0
        if rows.column_names[place] == "rank":
            monitor.note(
                f"{self.name} takes its values from the column rank, so rank 1 has the lowest; "
                "select node, -rank to give it the highest."
            )
        numbers = graph.numbers(names)
        values = self._numbers(rows.column(place))
        known = numbers >= 0
        if len(known) and not known.any():
            raise GraphDBError(
                f"No node of {self.name} is in the graph ({listing(names[:3].to_pylist())}); check its ids."
            )
        if not known.all():
            monitor.note(f"{self.name} has values for nodes that are not in the graph; they are left out.")
        numbers = numbers[known]
        values = values[known]
        if self.kind is Kind.NODE_MEANS:
            return _means(graph, numbers, values)
        result = np.full(graph.n, np.nan)
        result[numbers] = values
        differs = (result[numbers] != values) & ~(np.isnan(values) & np.isnan(result[numbers]))
        if differs.any():
            node = graph.name(numbers[differs].min())
            raise GraphDBError(f"{self.name} gives node {node!r} more than one value; group its rows by node.")
        return result

    def _numbers(self, column: Any) -> Floats:
        try:
            return np.array(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        except pa.ArrowException:
            if column.type != pa.string():
                raise UsageError(f"The values of {self.name} must be numbers, not {column.type}; cast them.") from None
        words = pc.utf8_lower(pc.utf8_trim_whitespace(column))
        if others := [word for word in words.drop_null().unique().to_pylist() if word not in _YES + _NO]:
            other = next((word for word in others if not word.replace(".", "").isdigit()), others[0])
            raise UsageError(
                f"The values of {self.name} must be numbers or yes and no, but one is {other[:40]!r}; "
                "give a subquery that turns them into numbers."
            )
        return np.where(np.array(words.is_null()), np.nan, np.array(pc.is_in(words, value_set=pa.array(_YES)), float))

    @property
    def has_found_any(self) -> bool:
        """Whether any of its nodes was in a snapshot that has been resolved."""
        return bool(self._found)

    def require_found(self, where: str, also: str = "") -> None:
        """Refuse typed names that were in none of the snapshots seen so far. A subquery's are counted in a note."""
        if not (missing := sorted(self._asked - self._found)):
            return
        verb = "is" if len(missing) == 1 else "are"
        if self._is_typed:
            raise GraphDBError(f"{listing(missing)} in {self.name} {verb} not in {where}; check the spelling{also}.")
        if not self._found:
            raise GraphDBError(
                f"{listing(missing)} in {self.name} {verb} not in {where}, which leaves no node; "
                "check the subquery's column and conditions."
            )
        self._monitor.note(
            f"{len(missing):,} of the {len(self._asked):,} nodes in {self.name} {verb} not in {where}, "
            f"and {verb} left out: {listing(missing, 3)}."
        )
        self._asked = set(self._found)  # so that they are counted once


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and not pa.types.is_map(kind)


def _flattened(value: Any) -> list[Any]:
    items: list[Any] = []
    for item in value if isinstance(value, Iterable) and not isinstance(value, str) else [value]:
        items += _flattened(item) if isinstance(item, list) else [item]
    return items


def _means(graph: Network, numbers: Ints, values: Floats) -> Floats:
    order = np.lexsort((values, numbers))  # so that the sums do not depend on the order of the rows
    order = order[~np.isnan(values[order])]
    with np.errstate(invalid="ignore"):
        return np.bincount(numbers[order], values[order], graph.n) / np.bincount(numbers[order], minlength=graph.n)


def resolve_all(lookups: Mapping[str, Lookup], graph: Network, snapshot: str, monitor: Monitor) -> dict[str, Any]:
    """Resolve each of the arguments for one snapshot."""
    return {name: lookup.resolve(graph, snapshot, monitor) for name, lookup in lookups.items()}
