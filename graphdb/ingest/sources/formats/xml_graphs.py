"""GraphML and GEXF. The parser refuses entity declarations, so a file can reach no other file and no network."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.network import Attributes, ParsedGraph
from graphdb.ingest.sources.formats.spells import Timing, cut_into_periods, spell_of, spells_in
from graphdb.ingest.workspace import Malformed

CREATOR = "graphdb"
"""Marks our own exports, whose ids are the nodes' names."""

Declared = dict[tuple[str, str], tuple[str, str, Any]]
"""Maps ('node' or 'edge', key) to an attribute's name, type and default."""


def parse_graphml(file: File) -> ParsedGraph:
    """Parse a GraphML file. Several graphs are merged, and hyperedges are refused."""
    network = ParsedGraph("GraphML")
    declared = Declared()
    graphs = 0
    for event, tag, element in _walk(file):
        if event == "start":
            if tag == "graph" and (graphs := graphs + 1) == 1:
                network.directed = element.get("edgedefault", "directed") == "directed"
                network.keeps_ids = element.get("id") == CREATOR
        elif tag == "key":
            owner = element.get("for", "all")
            for kind in ("node", "edge") if owner == "all" else (owner,):
                _declare(declared, kind, element, element.get("attr.name"), element.get("attr.type"))
        elif tag in ("node", "edge"):
            data = [child for child in element if _tag(child) == "data"]
            attributes = _attributes(
                declared, tag, {one.get("key", ""): one.text or "" for one in data if not len(one)}
            )
            drawn = (inner.text for one in data for inner in one.iter() if _tag(inner) == "NodeLabel" and inner.text)
            if label := next(drawn, None):  # yEd keeps labels inside its drawing instructions
                attributes.setdefault("label", label)
            _add(network, tag, element, attributes, {"true": True, "false": False}.get(element.get("directed", "")))
        elif tag == "hyperedge":
            raise Malformed("it has hyperedges, which graphdb takes only as rows with --members")
    if graphs > 1:
        network.notes.append(f"its {graphs} graphs are merged")
    return network


def parse_gexf(file: File, options: IngestOptions) -> ParsedGraph:
    """Parse a GEXF file. If the options ask for snapshots, a dynamic graph's edges get a row for each period."""
    network = ParsedGraph("GEXF")
    declared = Declared()
    owner = "node"
    wants_periods = options.time in (None, "time") and (options.every or options.snapshot_column == "time")
    timings: list[Timing] | None = None
    for event, tag, element in _walk(file):
        if event == "start":
            if tag == "graph":
                network.directed = element.get("defaultedgetype") == "directed"
                if element.get("mode") == "dynamic" and wants_periods:
                    timings = []
                elif element.get("mode") == "dynamic":
                    network.notes.append(
                        "it is dynamic: each attribute's last value is kept, and an edge's start and end; --every "
                        "makes snapshots of its spells, as does --snapshot-column time where they are numbered"
                    )
            elif tag == "attributes":
                owner = element.get("class", "node")
        elif tag == "creator":
            network.keeps_ids = element.text == CREATOR
        elif tag == "attribute":
            _declare(declared, owner, element, element.get("title"), element.get("type"))
        elif tag in ("node", "edge"):
            values = [value for child in element if _tag(child) == "attvalues" for value in child]
            own: Attributes = {
                name: element.get(name) for name in ("label", "start", "end", "timestamp") if element.get(name)
            }
            if "weight" in element.attrib:
                own["weight"] = _typed(element.attrib["weight"], "double")
            if timings is not None and tag == "edge":
                timings.append(_timing(element, values, declared))
                own = {name: value for name, value in own.items() if name in ("label", "weight")}
                values = [value for value in values if spell_of(value.attrib) == (None, None)]
            given = {value.get("for") or value.get("id", ""): value.get("value", "") for value in values}
            directed = {"directed": True, "undirected": False, "mutual": False}.get(element.get("type", ""))
            _add(network, tag, element, own | _attributes(declared, tag, given), directed)
    if timings is not None:
        cut_into_periods(network, timings, options.every)
    return network


def _timing(edge: Element, values: list[Element], declared: Declared) -> Timing:
    timed = []
    for value in values:
        if (spell := spell_of(value.attrib)) != (None, None):
            key = value.get("for") or value.get("id", "")
            name, kind, _ = declared.get(("edge", key), (key, "double" if key == "weight" else "string", None))
            timed.append((spell, "weight" if name.lower() == "weight" else name, _typed(value.get("value", ""), kind)))
    spells = [spell_of(one.attrib) for one in edge.iter() if _tag(one) in ("spell", "slice")] + spells_in(edge.attrib)
    return Timing(spells or [spell_of(edge.attrib)], timed)


def _walk(file: File) -> Iterator[tuple[str, str, Element]]:
    try:
        with file.path.open(encoding="utf-8") as stream:
            while (first := stream.read(1)).isspace():  # blanks before the declaration are an error to the parser
                pass
            parser = ElementTree.DefusedXMLParser(encoding="utf-8")
            parser.feed(first)
            for event, element in ElementTree.iterparse(stream, ("start", "end"), parser):
                yield event, _tag(element), element
    except DefusedXmlException:
        raise Malformed("it declares XML entities, which graphdb does not expand") from None
    except ElementTree.ParseError as error:
        raise Malformed(f"line {error.position[0]} is not valid XML ({str(error).partition(':')[0]})") from None


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _declare(declared: Declared, owner: str, element: Element, name: str | None, kind: str | None) -> None:
    key = element.get("id", "")
    kind = kind or "string"
    default = next((_typed(child.text or "", kind) for child in element if _tag(child) == "default"), None)
    declared[owner, key] = (name or key, kind, default)


def _attributes(declared: Declared, owner: str, given: dict[str, str]) -> Attributes:
    values = {
        name: default for (kind, _), (name, _, default) in declared.items() if kind == owner and default is not None
    }
    for key, text in given.items():
        name, kind, _ = declared.get((owner, key), (key, "string", None))
        values[name] = _typed(text, kind)
    return values


def _typed(text: str, kind: str) -> Any:
    if kind == "boolean":
        return text.strip().lower() in ("true", "1")
    convert = {"int": int, "integer": int, "long": int, "float": float, "double": float}.get(kind)
    if convert is None:
        return text
    try:
        return convert(text) if text.strip() else None
    except ValueError:
        return text


def _add(network: ParsedGraph, tag: str, element: Element, attributes: Attributes, directed: bool | None) -> None:
    if tag == "node":
        if attributes.get("label") == element.get("id"):
            attributes.pop("label", None)
        network.add_node(element.get("id"), attributes)
    else:
        network.add_edge(element.get("source"), element.get("target"), attributes, directed)
    element.clear()
