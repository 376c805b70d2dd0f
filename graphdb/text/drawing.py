"""Rows of edges as the console's picture, for a notebook or a file."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from graphdb.runtime.errors import UsageError, suggest
from graphdb.text.pages import whole_page
from graphdb.text.typed import typed_rows

MOST_ROWS = 50_000


@dataclass(frozen=True, repr=False)
class Drawing:
    """A picture of a network, which a notebook shows by itself."""

    html: str
    """A whole page that needs no network."""

    def _repr_html_(self) -> str:
        # The sandbox keeps the page from the notebook's own, and the notebook's style from the page.
        style = "width: 100%; height: 720px; border: 0"
        sandbox = "allow-scripts allow-downloads"
        return (
            f'<iframe title="A network" sandbox="{sandbox}" style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'
        )

    def __repr__(self) -> str:
        return "<Drawing: a notebook shows it, and its .html is a page for a browser>"


def draw(edges: pa.Table, nodes: pa.Table | None, directed: bool, **traits: str | None) -> Drawing:
    """Return a drawing of at most `MOST_ROWS` edges, the heaviest if they have weights.

    Each of `traits` names the column of `nodes` that decides that trait of a node's look.
    """
    if not {"source", "target"} <= {*edges.column_names}:
        raise UsageError("A drawing needs the columns source and target; name them with AS.")
    if nodes is not None and "node" not in nodes.column_names:
        raise UsageError("The nodes of a drawing need a column node; name it with AS.")
    for trait, column in traits.items():
        if column and nodes is None:
            raise UsageError(f"{trait} names a column of the nodes; pass their rows as nodes=.")
        if column and nodes is not None and column not in nodes.column_names:
            raise UsageError(f"The nodes have no column {column!r}; {suggest(column, nodes.column_names)}")
    total = len(edges)
    if total > MOST_ROWS and "weight" in edges.column_names:
        edges = edges.sort_by([("weight", "descending")])
    edges = edges.slice(0, MOST_ROWS)
    if nodes is not None:
        ends = pa.concat_arrays([edges[end].cast(pa.string()).combine_chunks() for end in ("source", "target")])
        nodes = nodes.filter(pc.is_in(nodes["node"].cast(pa.string()), ends))
    content = {
        "edges": _typed(edges, "source", "target", "weight", "snapshot"),
        "nodes": None if nodes is None else _typed(nodes, "node", "name", "snapshot", *traits.values()),
        "total": total,
        "directed": directed,
        **traits,
    }
    return Drawing(whole_page("A network", '<main class="drawing"></main>', "drawing.js", content))


def _typed(table: pa.Table, *wanted: str | None) -> dict[str, Any]:
    """Return only the wanted columns as typed rows, since a notebook may be sent on with all that is in it."""
    table = table.select([at for at, name in enumerate(table.column_names) if name in wanted])
    return typed_rows(table.schema, zip(*(column.to_pylist() for column in table.columns), strict=True))
