"""GML, Matrix Market and NetworkX edge lists.

GML is parsed here: the readers of graph-tool and networkx reject real files with repeated edges, nested empty lists or
comments, and neither library is always installed.
"""

from __future__ import annotations

import ast
import html
import re
from collections.abc import Iterator
from io import BytesIO
from typing import Any

from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.network import ParsedGraph, as_number, declared_nodes
from graphdb.ingest.workspace import Malformed

_GML_TOKEN = re.compile(r'\s*(?:#[^\n]*|("[^"]*"|[\[\]]|[^\s\[\]"]+)|(\S))')

Pairs = list[tuple[str, Any]]


def parse_gml(file: File) -> ParsedGraph:
    """Parse a GML file of one graph. Nested attributes are dropped."""
    graphs = [value for key, value in _gml_tree(file.text()) if key.lower() == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise Malformed(f"it holds {len(graphs)} graphs, not one")
    network = ParsedGraph("GML")
    for key, value in graphs[0]:
        if key == "directed":
            network.directed = value == 1
        elif key in ("node", "edge") and isinstance(value, list):
            attributes = {name: item for name, item in value if not isinstance(item, list)}
            if key == "node":
                network.add_node(attributes.pop("id", None), attributes)
            else:
                network.add_edge(attributes.pop("source", None), attributes.pop("target", None), attributes)
    return network


def _gml_tree(text: str) -> Pairs:
    stack: list[Pairs] = [[]]
    key = None
    for match in _GML_TOKEN.finditer(text):
        token, stray = match.groups()
        if token is None and stray is None:
            continue
        if stray or (token == "[" and key is None) or (token == "]" and (key is not None or len(stack) == 1)):
            raise Malformed(f"line {text.count(chr(10), 0, match.end()) + 1} has an unexpected {token or stray}")
        if token == "]":
            stack.pop()
        elif key is None:
            key = token
        else:
            value: Any
            if token == "[":
                value = []
            elif token[0] == '"':
                value = html.unescape(token[1:-1])
            else:
                value = as_number(token)
            stack[-1].append((key, value))
            if isinstance(value, list):
                stack.append(value)
            key = None
    if len(stack) > 1 or key is not None:
        raise Malformed("it ends before its last bracket is closed")
    return stack[0]


def numbered_lines(file: File, comment: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the stripped text of each line that is neither blank nor starts with `comment`."""
    with file.path.open(encoding="utf-8") as stream:
        for number, line in enumerate(stream, start=1):
            if (text := line.strip()) and not text.startswith(comment):
                yield number, text


def parse_matrix_market(file: File) -> ParsedGraph:
    """Parse a Matrix Market file. If the matrix is not square, its rows and columns are separate nodes."""
    from scipy import io, sparse

    banner, _, body = file.path.read_bytes().lstrip().replace(b"\r", b"\n").partition(b"\n")
    words = re.sub(rb"(?i)^%* ?MatrixMarket", b"", banner).lower().split()
    content = b" ".join([b"%%MatrixMarket", *words]) + b"\n" + re.sub(rb"\n\s*\n", b"\n", body).lstrip()
    rows, columns, _, _, field, symmetry = io.mminfo(BytesIO(content))
    if field == "complex":
        raise Malformed("its values are complex")
    square = rows == columns
    left, right = ("", "") if square else ("row:", "column:")
    network = ParsedGraph("Matrix Market", directed=square and symmetry != "symmetric")
    for prefix, count in {left: rows, right: columns}.items():
        for node in declared_nodes(count):
            network.add_node(f"{prefix}{node}", {"side": prefix[:-1]} if prefix else {})
    matrix = sparse.coo_matrix(io.mmread(BytesIO(content)))
    for i, j, value in zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True):
        if symmetry != "symmetric" or i >= j:
            network.add_edge(f"{left}{i + 1}", f"{right}{j + 1}", {} if field == "pattern" else {"weight": value})
    if not square:
        network.notes.append("it is not square, so rows and columns are separate nodes")
    return network


def parse_edge_list(file: File) -> ParsedGraph:
    """Parse a NetworkX edge list, whose lines hold two nodes and perhaps a dictionary of attributes."""
    network = ParsedGraph("a NetworkX edge list")
    for number, line in numbered_lines(file, "#"):
        ends, brace, rest = line.partition("{")
        try:
            source, target = ends.split() if len(ends.split()) == 2 else re.split(r"[,;\t]", ends.rstrip(",;\t "))
            # numpy 2 writes its numbers as np.float64(0.5).
            written = re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", brace + rest)
            attributes = dict(ast.literal_eval(written)) if rest not in ("", "}") else {}
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            raise Malformed(f"line {number} ({line[:40]!r}) is not two nodes and a dictionary") from None
        network.add_edge(
            source.rstrip(",;"), target.rstrip(",;"), {str(name): value for name, value in attributes.items()}
        )
    return network
