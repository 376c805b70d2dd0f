"""JSON and JSON Lines: records, or a graph as nodes and links. Numbers stay text, so that no id is rounded."""

from __future__ import annotations

import json
from typing import Any

from graphdb.ingest.columns import words
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.bibliography import People, mark_as_papers
from graphdb.ingest.sources.formats.json_papers import authors_field, has_person_fields, person, standard_columns
from graphdb.ingest.sources.formats.network import ParsedGraph, from_network
from graphdb.ingest.workspace import Malformed, NumberText, Raw, Workspace, as_float, by_column, from_columns
from graphdb.runtime.errors import GraphDBError, listing

_decoder = json.JSONDecoder(parse_int=str, parse_float=NumberText, parse_constant=lambda _: None)


def read_json(work: Workspace, file: File, options: IngestOptions) -> Raw:
    """Read JSON or JSON Lines as a row for each record, or as a graph if it holds nodes and links."""
    text = file.text()
    try:
        document = _decoder.decode(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" and file.suffix not in (".jsonl", ".ndjson"):
            raise GraphDBError(
                f"Line {error.lineno} of {file.name} is not valid JSON ({error.msg}); correct it."
            ) from None
        lines = {number: line for number, line in enumerate(text.split("\n"), start=1) if line.strip()}
        return _records(work, file, [_parse_line(line) for line in lines.values()], [*lines], options)
    if (
        isinstance(document, dict)
        and isinstance(document.get("message"), dict)
        and document["message"].keys() & {"items", "DOI"}
    ):
        document = document["message"].get("items", [document["message"]])  # Crossref's wrapping
    if isinstance(document, dict):
        graph = document.get("elements", document)  # Cytoscape's wrapping
        if isinstance(graph, dict) and (("nodes" in graph and {"links", "edges"} & graph.keys()) or _has_pairs(graph)):
            return from_network(work, file.name, node_link(json.loads(text)), options)
        lists = [
            value for value in document.values() if isinstance(value, list) and value and isinstance(value[0], dict)
        ]
        is_record = file.suffix in (".jsonl", ".ndjson") or options.members in document or authors_field([document])
        document = lists[0] if len(lists) == 1 and not is_record else [document]
    if not isinstance(document, list):
        raise Malformed("it holds no list of records")
    return _records(work, file, document, None, options)


def _parse_line(line: str) -> Any:
    try:
        return _decoder.decode(line)
    except json.JSONDecodeError:
        return line


def _records(work: Workspace, file: File, items: list[Any], lines: list[int] | None, options: IngestOptions) -> Raw:
    problems = [None if isinstance(item, dict | list) else "is not a JSON object" for item in items]
    authors = None if options.source or options.nodes else authors_field(items)
    people = People(options)
    members = words.plain(options.members or authors or "")
    columns = by_column([_flatten(item, members, people) for item in items])
    has_times = words.first_match(words.TIME, [*columns]) is not None
    for name, values in by_column([standard_columns(item) for item in items] if authors else []).items():
        columns[next((own for own in columns if own.lower() == name), name)] = values
    if not columns:
        raise Malformed("it holds no records")
    for name, values in columns.items():
        if any(isinstance(value, list) for value in values):
            columns[name] = [[value] if isinstance(value, str) else value for value in values]
    first = next(iter(columns.values()))
    for i in (i for i, problem in enumerate(problems) if problem):  # so that the rejects table shows the line
        first[i] = [str(items[i])] if any(isinstance(value, list) for value in first[:100]) else str(items[i])
    description, unit = ("JSON Lines", "line") if lines else ("JSON", "record")
    has_header = not any(isinstance(item, list) for item in items[:1])
    raw = from_columns(work, file.name, columns, description, lines, problems, unit=unit, has_header=has_header)
    raw.exact_numbers = lambda index: [as_float(value) for value in [*columns.values()][index]]
    people.tell(work, raw)
    if authors:
        mark_as_papers(raw, authors, options, has_times)
    return raw


def _flatten(item: Any, members: str, people: People, prefix: str = "") -> dict[str, Any]:
    """Return a record as one row, in which the field `b` inside `a` is the column `a_b`."""
    if isinstance(item, list):
        item = {f"column{i}": value for i, value in enumerate(item, start=1)}
    if not isinstance(item, dict):
        return {}
    flat: dict[str, Any] = {}
    for name, value in item.items():
        if name == "abstract_inverted_index":  # OpenAlex's would make a column of each word
            continue
        if isinstance(value, dict):
            flat |= _flatten(value, members, people, f"{prefix}{name}_")
        elif not isinstance(value, list):
            flat[prefix + name] = _text(value)
        elif members and words.plain(prefix + name) == members:
            flat[prefix + name] = [_member(one, people) for one in value]
        else:
            flat[prefix + name] = [
                _text(next(filter(None, person(one)), one) if isinstance(one, dict) else one) for one in value
            ]
    return flat


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _member(value: Any, people: People) -> str | None:
    if not isinstance(value, dict):
        return _text(value)
    name, identifier = person(value)
    if not (name or identifier) and value and not has_person_fields(value):
        raise GraphDBError(
            f"A member has no name or id, only {listing([*value])}; pick a field in a query, and load it with --from-sql."
        )
    return people.node(_text(name), _text(identifier))


def _has_pairs(graph: dict[str, Any]) -> bool:
    edges = graph.get("edges") or graph.get("links")
    return isinstance(edges, list) and isinstance(edges[0], list)


def node_link(document: dict[str, Any]) -> ParsedGraph:
    """Parse a graph as NetworkX, D3, Cytoscape, graphology and vis.js write it, or one with edges as pairs."""
    settings = document.get("options") if isinstance(document.get("options"), dict) else None
    directed = document.get("directed") or (settings and settings.get("type") in ("directed", "mixed"))
    network = ParsedGraph("node-link JSON", bool(directed), keeps_ids=bool(document.get("keeps_ids")))
    graph = document.get("elements", document)
    nodes = graph.get("nodes", [])
    links = graph["links" if "links" in graph else "edges"]
    if not isinstance(nodes, list | dict) or not isinstance(links, list):
        raise Malformed("its nodes and edges are not lists")
    for position, item in nodes.items() if isinstance(nodes, dict) else enumerate(nodes):
        node = _fields(item) if isinstance(item, dict) else {"id": item}
        is_keyed = "id" not in node and isinstance(item, dict) and item.keys() <= {"key", "attributes"}
        network.add_node(
            item.get("key", position) if is_keyed else node.pop("id", position),
            item.get("attributes", {}) if is_keyed else node,
        )
    for item in links:
        link = _pair(item) if isinstance(item, list) else _fields(item)
        ends = ("from", "to") if "from" in link and "source" not in link else ("source", "target")
        source, target = (link.pop(end, None) for end in ends)
        network.add_edge(source, target, link, False if link.pop("undirected", False) is True else None)
    if all(one.isdecimal() for edge in network.edges for one in edge[:2] if one) and not any(
        map(str.isdecimal, network.nodes)
    ):
        _name_ends_by_position(network)
    return network


def _fields(item: Any) -> dict[str, Any]:
    if not isinstance(item, dict):
        raise Malformed(f"{str(item)[:30]!r} is no edge")
    fields = dict(item["data"] if isinstance(item.get("data"), dict) else item)
    return (fields.pop("attributes") | fields) if isinstance(fields.get("attributes"), dict) else fields


def _pair(item: list[Any]) -> dict[str, Any]:
    if not 2 <= len(item) <= 3:
        raise Malformed(f"the edge {str(item)[:30]} is not two nodes, and perhaps a weight")
    more: dict[str, Any] = {}
    if len(item) == 3:
        more = item[2] if isinstance(item[2], dict) else {"weight": item[2]}
    return more | {"source": item[0], "target": item[1]}


def _name_ends_by_position(network: ParsedGraph) -> None:
    """Replace the edges' ends by the nodes at those positions, since D3's links count the nodes from 0."""
    names: dict[str | None, str] = {str(position): node for position, node in enumerate(network.nodes)}
    network.edges = [(names.get(u, u), names.get(v, v), *rest) for u, v, *rest in network.edges]  # type: ignore[misc]
