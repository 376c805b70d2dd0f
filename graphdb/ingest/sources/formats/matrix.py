"""Adjacency matrices in delimited text or a sheet, with labels or without."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from graphdb.ingest.columns import words
from graphdb.ingest.columns.amounts import decimal_of
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.formats.network import ParsedGraph
from graphdb.ingest.workspace import Malformed
from graphdb.runtime.errors import GraphDBError

Row = list[str]
_NO_EDGE = {"", "0", "0.0", "-", ".", "NA", "NaN", "nan", "False", "FALSE", "false"}
_MARKS = {"x", "X", "True", "TRUE", "true"}
_TOTALS = {"total", "totals", "sum", "grandtotal", "rowtotal", "columntotal"}
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_UNDECIDED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COLUMN_OPTIONS = ("source", "target", "weight", "time", "members", "columns", "nodes", "key", "snapshot_column")


class Layout(NamedTuple):
    """Where a matrix has its labels, and where it starts."""

    columns: list[str] | None
    """The labels in the first row, if it has them."""
    has_row_labels: bool
    titles: int = 0
    """The number of title rows above the matrix."""


def find_matrix(sample: list[Row], is_whole: bool, options: IngestOptions, name: str) -> Layout | None:
    """Return the layout if the rows are a matrix, by `--format` or beyond doubt, and otherwise None.

    `is_whole` says that the sample holds all the rows.
    """
    is_asked = options.format == "matrix"
    if not is_asked and (options.format or any(getattr(options, one) for one in _COLUMN_OPTIONS)):
        return None
    rows = [_trimmed(row) for row in sample]
    titles = next((i for i, row in enumerate(rows[:5]) if sum(map(bool, row)) > 1 or _are_numbers([row])), 0)
    first, *body = rows[titles:]
    layout = _as_asked(first, body, options) if is_asked else _beyond_doubt(first, body, is_whole, options)
    values = [row[1:] for row in body[:50]]
    if (
        not layout
        and len(body) > 1
        and len(first) > 3
        and all(_is_binary(cell) for row in values for cell in row)
        and any(values)
    ):
        raise GraphDBError(
            f"{name} holds only 0 and 1; if it is a matrix give --format matrix, and otherwise --format csv."
        )
    return layout._replace(titles=titles) if layout else None


def _as_asked(first: Row, body: list[Row], options: IngestOptions) -> Layout:
    """Return the layout of rows that are taken to be a matrix."""
    row_labels = [row[0] for row in body]
    is_short = _lacks_corner(first, body)
    has_named_corner = first[1:] == row_labels and not _are_numbers([first[:1]])
    has_labels = not first[0] or is_short or not _are_numbers([row_labels]) or has_named_corner
    is_named = not first[0] or is_short or not _are_numbers([first]) or _counts_columns(first, body)
    if options.header is not None:
        is_named = options.header
    if not is_named:
        return Layout(None, has_labels)
    has_corner = has_labels and not is_short
    return Layout(first[1:] if has_corner else first[:], has_labels)


def _beyond_doubt(first: Row, body: list[Row], is_whole: bool, options: IngestOptions) -> Layout | None:
    """Return the layout only if the rows can be nothing but a matrix."""
    if len(body) < 2 or not _are_numbers(row[1:] for row in body[:50]) or words.names_both_ends(first):
        return None
    layout = _as_asked(first, body, options)
    row_labels = [row[0] for row in body]
    if layout.has_row_labels:
        labels = layout.columns or []
        is_square = {*_as_rows(labels, row_labels)} == {*row_labels} if is_whole else labels[: len(body)] == row_labels
        is_two_mode = (
            not first[0] and len({*row_labels}) == len(body) and not any(map(words.is_number_or_date, row_labels))
        )
        return layout if len(labels) > 1 and (is_square or is_two_mode) else None
    rows = body if layout.columns else [first, *body]
    is_square = len(rows) == len(first) or (not is_whole and len(first) > len(rows))
    is_even = len(first) > 2 and all(len(row) == len(first) for row in rows)
    return layout if is_square and is_even and _looks_bare(rows) else None


def _lacks_corner(first: Row, body: list[Row]) -> bool:
    """Tell whether the first row has no cell above the row labels, as R writes it."""
    return bool(body) and len(first) == max(map(len, body)) - 1 and first[: len(body)] == [row[0] for row in body]


def _counts_columns(first: Row, body: list[Row]) -> bool:
    """Tell whether the first row numbers the columns from 0, as pandas writes it."""
    return len(first) == len(body) > 2 and first == [str(i) for i in range(len(first))]


def _as_rows(columns: list[str], rows: list[str]) -> list[str]:
    """Return the row labels if the columns are those with a V or X in front, as R names them, else the columns."""
    return rows if [re.sub("^[VX]", "", one) for one in columns] == rows else columns


def read_matrix(rows: Iterator[tuple[int, Row]], layout: Layout, options: IngestOptions) -> ParsedGraph:
    """Read a matrix from rows with their line numbers. A cell is an edge from its row's node to its column's."""
    labels: list[str] = []
    cells_of: dict[tuple[int, int], str] = {}
    width = 0
    for line, cells in islice(rows, layout.titles + (layout.columns is not None), None):
        cells = _trimmed(cells)
        labels.append(cells.pop(0) if layout.has_row_labels else str(len(labels) + 1))
        width = max(width, len(cells))
        if layout.columns is not None and width > len(layout.columns):
            raise Malformed(f"line {line} has more values than there are columns (--skip passes over lines above them)")
        for column, cell in enumerate(cells):
            if cell not in _NO_EDGE:
                if cell not in _MARKS and not _NUMBER.fullmatch(cell):
                    raise Malformed(f"line {line} has {cell[:20]!r} in place of a number")
                cells_of[len(labels) - 1, column] = cell
    columns = layout.columns or (labels if width <= len(labels) <= width + 1 and layout.has_row_labels else None)
    columns = _as_rows(columns or [str(i) for i in range(1, width + 1)], labels)
    if not layout.has_row_labels and len(labels) == len(columns):
        labels = columns
    kept_rows, kept_columns = (
        one[:-1] if one and words.plain(one[-1]) in _TOTALS else one for one in (labels, columns)
    )
    decimal = options.decimal or _decimal_mark(set(cells_of.values()))
    entries = {
        (i, j): value
        for (i, j), cell in cells_of.items()
        if i < len(kept_rows) and j < len(kept_columns)
        if (value := _amount(cell, decimal))
        and not (cell in ("x", "X") and labels[i] == columns[j])  # a crossed-out diagonal
    }
    network = matrix_network("a matrix", kept_rows, kept_columns, entries, options)
    if (kept_rows, kept_columns) != (labels, columns):
        network.notes.append("its totals are left out")
    return network


def _decimal_mark(cells: set[str]) -> str:
    if votes := [mark for cell in cells if not _UNDECIDED.fullmatch(cell) and (mark := decimal_of(cell))]:
        return max(".,", key=votes.count)
    if example := min((cell for cell in cells if "," in cell), default=None):
        raise GraphDBError(
            f"In the matrix, the mark in {example!r} may be for decimals or thousands; set --decimal . or --decimal ,"
        )
    return "."


def _amount(cell: str, decimal: str) -> float:
    if cell in _MARKS:
        return 1.0
    whole, _, fraction = cell.partition(decimal)
    group = "." if decimal == "," else ","
    if re.search("[.,]", fraction) or (group in whole and not re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", whole)):
        raise Malformed(f"{cell[:20]!r} is no number with the decimal mark {decimal!r}")
    try:
        return float(cell.replace(group, "").replace(decimal, "."))
    except ValueError:
        raise Malformed(f"{cell[:20]!r} is no number") from None


def matrix_network(
    description: str, rows: list[str], columns: list[str], entries: dict[tuple[int, int], float], options: IngestOptions
) -> ParsedGraph:
    """Make a graph of a matrix's labels, and its entries by (row, column).

    If rows and columns have different labels, they are separate nodes. A square matrix is directed unless it is
    symmetric.
    """
    for labels in (rows, columns):
        if "" in labels or len({*labels}) < len(labels):
            raise Malformed("a label of its rows or columns is empty, or stands twice")
    network = ParsedGraph(description, keeps_ids=True)
    shared = [label for label in {*rows} & {*columns} if not label.isdecimal()]
    is_square = ({*rows} == {*columns} or 2 * len(shared) > min(len(rows), len(columns))) and not options.two_mode
    if is_square and (odd := sorted({*rows} ^ {*columns})):
        network.notes.append(f"warning: {odd[0]!r} labels only a row or only a column")
    if not is_square:
        rows = [f"row:{one}" for one in rows]
        columns = [f"column:{one}" for one in columns]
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


def _is_binary(cell: str) -> bool:
    return cell in _NO_EDGE or cell in _MARKS or cell in ("1", "1.0")


def _are_numbers(rows: Iterable[Row]) -> bool:
    return all(cell in _NO_EDGE or cell in _MARKS or _NUMBER.fullmatch(cell) for row in rows for cell in row)


def _looks_bare(rows: list[Row]) -> bool:
    """Tell whether square rows without labels are a matrix.

    A few edges with weights may be square too, but are hardly symmetric, all 0 or 1, or 0 along the diagonal.
    """
    size = min(len(rows), 50)
    values = [[*row, *[""] * size][:size] for row in rows[:size]]
    is_symmetric = values == [list(column) for column in zip(*values, strict=True)]
    has_no_loops = all(values[i][i] in _NO_EDGE or re.fullmatch(r"0[.,]0+(e\+0+)?", values[i][i]) for i in range(size))
    is_binary = all(_is_binary(cell) for row in values for cell in row)
    return is_binary or (is_symmetric and has_no_loops) or (size > 3 and (is_symmetric or has_no_loops))
