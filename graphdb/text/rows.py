"""Rows as CSV and JSON. The command and the server both write through here, so a cell reads the same from either."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from graphdb.text.spreadsheet import is_formula
from graphdb.text.values import distinct_names, json_value, plain_text

Row = Sequence[Any]
ROWS_PER_PIECE = 5000


class CsvWriter:
    """Writes rows as CSV, and counts in `formulas` the cells that a spreadsheet would run."""

    def __init__(self, spreadsheet: bool, line_end: str = "\r\n") -> None:
        """For a `spreadsheet`, the text begins with a byte-order mark, and no cell can run as a formula."""
        self.spreadsheet = spreadsheet
        self.line_end = line_end
        self.formulas = 0

    def pieces(self, columns: Sequence[str], rows: Iterable[Row]) -> Iterator[str]:
        """Yield the text in pieces: the header, and then `ROWS_PER_PIECE` rows at a time."""
        if self.spreadsheet:
            yield "\ufeff"
        yield self._lines([columns])
        yield from map(self._lines, _in_pieces(rows))

    def _lines(self, rows: list[Row]) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator=self.line_end).writerows(map(self._cell, row) for row in rows)
        return text.getvalue()

    def _cell(self, value: Any) -> str | None:
        if isinstance(value, str) and is_formula(value):
            self.formulas += 1
            return "'" + value if self.spreadsheet else value
        return None if value is None else plain_text(value)


def json_objects(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[str]:
    """Yield, in pieces, one JSON array with an object for each row on a line of its own."""
    names = distinct_names(columns)
    return _json_array(dict(zip(names, row, strict=True)) for row in rows)


def json_columns(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[str]:
    """Yield, in pieces, a JSON object with the names under `columns` and an array for each row under `rows`."""
    yield f'{{"columns": {_json(columns)}, "rows": '
    yield from _json_array(rows)
    yield "}"


def _json_array(items: Iterable[Any]) -> Iterator[str]:
    yield "["
    separator = ""
    for piece in _in_pieces(items):
        yield separator + ",\n".join(map(_json, piece))
        separator = ",\n"
    yield "]"


_ENCODER = json.JSONEncoder(ensure_ascii=False)


def _json(value: Any) -> str:
    return _ENCODER.encode(json_value(value))


def _in_pieces(items: Iterable[Any]) -> Iterator[list[Any]]:
    remaining = iter(items)
    while piece := list(islice(remaining, ROWS_PER_PIECE)):
        yield piece
