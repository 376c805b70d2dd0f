"""Digests that tell one input's content from another's. They are stored, so they use hashes that never change."""

from __future__ import annotations

import hashlib

from graphdb.ingest.workspace import Raw, Workspace

FIXED = "rows:"
"""The prefix of the digest of a table or a graph object. A digest without it is a file's, or was stored by format 2."""


def sha256(value: object) -> str:
    """Return the SHA-256 of the value's `repr`, in hexadecimal."""
    return hashlib.sha256(repr(value).encode()).hexdigest()


def of_rows(work: Workspace, raw: Raw) -> str:
    """Return a table's digest. It sums the rows' MD5 hashes, since their order is no part of the content."""
    sums = []
    for one in filter(None, (raw, raw.nodes)):
        cells = ", ".join(f"coalesce(c{i}::VARCHAR, chr(30))" for i in range(len(one.columns)))
        halves = f"(md5_number(concat_ws(chr(31), {cells})) >> 64)::HUGEINT"
        sums.append(work.rows(f"SELECT count(*), sum({halves}) FROM {one.relation}"))
    return FIXED + sha256((raw.columns, sums))


def of_rows_in_format_2(work: Workspace, raw: Raw) -> str:
    """Return the digest that format 2 stored for a table.

    It rests on DuckDB's `hash`, which may change between versions, so it is replaced wherever it is recognised.
    """
    sums = [work.rows(f"SELECT count(*), sum(hash(r)) FROM {one.relation} r") for one in (raw, raw.nodes) if one]
    return sha256((raw.columns, sums))
