"""Adjacency matrices in delimited text or a sheet, with labels or without."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from graphdb.ingest import words
from graphdb.ingest.formats.network import Network
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.workspace import Malformed
from graphdb.runtime.errors import GraphDBError

Row = list[str]
_NO_EDGE = {"", "0", "0.0", "-", ".", "NA", "NaN", "nan", "x", "X"}
_COLUMN_OPTIONS = ("source", "target", "weight", "time", "members", "columns", "nodes", "key", "snapshot_column")


class Layout(NamedTuple):
    columns: list[str] | None
    """The labels in the first row, if it has them."""
    has_row_labels: bool


def find_matrix(sample: list[Row], is_whole: bool, options: IngestOptions, name: str) -> Layout | None:
    """How the rows are laid out, if they are a matrix by `--format` or beyond doubt."""
    is_asked = options.format == "matrix"
    if not is_asked and (options.format or len(sample) < 3 or any(getattr(options, one) for one in _COLUMN_OPTIONS)):
        return None
    first, *body = [_trimmed(row) for row in sample]
    corner_is_empty = not first[0]
    row_labels = [row[0] for row in body]
    is_short = bool(body) and len(first) == max(map(len, body)) - 1 and first[: len(body)] == row_labels
    is_named = options.header is not False and (
        options.header or corner_is_empty or is_short or not _are_numbers([first])
    )
    if is_asked:
        has_labels = corner_is_empty or is_short or not _are_numbers([row_labels]) or first[1:] == row_labels
        return Layout(first[has_labels and not is_short :] if is_named else None, has_labels)
    if not _are_numbers(row[1:] for row in body[:50]) or words.names_both_ends(first):
        return None
    if is_named:
        labels = first if is_short else first[1:]
        is_square = {*labels} == {*row_labels} if is_whole else labels[: len(body)] == row_labels
        is_two_mode = (
            corner_is_empty and len({*row_labels}) == len(body) and not any(map(words.is_number_or_date, row_labels))
        )
        if len(labels) > 1 and (is_square or is_two_mode):
            return Layout(labels, True)
        is_square = _are_numbers([row_labels]) and len(first) == len(body) > 3 and _looks_bare(body)
        return Layout(first, False) if is_square else None
    rows = [first, *body]
    if len(first) < 3 or not _are_numbers(rows[:50]) or any(len(row) != len(first) for row in rows):
        return None
    if (len(rows) == len(first) or (not is_whole and len(first) > len(rows))) and _looks_bare(rows):
        return Layout(None, False)
    if all(_value(cell) in (0, 1) for row in rows[:50] for cell in row):
        raise GraphDBError(
            f"{name} holds only 0 and 1; if it is a matrix give --format matrix, and otherwise --format csv."
        )
    return None


def read_matrix(rows: Iterator[tuple[int, Row]], layout: Layout, options: IngestOptions) -> Network:
    """From numbered rows. A row's node points to each column's."""
    if layout.columns is not None:
        next(rows)
    labels: list[str] = []
    entries: dict[tuple[int, int], float] = {}
    width = 0
    for line, cells in rows:
        cells = _trimmed(cells)
        labels.append(cells.pop(0) if layout.has_row_labels else str(len(labels) + 1))
        width = max(width, len(cells))
        if layout.columns is not None and width > len(layout.columns):
            raise Malformed(f"line {line} has more values than there are columns")
        for column, cell in enumerate(cells):
            if cell not in _NO_EDGE and (value := _value(cell)) != 0:
                if value is None:
                    raise Malformed(f"line {line} has {cell[:20]!r} in place of a number")
                entries[len(labels) - 1, column] = value
    columns = layout.columns or (labels if width <= len(labels) <= width + 1 and layout.has_row_labels else None)
    columns = columns or [str(i) for i in range(1, width + 1)]
    if not layout.has_row_labels and len(labels) == len(columns):
        labels = columns
    return matrix_network("a matrix", labels, columns, entries, options)


def matrix_network(
    description: str, rows: list[str], columns: list[str], entries: dict[tuple[int, int], float], options: IngestOptions
) -> Network:
    for labels in (rows, columns):
        if "" in labels or len({*labels}) < len(labels):
            raise Malformed("a label of its rows or columns is empty, or stands twice")
    network = Network(description, keeps_ids=True)
    is_square = {*rows} == {*columns} and not options.two_mode
    if not is_square:
        rows, columns = [f"row:{one}" for one in rows], [f"column:{one}" for one in columns]
        network.notes.append("its rows and columns differ, so they are separate nodes")
    for node in chain(rows, columns):
        network.add_node(node, {} if is_square else {"side": node.partition(":")[0]})
    edges = {(rows[i], columns[j]): value for (i, j), value in entries.items()}
    is_symmetric = is_square and all(edges.get((v, u)) == value for (u, v), value in edges.items())
    network.directed = is_square and not is_symmetric
    for (u, v), value in edges.items():
        if options.directed or not is_symmetric or u <= v:
            network.add_edge(u, v, {"weight": value})
    return network


def _trimmed(row: Row) -> Row:
    cells = [cell.strip() for cell in row]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _value(cell: str) -> float | None:
    try:
        value = 0.0 if cell in _NO_EDGE else float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _are_numbers(rows: Iterable[Row]) -> bool:
    return all(_value(cell) is not None and cell not in ("x", "X") for row in rows for cell in row)


def _looks_bare(rows: list[Row]) -> bool:
    """A few edges with weights may be square too, but are hardly symmetric, all 0 or 1, or 0 along the diagonal."""
    size = min(len(rows), 50)
    values = [[_value(cell) for cell in [*row, *[""] * size][:size]] for row in rows[:size]]
    is_symmetric = values == [list(column) for column in zip(*values, strict=True)]
    has_no_loops = not any(values[i][i] for i in range(size))
    is_binary = all(value in (0, 1) for row in values for value in row)
    return is_binary or (is_symmetric and has_no_loops) or (size > 3 and (is_symmetric or has_no_loops))
