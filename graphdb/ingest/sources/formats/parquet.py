"""Parquet, which DuckDB reads as it is."""

from __future__ import annotations

from graphdb.ingest.sources.files import File
from graphdb.ingest.workspace import Raw, Workspace, from_relation
from graphdb.storage.names import literal


def read_parquet(work: Workspace, file: File) -> Raw:
    """Read a Parquet file. Its metadata may say whether the edges are directed."""
    path = literal(str(file.path))
    raw = from_relation(work, file.name, f"read_parquet({path}, hive_partitioning = false)", "Parquet")
    if directed := work.value(f"SELECT decode(value) FROM parquet_kv_metadata({path}) WHERE key = 'directed'"):
        raw.implied["directed"] = directed == "true"
    return raw
