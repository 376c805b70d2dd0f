"""What graph formats have in common: a list of nodes and a list of edges, each with attributes."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from graphdb.ingest.options import IngestOptions
from graphdb.ingest.workspace import Malformed, Raw, Workspace, by_column, from_columns
from graphdb.runtime.errors import GraphDBError, UsageError, suggest

Attributes = dict[str, Any]
MAX_DECLARED_NODES = 50_000_000
MAX_MADE_EDGES = 20_000_000
"""These two limits bound what a few bytes can ask for: a count of nodes, a product of groups, a long spell."""
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass
class ParsedGraph:
    """The nodes and edges that a parser has found, before they become rows. `description` names the format."""

    description: str
    directed: bool = False
    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[tuple[str | None, str | None, Attributes, bool | None]] = field(default_factory=list)
    """Source, target, attributes, and whether this edge is directed if it says so itself."""
    keeps_ids: bool = False
    """Whether the ids are the nodes' real names, even if they are numbers."""
    notes: list[str] = field(default_factory=list)
    implied: dict[str, Any] = field(default_factory=dict)
    """Further options that the file settles."""

    def add_node(self, key: Any, attributes: Attributes) -> None:
        """Add a node, or more attributes to a known one. Attributes that contradict earlier ones are an error."""
        if key is None:
            raise Malformed("a node has no id")
        known = self.nodes.setdefault(str(key), {})
        if any(known.get(name, value) != value for name, value in attributes.items() if known):
            raise Malformed(f"node {key} is listed twice, with different attributes")
        known.update(attributes)

    def add_edge(self, source: Any, target: Any, attributes: Attributes, directed: bool | None = None) -> None:
        """Add an edge. If `directed` is None, the edge is as directed as the graph."""
        ends = [None if end is None else str(end) for end in (source, target)]
        self.edges.append((ends[0], ends[1], attributes, directed))


def as_number(token: str) -> Any:
    """Return the token as an int or a float, or unchanged if it is no number."""
    if not NUMBER.fullmatch(token):
        return token
    return int(token) if token.lstrip("+-").isdigit() else float(token)


def declared_nodes(count: int) -> range:
    """Return the numbers 1 to `count`, unless the file declares more nodes than the limit."""
    if count > MAX_DECLARED_NODES:
        raise Malformed(f"it declares {count:,} nodes, and the limit for this format is {MAX_DECLARED_NODES:,}")
    return range(1, count + 1)


def from_network(work: Workspace, name: str, network: ParsedGraph, options: IngestOptions) -> Raw:
    """Turn a parsed graph into raw rows of edges, with its nodes as a second table.

    Where directed and undirected edges are mixed, each undirected one gets a row in both directions.
    """
    if not network.nodes and not network.edges:
        raise GraphDBError(f"{name} has no nodes and no edges; check the export that made it.")
    directions = {network.directed if directed is None else directed for *_, directed in network.edges} or {
        network.directed
    }
    names = _node_names(network, options.id)
    edges = []
    for source, target, attributes, directed in network.edges:
        row = _with_keys({"source": names.get(source, source), "target": names.get(target, target)}, attributes)
        edges.append(row)
        one_way = network.directed if directed is None else directed
        if len(directions) > 1 and options.directed is not False and not one_way and source != target:
            edges.append(row | {"source": row["target"], "target": row["source"]})
    if len(directions) > 1 and options.directed is not False:
        network.notes.append("it mixes directed and undirected edges, so the undirected ones are stored both ways")
    columns = by_column(edges, ["source", "target"])
    implied: dict[str, Any] = {"source": "1", "target": "2", "directed": any(directions), **network.implied}
    for weight in ("weight", "Weight", "value"):
        if weight in columns and all(isinstance(value, int | float | None) for value in columns[weight]):
            if weight == "value" and not all(math.isfinite(value or 0) for value in columns[weight]):
                network.notes.append("some edges' values are infinite, so value is kept as an attribute, not as weight")
            else:
                implied |= {"weight": weight, "missing_weight": 1.0}
            break
    details: dict[str, Any] = {"is_text": False, "notes": network.notes}
    raw = from_columns(work, name, columns, network.description, unit="edge", implied=implied, **details)
    nodes = [
        _with_keys({"node": names.get(key, key)}, ({"id": key} if names else {}) | attributes)
        for key, attributes in network.nodes.items()
    ]
    raw.nodes = from_columns(work, name, by_column(nodes, ["node"]), network.description, unit="node", is_text=False)
    return raw


def _with_keys(keys: Attributes, attributes: Attributes) -> Attributes:
    """Return the keys followed by the attributes. An attribute that is named like a key gets the suffix `_1`."""
    return keys | {f"{name}_1" if name in keys else name: value for name, value in attributes.items()}


def _node_names(network: ParsedGraph, wanted: str | None) -> dict[str | None, str]:
    """Return a name for each node's id, or nothing if the ids stay.

    The names come from the attribute `wanted`. Without it, ids that are mere numbers give way to a label or name
    attribute that tells nearly all nodes apart.
    """
    known = sorted({name for attributes in network.nodes.values() for name in attributes})
    if wanted and wanted not in (*known, "id"):
        raise UsageError(f"The nodes have no attribute {wanted!r}; {suggest(wanted, [*known, 'id'])}")
    numbered = not network.keeps_ids and all(re.fullmatch(r"[nv]?\d+(\.0)?", key) for key in network.nodes)
    candidates = [wanted] if wanted else [name for one in ("name", "label") for name in known if name.lower() == one]
    if not (wanted in known or (numbered and not wanted)):
        return {}
    for attribute in candidates:
        labels = {key: str(values.get(attribute, "")).strip() for key, values in network.nodes.items()}
        if not wanted and (len(set(labels.values()) - {""}) < 0.9 * len(labels) or [*labels] == [*labels.values()]):
            continue
        names: dict[str | None, str] = {}
        taken = set(labels.values())
        uses = Counter[str]()
        for key, label in labels.items():
            name = base = label or key
            uses[base] += 1
            if uses[base] > 1 or (not label and base in taken):
                while name in taken:
                    name = f"{base} ({max(uses[base], 2)})"
                    if name in taken:
                        uses[base] += 1
            taken.add(names.setdefault(key, name))
        renamed = sum(names[key] != label for key, label in labels.items())
        network.notes.append(
            f"nodes are named by their {attribute} (--id id keeps the numbers)"
            + (f", with a number added to {renamed:,} that repeat or lack one" if renamed else "")
        )
        return names
    return {}
