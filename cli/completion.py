"""What Tab offers in the user's shell. It creates no database, and offers nothing where it cannot look."""

from __future__ import annotations

import os

import typer

import graphdb


def procedure_names(incomplete: str) -> list[str]:
    """Return the names of the procedures that begin with what has been typed."""
    from graphdb.api.registry import all_procedures

    return [name for name in all_procedures() if name.startswith(incomplete)]


def graph_names(ctx: typer.Context, incomplete: str) -> list[str]:
    """Return the names of the graphs that begin with what has been typed."""
    from graphdb.remote.discovery import find_server
    from graphdb.storage.listings import peek_at_graph_names

    where = ctx.params.get("db") or os.environ.get("GRAPHDB_DB") or "graphdb.duckdb"
    try:
        server = graphdb.connect(where) if where.startswith(("http://", "https://")) else find_server(where)
        if server:
            with server:
                names = [name for (name,) in server.sql("SELECT graph FROM graphdb_graphs ORDER BY graph")]
        else:
            names = peek_at_graph_names(where)
    except graphdb.GraphDBError:
        return []
    return [name for name in names if name.startswith(incomplete)]
