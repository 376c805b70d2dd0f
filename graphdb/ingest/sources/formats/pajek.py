"""Pajek networks and projects. A project's partitions and vectors become node columns."""

from __future__ import annotations

import re
from typing import Any

from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.network import NUMBER, Attributes, ParsedGraph, as_number, declared_nodes
from graphdb.ingest.sources.formats.text_graphs import numbered_lines
from graphdb.ingest.workspace import Malformed

_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_COLUMNS = ("*partition", "*vector", "*permutation")
_OTHER_OBJECTS = ("*cluster", "*hierarchy")


def parse_pajek(file: File) -> ParsedGraph:
    """Parse the first network of a Pajek file, with its partitions, vectors and permutations as node attributes."""
    network = ParsedGraph("Pajek")
    section = ""
    row = 0
    first_mode = 0
    columns: list[tuple[str, list[Any]]] = []
    owner = "network"  # what the next lines belong to: 'network', 'column' or 'nobody'
    for number, line in numbered_lines(file, "%"):
        cells = [quoted or bare for quoted, bare in _TOKEN.findall(line)]
        if line.startswith("*"):
            section = cells[0].lower()
            row = 0
            if section in _COLUMNS:
                name = re.sub(r"(?i)\.(clu|vec|per)\b.*", "", " ".join(cells[1:])).rpartition("\\")[2]
                owner = "column"
                columns.append((name or section[1:], []))
            elif section in _OTHER_OBJECTS or (section == "*network" and network.nodes):
                owner = "nobody"
                network.notes.append(f"the further {section[1:]} at line {number} is not read")
            elif section == "*network":
                owner = "network"
        try:
            if owner == "column" and not line.startswith("*"):
                columns[-1][1].extend(map(as_number, cells))
            elif owner != "network" or section in ("", "*network"):  # a note may stand before the nodes
                continue
            elif line.startswith("*"):
                if section == "*vertices":
                    first_mode = int(cells[2]) if len(cells) > 2 else 0
                    for node in declared_nodes(int(cells[1])):
                        network.add_node(node, {"side": 1 + (node > first_mode)} if first_mode else {})
            elif section == "*vertices":
                position = [float(cell) for cell in cells[2:4] if NUMBER.fullmatch(cell)]
                values = dict(zip(("label", "x", "y"), [*cells[1:2], *position], strict=False))
                network.nodes[_pajek_node(network, cells[0])].update(values)
            else:
                row += 1
                _pajek_edges(network, section, cells, row, first_mode)
        except Malformed:
            raise
        except (ValueError, IndexError):
            raise Malformed(f"line {number} ({line[:40]!r}) does not fit {section}") from None
    _add_columns(network, columns)
    return network


def _add_columns(network: ParsedGraph, columns: list[tuple[str, list[Any]]]) -> None:
    taken = {"label", "name", "x", "y", "side"}
    for name, values in columns:
        if len(values) != len(network.nodes):
            network.notes.append(f"{name} has {len(values):,} values for {len(network.nodes):,} nodes, and is not read")
            continue
        while name.lower() in taken:
            name += "_1"
        taken.add(name.lower())
        for attributes, value in zip(network.nodes.values(), values, strict=True):
            attributes[name] = value


def _pajek_node(network: ParsedGraph, cell: str | int) -> str:
    if (key := str(abs(int(cell)))) not in network.nodes:
        raise ValueError(cell)
    return key


def _pajek_edges(network: ParsedGraph, section: str, cells: list[str], row: int, first_mode: int) -> None:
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
