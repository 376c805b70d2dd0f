"""Names beside the ids in printed rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from graphdb.result import Result
from graphdb.storage.names import literal, quote
from graphdb.storage.stored_graph import table_name

if TYPE_CHECKING:
    from graphdb.public.interface import Database

_NAME_COLUMNS = {"node": "name", "source": "source_name", "target": "target_name", "other": "other_name"}


def with_names(database: Database, graph: str | None, rows: Result) -> Result:
    """Return the rows with a column of names after each column of node ids.

    They stay as they are unless the graph's nodes have a column `name` that differs from their ids.
    """
    columns = [one for one in rows.columns if one in _NAME_COLUMNS and _NAME_COLUMNS[one] not in rows.columns]
    if not graph or not columns or not len(rows) or not graph.isidentifier():
        return rows
    name_column_query = (
        f"""SELECT 1 FROM pragma_table_info({literal(table_name(graph, "nodes"))}) WHERE lower(name) = 'name'"""
    )
    graph_query = f"SELECT 1 FROM graphdb_graphs WHERE lower(graph) = lower({literal(graph)})"
    if not (len(database.sql(graph_query)) and len(database.sql(name_column_query))):
        return rows
    import pyarrow as pa

    ids = ", ".join(literal(str(one)) for column in columns for one in rows.table[column].unique().to_pylist())
    query = f"SELECT node, name::VARCHAR FROM {quote(table_name(graph, 'nodes'))} WHERE node IN ({ids}) AND name::VARCHAR <> node"
    names = dict(database.sql(query).fetchall())
    table = rows.table
    if not names:
        return Result(table)
    for column in columns:
        values = pa.array([names.get(one) for one in table[column].to_pylist()], pa.string())
        table = table.add_column(table.column_names.index(column) + 1, _NAME_COLUMNS[column], values)
    return Result(table)
