"""A statement's rows, gathered in the shapes that their formats need."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from graphdb.server.answers import fetch_within
from graphdb.server.postgres.encoding import Cells, cells, shaped
from graphdb.server.postgres.messages import each_format
from graphdb.server.postgres.sqlstate import UNSUPPORTED, PgError
from graphdb.server.postgres.types import BINARY, NULL, TEXT, Column, PgType, column_of, element_of, pg_type_of
from graphdb.server.settings import Limits
from graphdb.storage.connection import Cursor, fetch_arrow

_ROWS_PER_PIECE = 32_768
_BYTES_PER_PIECE = 2**25
_WHOLE = ("int2", "int4", "int8", "oid")


class Described(NamedTuple):
    """What a client was told before the statement ran."""

    columns: list[Column]
    may_lack_columns: bool = False
    """Whether the rows may lack some columns, which are then sent as NULL.

    Some procedures leave out the columns that do not apply.
    """


class Wanted(NamedTuple):
    """The formats and the columns in which a client expects the rows."""

    formats: Sequence[int] | None = ()
    """The formats as a Bind message gives them. A cursor has None, which keeps both formats possible."""
    described: Described | None = None


@dataclass(frozen=True)
class Answer:
    """A statement's rows, ready to be encoded in the wanted formats."""

    columns: list[Column]
    table: pa.Table
    places: dict[tuple[int, int], int]
    """Maps a column's position and a format to the column of `table` that holds those values."""

    def __len__(self) -> int:
        return int(self.table.num_rows)

    def only(self, rows: range) -> Answer:
        """Return an answer with only the rows at these positions."""
        if rows.step == 1:
            table = self.table.slice(rows.start, len(rows))
        else:
            table = self.table.take(pa.array(rows, "int64"))
        return Answer(self.columns, table, self.places)

    def pieces(self, formats: Sequence[int]) -> Iterator[list[Cells]]:
        """Yield the rows in batches, each as a list of encoded columns."""
        places = [*enumerate(each_format(formats, len(self.columns)))]
        rows_per_piece = _ROWS_PER_PIECE
        if len(self) >= 100:
            rows_per_piece = len(self) * _BYTES_PER_PIECE // (self.table.nbytes + 1) + 1
        for batch in self.table.to_batches(min(rows_per_piece, _ROWS_PER_PIECE)):
            if batch.num_rows:
                yield [cells(batch[self.places[at, format]], self.columns[at].type, format) for at, format in places]


def text_answer(names: Sequence[str], rows: Sequence[Sequence[str]]) -> Answer:
    """Return an answer with these rows of text."""
    arrays = [pa.array([row[at] for row in rows], pa.string()) for at in range(len(names))]
    places = {(at, format): at for at in range(len(names)) for format in (TEXT, BINARY)}
    return Answer([column_of(name, "VARCHAR") for name in names], pa.table(arrays, [*names]), places)


def gather(rows: Any, cursor: Cursor, wanted: Wanted, limits: Limits, in_catalog: bool = False) -> Answer:
    """Fetch the rows in the shapes that the wanted formats need.

    `rows` is a relation, or a cursor that has executed a query.
    """
    given = [(one[0], str(one[1])) for one in rows.description]
    columns = [column_of(name, kind, in_catalog) for name, kind in given]
    sources: Sequence[int | None] = range(len(given))
    if wanted.described:
        sources = _sources(given, wanted.described, in_catalog)
        columns = wanted.described.columns
    formats = None if wanted.formats is None else each_format(wanted.formats, len(columns))
    expressions: dict[str, int] = {}
    places = {}
    for at, (column, source) in enumerate(zip(columns, sources, strict=True)):
        value, kind = ("NULL", NULL) if source is None else (f"#{source + 1}", given[source][1])
        column_formats = (TEXT, BINARY) if formats is None else (formats[at],)
        for format in column_formats:
            places[at, format] = expressions.setdefault(shaped(value, kind, column.type, format), len(expressions))
    if [*expressions] != [f"#{at + 1}" for at in range(len(given))]:
        if not isinstance(rows, duckdb.DuckDBPyRelation):
            rows = _as_relation(rows, cursor, [kind for _, kind in given])
        rows = rows.project(", ".join(f"{expression} AS c{at}" for expression, at in expressions.items()))
    return Answer(columns, fetch_within(rows, limits, None), places)


def _as_relation(rows: Cursor, cursor: Cursor, kinds: list[str]) -> duckdb.DuckDBPyRelation:
    table = fetch_arrow(rows).rename_columns([f"c{at}" for at in range(len(kinds))])
    return cursor.from_arrow(table).project(", ".join(f"c{at}::{kind}" for at, kind in enumerate(kinds)))


def _sources(given: list[tuple[str, str]], described: Described, in_catalog: bool) -> Sequence[int | None]:
    """Return, for each described column, the position of the given column that fills it, or None.

    Raise an error if the columns no longer fit their description.
    """
    names = [name for name, _ in given]
    wanted = [column.name for column in described.columns]
    sources: Sequence[int | None] = range(len(given))
    if described.may_lack_columns and len({*names}) == len(names) and {*names} <= {*wanted}:
        sources = [names.index(name) if name in names else None for name in wanted]
    is_renamed = names != wanted and sorted(names) == sorted(wanted) and not described.may_lack_columns
    if (
        is_renamed
        or len(sources) != len(wanted)
        or not all(
            source is None or _fits(given[source][1], column.type, in_catalog)
            for source, column in zip(sources, described.columns, strict=True)
        )
    ):
        # Drivers know this routine's name, and prepare the statement again.
        raise PgError(
            UNSUPPORTED,
            "The statement's columns differ from those described when it was prepared; prepare it again, or name and cast them.",
            "RevalidateCachedQuery",
        )
    return sources


def _fits(given: str, described: PgType, in_catalog: bool) -> bool:
    """Tell whether the DuckDB type `given` can be cast to the described type with no loss that would surprise the
    client.
    """
    kind = pg_type_of(given, in_catalog)
    if given == NULL or kind == described or described.name in ("text", "int2vector"):
        return True
    if (element := element_of(given)) and described.element:
        return _fits(element, described.element, in_catalog)
    if described.name in ("numeric", "float8"):
        return kind.category == "N"
    return described.name in _WHOLE and (kind.name in _WHOLE or given.endswith(("HUGEINT", "UBIGINT")))
