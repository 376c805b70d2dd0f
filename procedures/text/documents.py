"""Reads the table of documents that stands in place of a graph."""

from __future__ import annotations

from collections import Counter

import pyarrow as pa

from graphdb.api import GraphDBError, UsageError


def read_documents(procedure: str, documents: pa.Table, columns: list[str]) -> pa.Table:
    """Return these columns, found by name or else by position, sorted by the documents' ids. Ids must not repeat."""
    names = [name.lower() for name in documents.column_names]
    if set(columns) <= set(names):
        documents = documents.select([names.index(name) for name in columns])
    if documents.num_columns != len(columns):
        wanted = f"{', '.join(columns[:-1])} and {columns[-1]}"
        raise UsageError(f"{procedure} needs the columns {wanted}, but got {names}; select those, renamed with AS.")
    documents = documents.rename_columns(columns).sort_by("document")
    for document, count in Counter(documents["document"].to_pylist()).most_common(1):
        if count > 1:
            fix = "group them, with list(keywords)" if "keywords" in columns else "join its texts with string_agg"
            raise GraphDBError(f"The document {document!r} has {count} rows; {fix}.")
    return documents


def texts_of(column: pa.ChunkedArray) -> list[str]:
    """Return a column as texts. A list's items become lines, and NULL is empty."""
    if pa.types.is_nested(column.type):
        return ["\n".join(str(item) for item in items or [] if item is not None) for items in _lists(column)]
    return [*column.cast(pa.string()).fill_null("").to_pylist()]


def _lists(column: pa.ChunkedArray) -> list[list[str | None] | None]:
    try:
        return [*column.cast(pa.list_(pa.string())).to_pylist()]
    except pa.ArrowNotImplementedError:
        raise UsageError(f"Texts and keywords must be text or lists of text, not {column.type}; cast them.") from None
