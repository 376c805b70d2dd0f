import re
from collections import namedtuple

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import strategies as st

from graphdb import GraphDBError
from graphdb.api import Context, Graph, Records, graph_tool
from graphdb.api.registry import find_procedure

needs_graph_tool = pytest.mark.skipif(not graph_tool.available(), reason="graph-tool is not installed")


def to_graph(g, weight=None):
    """Our graph of a networkx graph on the nodes 0..n-1."""
    edges = list(g.edges(data=True))
    weights = [data[weight] for *_, data in edges] if weight else None
    return Graph.from_edges(len(g), [e[0] for e in edges], [e[1] for e in edges], weights, g.is_directed())


def to_records(rows, directed=True, nodes=7):
    """From rows of (day, source, target, amount)."""
    rows = [(day, *((u, v) if directed else sorted((u, v))), amount) for day, u, v, amount in rows]
    day, source, target, amount = np.array(sorted(rows, key=lambda row: (*row[:3], -row[3])), int).reshape(-1, 4).T
    names = pa.array(map(str, range(nodes)))
    return Records(
        names, source.astype(np.int32), target.astype(np.int32), day * 86_400_000_000, directed, 1.0 * amount
    )


def call(procedure, graph, /, part=None, seed=0, **arguments):
    return find_procedure(procedure)(graph, Context(seed), **arguments).rows(part)


def rows_of(columns):
    """A procedure's columns as named rows."""
    row = namedtuple("Row", columns)
    return [row(*values) for values in zip(*(np.asarray(one).tolist() for one in columns.values()), strict=True)]


def random_graph(n, p, seed, directed=False):
    g = nx.gnp_random_graph(n, p, seed=seed, directed=directed)
    rng = np.random.default_rng(seed)
    for *_, data in g.edges(data=True):
        data["weight"] = float(rng.uniform(0.2, 3))
    return g


def graphs(max_nodes=25, directed=None):
    directions = st.booleans() if directed is None else st.just(directed)
    return st.builds(
        random_graph, st.integers(1, max_nodes), st.sampled_from([0, 0.08, 0.2, 0.5]), st.integers(0, 999), directions
    )


def in_order(scores):
    return [scores[node] for node in sorted(scores)]


def load(db, text, graph="g", **options):
    """Ingest edges written as 'a,b / b,c'."""
    return db.ingest([tuple(row.strip().split(",")) for row in text.split("/")], graph=graph, **options)


def mangled(text, rng):
    """With a few pieces cut, doubled or replaced."""
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        stop = start + rng.choice([0, 1, 1, 5, 40])
        text = text[:start] + rng.choice(["", 2 * text[start:stop], *'\n\t ,;:"{}[]<>=-*0x']) + text[stop:]
    return text.encode()


def loads_or_gets_a_sentence(db, file, **options):
    try:
        db.ingest(file, graph="mangled", replace=True, **options)
    except GraphDBError as error:
        assert not re.search("Error|object|index|NoneType|literal|unpack", str(error).replace("JSON object", "")), (
            file.read_bytes()
        )


def column(db, query, parameters=None):
    return [row[0] for row in db.sql(query, parameters)]


def edges_of(db, graph="g", columns="source, target"):
    return db.sql(f"SELECT {columns} FROM {graph}_edges ORDER BY ALL").fetchall()


def groups(rows, key="community"):
    """The node numbers under each id, in a form that compares."""
    found = {}
    for group, node in zip(rows[key].tolist(), rows["node"].tolist(), strict=True):
        found.setdefault(group, []).append(node)
    return sorted(map(sorted, found.values()))


PAY = {"directed": True, "weight": "amount", "time": "date", "every": "month"}
ENDLESS = "SELECT count(*) FROM range(100000000000000) WHERE hash(range) = 1"


def payments_file(write, rows, name="pay.csv"):
    """Rows are written as 'id,payer,payee,amount,date / ...'."""
    return write(f"id,payer,payee,amount,date / {rows}", name)


def everything(db, graph):
    """A graph's tables and catalog rows, in a form that compares with another graph's."""
    tables = column(db, "SELECT table_name FROM duckdb_tables() WHERE NOT temporary")
    found = {
        kind: db.sql(f"FROM {graph}_{kind} ORDER BY ALL").dicts()
        for kind in ("nodes", "edges", "records")
        if f"{graph}_{kind}" in tables
    }
    found["snapshots"] = db.sql(
        "SELECT * EXCLUDE (graph) FROM graphdb_snapshots WHERE graph = ? ORDER BY position", [graph]
    ).fetchall()
    found["isolated"] = db.sql(
        f"""SELECT snapshot, node FROM graphdb_isolated_nodes WHERE graph = ?
            EXCEPT SELECT snapshot, unnest([source, target]) FROM {graph}_edges ORDER BY ALL""",
        [graph],
    ).fetchall()
    return found
