"""Chooses a reader for each input."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import duckdb
import pyarrow as pa

from graphdb.engine.lookups import as_arrow
from graphdb.ingest import digests
from graphdb.ingest.files import File, Upload, decode, expand, unpack, unreadable
from graphdb.ingest.formats import objects, text_graphs, xml_graphs
from graphdb.ingest.formats.delimited import read_delimited
from graphdb.ingest.formats.json_records import node_link, read_json
from graphdb.ingest.formats.network import Network, from_network
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.workspace import Raw, Workspace, from_relation
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.storage.names import literal

_SUFFIXES = {
    ".parquet": "parquet",
    ".xlsx": "xlsx",
    ".xlsm": "xlsx",
    ".bib": "bibtex",
    ".graphml": "graphml",
    ".json": "json",
    ".jsonl": "json",
    ".ndjson": "json",
    ".gexf": "gexf",
    ".gml": "gml",
    ".paj": "pajek",
    ".csv": "csv",
    ".tsv": "csv",
    ".mtx": "mtx",
}
_MAGIC = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx", "⛾ gt".encode(): "gt"}
_OPENINGS = {
    "graphml": r"\s*<.*<graphml|\s*<graphml",
    "gexf": r"\s*<.*<gexf|\s*<gexf",
    "mtx": r"%%MatrixMarket",
    "pajek": r"(\s*%[^\n]*\n)*\s*\*(vertices|network)\b",
    "gml": r"(\s*(#|creator|version)[^\n]*\n)*\s*graph\s*\[",
    "bibtex": r"(\s*%[^\n]*\n)*\s*@\w+\s*\{",
    "json": r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[',
    "edgelist": r"(\s*#[^\n]*\n)*\s*[^\s{\"]+[ \t]+[^\s{\"]+[ \t]+\{('[^\n]*)?\}[ \t]*(\r|\n|$)",
}
_NETWORK_PARSERS: dict[str, Callable[[File], Network]] = {
    "graphml": xml_graphs.parse_graphml,
    "gexf": xml_graphs.parse_gexf,
    "gml": text_graphs.parse_gml,
    "pajek": text_graphs.parse_pajek,
    "mtx": text_graphs.parse_matrix_market,
    "edgelist": text_graphs.parse_edge_list,
    "gt": objects.parse_graph_tool_file,
}


def list_inputs(source: Any) -> list[Any]:
    """Each file or object. A list of tuples or dicts is one table."""
    if isinstance(source, list | tuple) and not (source and isinstance(source[0], tuple | list | dict)):
        return [one for item in source for one in list_inputs(item)]
    if isinstance(source, str | os.PathLike):
        text = os.fspath(source)
        return [text] if text.startswith("collection:") else expand(text)
    return [] if source is None else [source]


def unpacked(work: Workspace, source: Any) -> Any:
    """A file as a `File`, which unlike standard input can be read twice. Anything else stays as it is."""
    is_file = isinstance(source, Upload) or (isinstance(source, str) and not source.startswith("collection:"))
    return unpack(work, source) if is_file else source


def read(work: Workspace, source: Any, options: IngestOptions) -> Raw:
    if isinstance(source, File) and source.holds == "file":
        try:
            return _read_file(work, source, options)
        except OSError as error:
            raise unreadable(source.name, error) from None
    name = source if isinstance(source, str) else "the query" if options.from_sql else "the input"
    with readable(name, "a graph or table"):
        raw = (
            _read_sent(work, name, source, options)
            if isinstance(source, File)
            else _read_object(work, name, source, options)
        )
    as_read = replace(raw)

    def former_digests() -> list[tuple[str, str]]:
        found = [(digests.of_rows_in_format_2(work, as_read), as_read.description)]
        if isinstance(source, File):
            found.append((source.digest(), "node-link JSON" if source.holds == "graph" else "Parquet"))
        return found

    raw.digest, raw.former_digests = digests.of_rows(work, raw), former_digests
    return raw


def _read_sent(work: Workspace, name: str, file: File, options: IngestOptions) -> Raw:
    """An object that a client has sent, read as the object itself would be."""
    if file.holds == "graph":
        document = json.loads(file.text())
        return from_network(
            work, name, replace(node_link(document), description=str(document.get("description"))), options
        )
    raw = from_relation(work, name, f"read_parquet({literal(str(file.path))}, hive_partitioning = false)", "a table")
    raw.has_header = file.holds == "table"
    return raw


def _read_object(work: Workspace, name: str, source: Any, options: IngestOptions) -> Raw:
    if isinstance(source, str):
        return from_network(work, name, objects.from_collection(source.removeprefix("collection:")), options)
    if hasattr(source, "is_directed"):
        return from_network(work, name, objects.from_object(source), options)
    raw = from_relation(work, name, work.view(as_table(source)), "a table")
    raw.has_header = not is_bare_rows(source)
    return raw


def is_bare_rows(source: Any) -> bool:
    return isinstance(source, list | tuple) and not isinstance(source[0], dict)


def as_table(source: Any) -> Any:
    if is_bare_rows(source):
        return pa.table({f"column{i}": list(values) for i, values in enumerate(zip(*source, strict=True), start=1)})
    if isinstance(source, list | tuple | dict):
        return pa.table(source) if isinstance(source, dict) else pa.Table.from_struct_array(pa.array(source))
    # DuckDB reads a DataFrame with mixed values in a column as text, where Arrow would refuse it.
    table = source if hasattr(source, "iloc") else as_arrow(source)
    if table is None:
        raise UsageError(
            f"Cannot ingest a {type(source).__name__}; pass a path, a table, or a networkx or graph-tool graph."
        )
    return table


def _read_file(work: Workspace, file: File, options: IngestOptions) -> Raw:
    head = file.head()
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise GraphDBError(f"{file.name} is an old or encrypted Excel file; save it as .xlsx or CSV.")
    kind = options.format or next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), "")
    encoding = "utf-8"
    if kind not in _MAGIC.values():
        file, encoding = decode(work, file, options.encoding)
        opening = file.head(1 << 16).decode("utf-8", "ignore")
        by_opening = (
            kind for kind, pattern in _OPENINGS.items() if re.match(pattern, opening, re.DOTALL | re.IGNORECASE)
        )
        kind = kind or _SUFFIXES.get(file.suffix) or next(by_opening, "csv")
    with readable(file.name, kind):
        raw = _read_as(work, file, kind, options)
    raw.description += "" if encoding.startswith("utf-8") else f" in {encoding.upper()}"
    raw.digest = file.digest()
    return raw


def _read_as(work: Workspace, file: File, kind: str, options: IngestOptions) -> Raw:
    if kind in _NETWORK_PARSERS:
        return from_network(work, file.name, _NETWORK_PARSERS[kind](file), options)
    if kind == "parquet":
        path = literal(str(file.path))
        raw = from_relation(work, file.name, f"read_parquet({path}, hive_partitioning = false)", "Parquet")
        if directed := work.value(f"SELECT decode(value) FROM parquet_kv_metadata({path}) WHERE key = 'directed'"):
            raw.implied["directed"] = directed == "true"
        return raw
    if kind == "xlsx":
        from graphdb.ingest.formats.workbook import read_workbook

        return read_workbook(work, file, options)
    if kind == "bibtex":
        from graphdb.ingest.formats.bibtex import read_bibtex

        return read_bibtex(work, file, options)
    return read_json(work, file, options) if kind == "json" else read_delimited(work, file, options)


@contextmanager
def readable(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
        OSError,
        duckdb.Error,
    ) as error:
        reason = re.sub(r"\S*graphdb_scratch_\S*", name, str(error).splitlines()[0] if str(error) else "it is damaged")
        raise GraphDBError(
            f"Cannot read {name} as {kind}: {reason.rstrip('.')}; correct it, or set --format."
        ) from error
