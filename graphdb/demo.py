"""The demo: a few graphs, and questions with the SQL that answers them."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from graphdb.graph import graph_tool
from graphdb.runtime.errors import GraphDBError
from graphdb.sql import worked_queries
from graphdb.storage.names import literal

if TYPE_CHECKING:
    from graphdb.public.interface import Database

_MARK = "made by graphdb demo"


def load_graphs(db: Database) -> Iterator[str]:
    """Load each graph that an earlier demo has not, and yield a line about it."""
    loaders: dict[str, tuple[str, Any]]
    if graph_tool.available():
        loaders = {
            "karate": ("Zachary's karate club", _karate),
            "network": ("Enron's e-mail contacts (Klimt and Yang 2004)", _enron),
            "authors": ("co-authors in condensed-matter physics (Newman 2001)", _physicists),
        }
    else:
        yield "graph-tool is not installed, so generated graphs stand in for its real networks."
        loaders = {
            "karate": _generated("preferential_attachment", nodes=34, degree=4),
            "network": _generated("lfr", nodes=5000),
            "authors": _generated("coauthorship"),
        }
    loaders["payments"] = _generated("payments")
    for graph, (about, load) in loaders.items():
        if graph not in [row[0].lower() for row in db.graphs()]:
            with db.atomic():
                load(db, graph)
                db.sql(f"COMMENT ON TABLE {graph}_nodes IS {literal(f'{about}; {_MARK}')}")
        comment = db.sql(
            "SELECT comment FROM duckdb_tables() WHERE lower(table_name) = ?", [f"{graph}_nodes"]
        ).fetchone()
        if not comment or not (comment[0] or "").endswith(_MARK):
            raise GraphDBError(f"The database has a graph {graph} of your own; give the demo another file with --db.")
        nodes, edges = db.sql(f"SELECT (SELECT count(*) FROM {graph}_nodes), count(*) FROM {graph}_edges").fetchall()[0]
        yield f"{graph}: {comment[0].removesuffix(f'; {_MARK}')}, {nodes:,} nodes and {edges:,} edges."


def questions() -> list[tuple[str, str]]:
    """Return each of the demo's questions with the SQL that answers it."""
    return list(worked_queries("demo").values())


def write_report(db: Database) -> str:
    """Write the co-authors' report beside the database and named after it, and return its path."""
    return db.report("authors", f"{os.path.splitext(db.path)[0] if os.path.isfile(db.path) else 'graphdb'}-demo.html")


def _generated(model: str, **options: Any) -> tuple[str, Any]:
    return f"generated data ({model})", lambda db, graph: db.generate(model, graph, **options)


def _karate(db: Database, graph: str) -> None:
    ends = graph_tool.module("collection").data["karate"].get_edges() + 1  # the literature counts members from 1
    db.ingest({"source": ends[:, 0], "target": ends[:, 1]}, graph=graph)


def _enron(db: Database, graph: str) -> None:
    db.ingest("collection:email-Enron", graph=graph)


def _physicists(db: Database, graph: str) -> None:
    for year, name in (("1999", "cond-mat"), ("2003", "cond-mat-2003"), ("2005", "cond-mat-2005")):
        # Weights are left out, since the last network has infinite ones.
        network = graph_tool.module("collection").data[name].copy()
        del network.edge_properties["value"]
        db.ingest(network, graph=graph, snapshot=year)
