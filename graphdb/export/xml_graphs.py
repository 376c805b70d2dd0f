"""GraphML and GEXF, written row by row."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.sax.saxutils import escape

import pyarrow as pa

from graphdb.ingest.sources.formats.xml_graphs import CREATOR
from graphdb.result import Result
from graphdb.runtime.errors import GraphDBError

_ESCAPES = {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def graphml(nodes: pa.Table, edges: pa.Table, directed: bool) -> Iterator[str]:
    """Yield a GraphML file in pieces.

    The nodes' first column is the id, and the edges' first two are source and target.
    """

    def data(prefix: str, values: list[Any]) -> str:
        return "".join(f'<data key="{prefix}{i}">{_text(x)}</data>' for i, x in enumerate(values) if x is not None)

    yield '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for owner, table, keys in (("node", nodes, 1), ("edge", edges, 2)):
        for i, field in enumerate(list(table.schema)[keys:]):
            yield f'<key id="{owner[0]}{i}" for="{owner}" attr.name="{_text(field.name)}" attr.type="{_type(field)}"/>\n'
    yield f'<graph id="{CREATOR}" edgedefault="{"directed" if directed else "undirected"}">\n'
    for node, *values in Result(nodes):
        yield f'<node id="{_text(node)}">{data("n", values)}</node>\n'
    for source, target, *values in Result(edges):
        yield f'<edge source="{_text(source)}" target="{_text(target)}">{data("e", values)}</edge>\n'
    yield "</graph>\n</graphml>\n"


def gexf(nodes: pa.Table, edges: pa.Table, directed: bool) -> Iterator[str]:
    """Yield a GEXF file in pieces.

    The nodes' first column is the id, and the edges' first three are source, target and weight.
    """

    def data(values: list[Any]) -> str:
        items = "".join(f'<attvalue for="{i}" value="{_text(x)}"/>' for i, x in enumerate(values) if x is not None)
        return f"<attvalues>{items}</attvalues>" if items else ""

    yield '<?xml version="1.0" encoding="UTF-8"?>\n<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield f"<meta><creator>{CREATOR}</creator></meta>\n"
    yield f'<graph mode="static" defaultedgetype="{"directed" if directed else "undirected"}">\n'
    for owner, table, keys in (("node", nodes, 1), ("edge", edges, 3)):
        yield f'<attributes class="{owner}">\n'
        for i, field in enumerate(list(table.schema)[keys:]):
            yield f'<attribute id="{i}" title="{_text(field.name)}" type="{_type(field)}"/>\n'
        yield "</attributes>\n"
    yield "<nodes>\n"
    for node, *values in Result(nodes):
        yield f'<node id="{_text(node)}" label="{_text(node)}">{data(values)}</node>\n'
    yield "</nodes>\n<edges>\n"
    for i, (source, target, weight, *values) in enumerate(Result(edges)):
        weighted = "" if weight is None else f' weight="{weight}"'
        yield f'<edge id="{i}" source="{_text(source)}" target="{_text(target)}"{weighted}>{data(values)}</edge>\n'
    yield "</edges>\n</graph>\n</gexf>\n"


def _type(field: pa.Field) -> str:
    if pa.types.is_floating(field.type) or pa.types.is_decimal(field.type):
        return "double"
    if pa.types.is_integer(field.type):
        return "long"
    return "boolean" if pa.types.is_boolean(field.type) else "string"


def _text(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if _FORBIDDEN.search(text):
        raise GraphDBError(f"XML cannot hold the control character in {text[:60]!r}; export as Parquet or CSV.")
    return escape(text, _ESCAPES)
