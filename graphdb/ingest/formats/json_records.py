"""JSON and JSON Lines: records, or a graph as nodes and links. Numbers stay text, so that no id is rounded."""

from __future__ import annotations

import json
from typing import Any

from graphdb.ingest.files import File
from graphdb.ingest.formats.network import Network, from_network
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.workspace import NumberText, Raw, Workspace, as_float, by_column, from_columns
from graphdb.runtime.errors import GraphDBError

_decoder = json.JSONDecoder(parse_int=str, parse_float=NumberText, parse_constant=lambda _: None)


def read_json(work: Workspace, file: File, options: IngestOptions) -> Raw:
    text = file.text()
    try:
        document = _decoder.decode(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" and file.suffix not in (".jsonl", ".ndjson"):
            raise GraphDBError(
                f"Line {error.lineno} of {file.name} is not valid JSON ({error.msg}); correct it."
            ) from None
        lines = {number: line for number, line in enumerate(text.split("\n"), start=1) if line.strip()}
        return _records(work, file, [_parse_line(line) for line in lines.values()], [*lines])
    if isinstance(document, dict):
        graph = document.get("elements", document)  # Cytoscape's wrapping
        if isinstance(graph, dict) and "nodes" in graph and ("links" in graph or "edges" in graph):
            return from_network(work, file.name, node_link(json.loads(text)), options)
        lists = [
            value for value in document.values() if isinstance(value, list) and value and isinstance(value[0], dict)
        ]
        is_record = file.suffix in (".jsonl", ".ndjson") or options.members in document
        document = lists[0] if len(lists) == 1 and not is_record else [document]
    if not isinstance(document, list):
        raise ValueError("it holds no list of records")
    return _records(work, file, document, None)


def _parse_line(line: str) -> Any:
    try:
        return _decoder.decode(line)
    except json.JSONDecodeError:
        return line


def _records(work: Workspace, file: File, items: list[Any], lines: list[int] | None) -> Raw:
    problems = [None if isinstance(item, dict | list) else "is not a JSON object" for item in items]
    columns = by_column([_flatten(item) for item in items])
    if not columns:
        raise ValueError("it holds no records")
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
    return raw


def _flatten(item: Any, prefix: str = "") -> dict[str, Any]:
    if isinstance(item, list):
        item = {f"column{i}": value for i, value in enumerate(item, start=1)}
    flat: dict[str, Any] = {}
    for name, value in item.items() if isinstance(item, dict) else ():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{name}_")
        else:
            flat[prefix + name] = [_member(one) for one in value] if isinstance(value, list) else _text(value)
    return flat


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _member(value: Any) -> str | None:
    """A list item as text. Of an object, its name as bibliographic services give it, else its id."""
    if not isinstance(value, dict):
        return _text(value)
    if isinstance(value.get("author"), dict):
        return _member(value["author"])
    if name := value.get("name") or value.get("display_name"):
        return _text(name)
    return " ".join(str(value[part]) for part in ("given", "family") if value.get(part)) or _text(
        value.get("id", value)
    )


def node_link(document: dict[str, Any]) -> Network:
    network = Network("node-link JSON", bool(document.get("directed")), keeps_ids=bool(document.get("keeps_ids")))
    graph = document.get("elements", document)
    for position, item in enumerate(graph["nodes"]):
        node = item.get("data", item)
        network.add_node(node.pop("id", position), node)
    for item in graph["links" if "links" in graph else "edges"]:
        link = item.get("data", item)
        network.add_edge(link.pop("source", None), link.pop("target", None), link)
    return network
