"""A graph or records to a file, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.graph.array_files import Arrays, read_arrays, write_arrays
from graphdb.graph.files import GraphFiles
from graphdb.graph.graph import Graph
from graphdb.graph.records import Records


def save_graph(graph: Graph | Records, files: GraphFiles) -> None:
    arrays = {"names": _to_bytes(graph.names)}
    files.remove()
    if write_arrays(files.path, files.key, _take_apart(graph, "", arrays), arrays, files.most_bytes):
        graph.memo["files"] = files


def read_graph(files: GraphFiles) -> Graph | Records | None:
    if not (found := read_arrays(files.path, files.key)):
        return None
    facts, arrays = found
    names = _from_bytes(arrays["names"])
    graph: Graph | Records
    if "time" in arrays:
        ends = arrays["source"], arrays["target"]
        graph = Records(names, *ends, arrays["time"], facts["directed"], arrays.get("weights"))
    else:
        graph = _put_together(names, facts, "", arrays)
    graph.memo["files"] = files
    return graph


def _take_apart(graph: Graph | Records, prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Adds its arrays to `arrays`, and returns the rest."""
    arrays |= {f"{prefix}source": graph.source, f"{prefix}target": graph.target}
    if graph.weights is not None:
        arrays[f"{prefix}weights"] = graph.weights
    if isinstance(graph, Records):
        arrays["time"] = graph.time
        return {"directed": graph.directed}
    for kind, columns in (("edge", graph.edge_columns), ("node", graph.node_columns)):
        arrays |= {f"{prefix}{kind} {name}": _to_bytes(one) for name, one in columns.items() if one is not None}
    layers = {label: _take_apart(one, f"{i} ", arrays) for i, (label, one) in enumerate(graph.layers.items())}
    return {"directed": graph.directed, "edge": [*graph.edge_columns], "node": [*graph.node_columns], "layers": layers}


def _put_together(names: pa.Array, facts: Mapping[str, Any], prefix: str, arrays: Arrays) -> Graph:
    def columns(kind: str) -> dict[str, pa.Array | None]:
        stored = {name: arrays.get(f"{prefix}{kind} {name}") for name in facts[kind]}
        return {name: None if one is None else _from_bytes(one) for name, one in stored.items()}

    source = arrays[f"{prefix}source"]
    target = arrays[f"{prefix}target"]
    weights = arrays.get(f"{prefix}weights")
    layers = {
        label: _put_together(names, one, f"{i} ", arrays) for i, (label, one) in enumerate(facts["layers"].items())
    }
    return Graph(names, source, target, facts["directed"], weights, columns("edge"), columns("node"), layers)


def _to_bytes(array: pa.Array) -> Any:
    batch = pa.RecordBatch.from_arrays([array], ["values"])
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _from_bytes(content: Any) -> pa.Array:
    return pa.ipc.open_stream(pa.py_buffer(content)).read_next_batch().column(0)
