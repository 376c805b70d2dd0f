"""Chooses a reader for each input."""

from __future__ import annotations

import importlib
import inspect
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import duckdb
import pyarrow as pa

from graphdb.engine.lookups import as_arrow
from graphdb.ingest.format_table import FORMATS, Format
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources import digests
from graphdb.ingest.sources.files import File, Upload, decode, expand, unpack, unreadable
from graphdb.ingest.sources.formats import objects
from graphdb.ingest.sources.formats.foreign import refuse_foreign_bytes, refuse_foreign_text
from graphdb.ingest.sources.formats.json_records import node_link
from graphdb.ingest.sources.formats.network import ParsedGraph, from_network
from graphdb.ingest.workspace import Malformed, Raw, Workspace, from_relation
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.storage.names import literal


def list_inputs(source: Any) -> list[Any]:
    """Return the files and objects that `source` stands for. A list of tuples or dicts is one table."""
    if isinstance(source, list | tuple) and not (source and isinstance(source[0], tuple | list | dict)):
        return [one for item in source for one in list_inputs(item)]
    if isinstance(source, str | os.PathLike):
        text = os.fspath(source)
        return [text] if text.startswith("collection:") else expand(text)
    return [] if source is None else [source]


def unpacked(work: Workspace, source: Any) -> Any:
    """Return a path or an upload as a `File`, which unlike standard input can be read twice.

    Anything else is returned as it is.
    """
    is_file = isinstance(source, Upload) or (isinstance(source, str) and not source.startswith("collection:"))
    return unpack(work, source) if is_file else source


def read(work: Workspace, source: Any, options: IngestOptions) -> Raw:
    """Read a file, a table or a graph object into raw rows, with the digest of its content."""
    if isinstance(source, File) and source.holds == "file":
        try:
            return _read_file(work, source, options)
        except OSError as error:
            raise unreadable(source.name, error) from None
    if isinstance(source, str):
        name = source
    else:
        name = "the query" if options.from_sql else "the input"
    with readable(name, "a graph or table"):
        if isinstance(source, File):
            raw = _read_sent(work, name, source, options)
        else:
            raw = _read_object(work, name, source, options)
    as_read = replace(raw)

    def former_digests() -> list[tuple[str, str]]:
        """Return the digests and descriptions under which earlier versions may have stored this input."""
        found = [(digests.of_rows_in_format_2(work, as_read), as_read.description)]
        if isinstance(source, File):
            found.append((source.digest(), "node-link JSON" if source.holds == "graph" else "Parquet"))
        return found

    raw.digest = digests.of_rows(work, raw)
    raw.former_digests = former_digests
    return raw


def _read_sent(work: Workspace, name: str, file: File, options: IngestOptions) -> Raw:
    """Read an object that a client has sent as a file, as the object itself would be read."""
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
    """Tell whether `source` is a list of rows that have no column names."""
    return isinstance(source, list | tuple) and not isinstance(source[0], dict)


def as_table(source: Any) -> Any:
    """Return rows, columns or a table object as an Arrow table or a DataFrame, which DuckDB can read."""
    if is_bare_rows(source):
        if len({len(row) for row in source}) > 1:
            raise Malformed("its rows differ in length")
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
    encoding = "utf-8"
    notes = list[str]()
    binary = next((kind for kind, one in FORMATS.items() if one.magic and head.startswith(one.magic)), "")
    kind = binary if (options.format, binary) == ("matrix", "xlsx") else options.format or binary
    refuse_foreign_bytes(file)
    if not (kind and FORMATS[kind].magic):
        file, encoding, notes = decode(work, file, options.encoding)
        kind = kind or _text_format(file)
    with readable(file.name, FORMATS[kind].title):
        raw = _read_as(work, file, FORMATS[kind], options)
    if not encoding.startswith("utf-8"):
        raw.description += f" in {encoding.upper()}"
    raw.notes += notes
    raw.digest = file.digest()
    return raw


def _text_format(file: File) -> str:
    """Choose the format of a text file by its extension and its opening. The default is CSV."""
    opening = file.head(1 << 16).decode("utf-8", "ignore").replace("\r\n", "\n").replace("\r", "\n")
    by_suffix = next((kind for kind, one in FORMATS.items() if file.suffix in one.suffixes.split()), None)
    by_opening = next(
        (kind for kind, one in FORMATS.items() if one.opening and re.match(one.opening, opening, re.I | re.S)), None
    )
    if not by_opening and by_suffix not in ("graphml", "gexf"):
        refuse_foreign_text(file, opening)
    # Services export these three under any file extension, so the opening decides.
    return by_opening if by_opening in ("wos", "ris", "medline") else by_suffix or by_opening or "csv"


def _read_as(work: Workspace, file: File, kind: Format, options: IngestOptions) -> Raw:
    """Import the format's reader, and call it with those of `work`, `file` and `options` that it takes."""
    module, _, function = kind.reader.partition(":")
    reader = getattr(importlib.import_module(f"graphdb.ingest.sources.formats.{module}"), function)
    offered = {"work": work, "file": file, "options": options}
    found = reader(**{name: offered[name] for name in inspect.signature(reader).parameters})
    return from_network(work, file.name, found, options) if isinstance(found, ParsedGraph) else found


@contextmanager
def readable(name: str, kind: str) -> Iterator[None]:
    """Turn a parser's errors inside the block into one that says that `name` cannot be read as `kind`."""
    try:
        yield
    except (
        ValueError,
        TypeError,
        AttributeError,
        LookupError,
        OverflowError,
        RecursionError,
        NotImplementedError,
        OSError,
        duckdb.Error,
    ) as error:
        if isinstance(error, OSError) and error.errno:
            raise unreadable(name, error) from error
        reason = "it is damaged, or not laid out as that should be"
        if isinstance(error, Malformed | duckdb.Error):
            reason = re.sub(
                r"\S*graphdb_scratch_\S*", name, re.sub(r"^[\w ]+ Error: ", "", str(error).partition("\n")[0])
            )
        raise GraphDBError(
            f"Cannot read {name} as {kind}: {reason.rstrip('.')}; correct it, or set --format."
        ) from error
