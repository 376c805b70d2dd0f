"""GML, Pajek, Matrix Market and NetworkX edge lists.

The first two are parsed here: the readers of graph-tool and networkx reject real files with repeated edges, nested
empty lists or comments, and neither library is always installed.
"""

from __future__ import annotations

import ast
import html
import re
from collections.abc import Iterator
from typing import Any

from graphdb.ingest.files import File
from graphdb.ingest.formats.network import Attributes, Network

MAX_DECLARED_NODES = 50_000_000
_GML_TOKEN = re.compile(r'\s*(?:#[^\n]*|("[^"]*"|[\[\]]|[^\s\[\]"]+)|(\S))')
_PAJEK_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")

Pairs = list[tuple[str, Any]]


def parse_gml(file: File) -> Network:
    graphs = [value for key, value in _gml_tree(file.text()) if key.lower() == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs, not one")
    network = Network("GML")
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
            raise ValueError(f"line {text.count(chr(10), 0, match.end()) + 1} has an unexpected {token or stray}")
        if token == "]":
            stack.pop()
        elif key is None:
            key = token
        else:
            value = [] if token == "[" else html.unescape(token[1:-1]) if token[0] == '"' else _number(token)
            stack[-1].append((key, value))
            if isinstance(value, list):
                stack.append(value)
            key = None
    if len(stack) > 1 or key is not None:
        raise ValueError("it ends before its last bracket is closed")
    return stack[0]


def _number(token: str) -> Any:
    return token if not _NUMBER.fullmatch(token) else int(token) if token.lstrip("+-").isdigit() else float(token)


def _numbered_lines(file: File, comment: str) -> Iterator[tuple[int, str]]:
    with file.path.open(encoding="utf-8") as stream:
        for number, line in enumerate(stream, start=1):
            if (text := line.strip()) and not text.startswith(comment):
                yield number, text


def parse_pajek(file: File) -> Network:
    network, section, row, first_mode = Network("Pajek"), "", 0, 0
    for number, line in _numbered_lines(file, "%"):
        cells = [quoted or bare for quoted, bare in _PAJEK_TOKEN.findall(line)]
        try:
            if line.startswith("*"):
                section, row = cells[0].lower(), 0
                if section in ("*partition", "*vector", "*permutation", "*cluster") or (
                    section == "*network" and network.nodes
                ):
                    network.notes.append(f"what follows its first network, from line {number}, is not read")
                    break
                if section == "*vertices":
                    first_mode = int(cells[2]) if len(cells) > 2 else 0
                    for node in _declared(int(cells[1])):
                        network.add_node(node, {"side": 1 + (node > first_mode)} if first_mode else {})
            elif section == "*vertices":
                position = [float(cell) for cell in cells[2:4] if _NUMBER.fullmatch(cell)]
                values = dict(zip(("label", "x", "y"), [*cells[1:2], *position], strict=False))
                network.nodes[_pajek_node(network, cells[0])].update(values)
            else:
                row += 1
                _pajek_edges(network, section, cells, row, first_mode)
        except (ValueError, IndexError):
            raise ValueError(f"line {number} ({line[:40]!r}) does not fit {section or 'any section'}") from None
    return network


def _declared(count: int) -> range:
    if count > MAX_DECLARED_NODES:
        raise OverflowError(f"it declares {count:,} nodes, and the limit for this format is {MAX_DECLARED_NODES:,}")
    return range(1, count + 1)


def _pajek_node(network: Network, cell: str | int) -> str:
    if (key := str(abs(int(cell)))) not in network.nodes:
        raise ValueError(cell)
    return key


def _pajek_edges(network: Network, section: str, cells: list[str], row: int, first_mode: int) -> None:
    found: list[tuple[Any, Any, Attributes]]
    if section in ("*edges", "*arcs"):
        has_weight = len(cells) > 2 and not cells[2][:1].isalpha() and not cells[2].startswith("[")
        found = [(cells[0], cells[1], {"weight": float(cells[2])} if has_weight else {})]
    elif section in ("*edgeslist", "*arcslist"):
        found = [(cells[0], other, {}) for other in cells[1:]]
    elif section == "*matrix":
        found = [(row, i, {"weight": float(cell)}) for i, cell in enumerate(cells, first_mode + 1) if float(cell)]
    else:
        raise ValueError(section)
    directed = section.startswith("*arcs") or (section == "*matrix" and not first_mode)
    for source, target, attributes in found:
        network.add_edge(_pajek_node(network, source), _pajek_node(network, target), attributes, directed)


def parse_matrix_market(file: File) -> Network:
    from scipy import io, sparse

    with file.path.open("rb") as stream:
        rows, columns, _, _, field, symmetry = io.mminfo(stream)
    if field == "complex":
        raise ValueError("its values are complex")
    square = rows == columns
    left, right = ("", "") if square else ("row:", "column:")
    network = Network("Matrix Market", directed=square and symmetry != "symmetric")
    for prefix, count in {left: rows, right: columns}.items():
        for node in _declared(count):
            network.add_node(f"{prefix}{node}", {"side": prefix[:-1]} if prefix else {})
    with file.path.open("rb") as stream:
        matrix = sparse.coo_matrix(io.mmread(stream))
    for i, j, value in zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True):
        if symmetry != "symmetric" or i >= j:
            network.add_edge(f"{left}{i + 1}", f"{right}{j + 1}", {} if field == "pattern" else {"weight": value})
    if not square:
        network.notes.append("it is not square, so rows and columns are separate nodes")
    return network


def parse_edge_list(file: File) -> Network:
    network = Network("a NetworkX edge list")
    for number, line in _numbered_lines(file, "#"):
        ends, brace, rest = line.partition("{")
        try:
            source, target = ends.split() if len(ends.split()) == 2 else re.split(r"[,;\t]", ends.rstrip(",;\t "))
            # numpy 2 writes its numbers as np.float64(0.5).
            written = re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", brace + rest)
            attributes = dict(ast.literal_eval(written)) if rest not in ("", "}") else {}
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            raise ValueError(f"line {number} ({line[:40]!r}) is not two nodes and a dictionary") from None
        network.add_edge(
            source.rstrip(",;"), target.rstrip(",;"), {str(name): value for name, value in attributes.items()}
        )
    return network
