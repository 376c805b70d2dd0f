"""Gives each attribute one type across the inputs and what is stored, so that a load in parts equals one at once."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from graphdb.ingest.columns.attributes import FRACTION, conversion
from graphdb.ingest.columns.cells import MISSING, trimmed
from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.staging.stage import Staged
from graphdb.ingest.writing.store import GraphWriter
from graphdb.ingest.writing.widening import Values, common_type
from graphdb.ingest.writing.written import WrittenValues, plain_text, unusual_values
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.names import RESERVED, as_text, quote
from graphdb.storage.tables import column_types


def settle_types(writer: GraphWriter, inputs: list[Input]) -> list[Input]:
    """Return the inputs in the types that the graph will have, and bring its stored columns to those types."""
    settled = [replace(one) for one in inputs]
    with_records = [one for one in settled if one.records]
    parts = [_Part(str(one.records), one.staged) for one in with_records]
    _Settlement(writer, "records", parts).run()
    for one, part in zip(with_records, parts, strict=True):
        one.records = part.relation
        one.written_records = part.written
    with_nodes = [one for one in settled if one.nodes]
    parts = [_Part(str(one.nodes), one.staged_nodes) for one in with_nodes]
    _Settlement(writer, "nodes", parts).run()
    for one, part in zip(with_nodes, parts, strict=True):
        one.nodes = part.relation
        one.written_nodes = part.written
    return settled


@dataclass
class _Part:
    """One input's records, or its nodes."""

    relation: str
    staged: Staged | None
    types: dict[str, str] = field(default_factory=dict)
    written: str | None = None
    """A table of its entries for `graphdb_written_values`."""

    def came_as_text(self, name: str) -> bool:
        return self.staged is not None and name in self.staged.text_kinds


class _Settlement:
    def __init__(self, writer: GraphWriter, kind: str, parts: list[_Part]) -> None:
        self.writer = writer
        self.work = writer.work
        self.kind = kind
        self.parts = parts
        self.written = WrittenValues(self.work, writer.graph, kind)
        self.table = writer.nodes if kind == "nodes" else writer.records
        if kind == "records" and not writer.stored.has(self.work.cursor, "records"):
            self.table = writer.edges  # a graph without records has its attributes only there
        self.keeps_rows = kind == "nodes" or writer.recipe.keeps_records
        self.stored_types = self._types_in(self.table)
        self.written_columns = set(writer.recipe.written_columns)

    def run(self) -> None:
        for part in self.parts:
            part.types = column_types(self.work.cursor, part.relation)
        no_attributes = ("node",) if self.kind == "nodes" else RESERVED
        names = dict.fromkeys(name for part in self.parts for name in part.types if name not in no_attributes)
        targets = {name: self._target_type(name) for name in names}
        self._convert_stored(targets)
        for part in self.parts:
            self._convert(part, targets)
        self.writer.recipe = replace(self.writer.recipe, written_columns=sorted(self.written_columns))

    def _target_type(self, name: str) -> str:
        column = quote(name)
        parts = [part for part in self.parts if name in part.types]
        entry = f"{self.kind}.{name}"
        if not self.keeps_rows or not all(part.came_as_text(name) for part in parts):
            self.written_columns.discard(entry)
        elif name not in self.stored_types:
            self.written_columns.add(entry)
        if self.kind == "records" and name in self.writer.recipe.key:
            return "VARCHAR"  # so that 007 is not 7, whatever else the column holds

        sides = [(Values(part.relation, column, part.types[name]), part.came_as_text(name)) for part in parts]
        if name in self.stored_types:
            sides.insert(0, (Values(self.table, column, self.stored_types[name]), entry in self.written_columns))
        if len(sides) == 1:
            return sides[0][0].kind
        candidates = [values for values, _ in sides]
        if len({values.kind for values in candidates}) > 1:
            candidates = [values for values, is_text in sides if self._has_values(values, is_text)] or candidates[:1]
        kind = common_type(self.work, candidates)
        # A filter on the column shows that its values are meant as numbers.
        may_be_labels = kind == "DOUBLE" and entry in self.written_columns and not self._is_filtered_by(name)
        if may_be_labels and self._has_twins(name, parts):
            return "VARCHAR"
        return kind

    def _is_filtered_by(self, name: str) -> bool:
        recipe = self.writer.recipe
        conditions = f"{recipe.rows_where or ''} {recipe.where or ''}".lower()
        return self.kind == "records" and name in re.findall(r"\w+", re.sub("'[^']*'", "", conditions))

    def _has_values(self, values: Values, came_as_text: bool) -> bool:
        """Tell whether a column has any value. In a file, words such as NA count as none."""
        is_value = f"{values.column} IS NOT NULL"
        if came_as_text and values.kind == "VARCHAR":
            is_value = f"lower({values.column}) NOT IN {MISSING}"
        return bool(self.work.value(f"SELECT true FROM {values.relation} WHERE {is_value} LIMIT 1"))

    def _has_twins(self, name: str, parts: list[_Part]) -> bool:
        """Tell whether 1.10 stands beside 1.1, which makes both labels, as it does within one file."""
        column = quote(name)
        texts = [f"SELECT trim({column}) AS value FROM {part.staged.good}" for part in parts if part.staged]
        arriving = self.work.table(f"SELECT DISTINCT value FROM ({' UNION ALL '.join(texts)}) WHERE {FRACTION}")
        every = f"FROM {arriving}"
        if self.stored_types.get(name) == "DOUBLE":
            stored, entries = self._staying(name, parts)
            counts = f"""(SELECT {plain_text(column, "DOUBLE")} AS value, count(*) AS rows FROM {stored}
                          WHERE {column} IN (SELECT value::DOUBLE FROM {arriving}) GROUP BY {column})"""
            every += f""" UNION SELECT written FROM {entries} UNION SELECT value FROM {counts}
                LEFT JOIN (SELECT value, count(*) AS unusual FROM {entries} GROUP BY 1) USING (value)
                WHERE rows > coalesce(unusual, 0)"""
        return bool(
            self.work.value(f"SELECT count(*) > count(DISTINCT rtrim(value, '0')) FROM ({every}) WHERE {FRACTION}")
        )

    def _staying(self, name: str, parts: list[_Part]) -> tuple[str, str]:
        """Return the stored rows that no arriving row replaces, and their entries for a column."""
        entries = self.written.of_column(name)
        key = ["node"] if self.kind == "nodes" else self.writer.recipe.key
        if not key or any(self.stored_types.get(one) != parts[0].types[one] for one in key):
            return self.table, entries
        listed = ", ".join(map(quote, key))
        arriving = f"({' UNION ALL '.join(f'SELECT {listed} FROM {part.relation}' for part in parts)})"
        replaced = f"(FROM {self.table} SEMI JOIN {arriving} USING ({listed}))"
        return (
            f"(FROM {self.table} ANTI JOIN {arriving} USING ({listed}))",
            f"(FROM {entries} WHERE row_key NOT IN {self.written.keys_of(replaced)})",
        )

    def _convert(self, part: _Part, targets: dict[str, str]) -> None:
        """Bring one part to the settled types. Values that came as text are read again from that text."""
        changed = {name: targets[name] for name, kind in part.types.items() if targets.get(name, kind) != kind}
        relation = part.relation
        if staged := part.staged:
            reread = {name: _from_text(staged, name, kind) for name, kind in changed.items() if part.came_as_text(name)}
            typed = [name for name in staged.text_kinds if targets.get(name, "VARCHAR") != "VARCHAR"]
            texts = {name: f"#text of {name}" for name in typed}
            if texts and self.keeps_rows:
                with_texts = staged.reread(
                    relation, reread | {text: trimmed(quote(name)) for name, text in texts.items()}
                )
                part.written = unusual_values(self.work, with_texts, texts)
            if reread:
                relation = staged.reread(relation, reread)
        casts = [
            f"{_cast(quote(name), part.types[name], kind)} AS {quote(name)}"
            for name, kind in changed.items()
            if not part.came_as_text(name)
        ]
        if casts:
            relation = f"(SELECT * REPLACE ({', '.join(casts)}) FROM {relation})"
        part.relation = self.work.table(f"FROM {relation}") if changed else relation

    def _convert_stored(self, targets: dict[str, str]) -> None:
        """Bring the stored columns to the settled types. Every ALTER comes before the first UPDATE, as DuckDB requires."""
        changed = {name: kind for name, kind in targets.items() if self.stored_types.get(name, kind) != kind}
        self.writer.has_retyped_filter |= any(map(self._is_filtered_by, changed))
        tables = {self.table}
        if self.kind == "records":
            tables.add(self.writer.edges)
        for name, kind in changed.items():
            if self.stored_types[name] == "VARCHAR" and f"{self.kind}.{name}" in self.written_columns:
                self._remember_missing(name, kind)
            for table in tables:
                self._alter(table, name, kind)
        if changed:
            for table in tables:
                self.writer.add_columns(table, targets)
        for name, kind in changed.items():
            if kind != "VARCHAR":
                continue
            if name not in self.writer.recipe.key and self._has_values(Values(self.table, quote(name), kind), False):
                self._report_text(name)
            if self.work.value(f"SELECT true FROM {self.written.of_column(name)} LIMIT 1"):
                self._restore(name)

    def _report_text(self, name: str) -> None:
        stored = self.stored_types[name]
        column = quote(name)
        # The value that is least like a number: one that cannot be read as such, or else the longest.
        order = f"try_cast(value AS {stored}) IS NULL DESC, length(value) DESC, value"
        sources = [
            part.staged.good if part.staged and part.came_as_text(name) else part.relation
            for part in self.parts
            if name in part.types
        ]
        values = " UNION ALL ".join(f"SELECT {column}::VARCHAR AS value FROM {one}" for one in sources)
        example = self.work.value(
            f"SELECT left(value, 40) FROM ({values}) WHERE lower(value) NOT IN {MISSING} ORDER BY {order} LIMIT 1"
        )
        change = f"The column {name} was {stored} and is text now, since no other type keeps {example!r} and its earlier values as they are"
        if self._is_filtered_by(name) and not self.writer.filters_still_work():
            raise GraphDBError(
                f"{change}, but the graph's filter needs the former type; correct the input, or recut the graph with "
                f"try_cast({name} AS {stored}) in its filter."
            )
        self.writer.summary.notes.append(f"{change}.")

    def _restore(self, name: str) -> None:
        if self.kind == "nodes":
            self.written.restore(self.table, name)
            return
        with self.writer.edges_following_records(name):
            self.written.restore(self.table, name)

    def _alter(self, table: str, name: str, kind: str) -> None:
        stored = self.stored_types[name]
        if self._types_in(table).get(name) != stored:
            return  # the user has given the edges' column a type of their own, or dropped it
        column = quote(name)
        value = _cast(column, stored, kind)
        if name in self.writer.recipe.key and stored.startswith("DECIMAL"):
            value = as_text(column, stored)
        self.work.cursor.execute(f"ALTER TABLE {table} ALTER {column} TYPE {kind} USING {value}")

    def _types_in(self, table: str) -> dict[str, str]:
        return {name.lower(): kind for name, kind in column_types(self.work.cursor, table).items()}

    def _remember_missing(self, name: str, kind: str) -> None:
        """Keep the written form of a column that holds only words such as NA, which now become NULL."""
        rows = f"""(SELECT * REPLACE (NULL::{kind} AS {quote(name)}), {quote(name)} AS "#text" FROM {self.table})"""
        if entries := unusual_values(self.work, rows, {name: "#text"}):
            self.written.enter(entries)


def _from_text(staged: Staged, name: str, kind: str) -> str:
    if kind == "VARCHAR":
        return conversion(quote(name), kind)
    own = staged.text_kinds[name]
    return f"NULL::{kind}" if own == "VARCHAR" else f"({conversion(quote(name), own)})::{kind}"


def _cast(column: str, kind: str, wanted: str) -> str:
    """Return SQL that converts a column. The wanted type is a wider one, unless the column has no values."""
    return plain_text(column, kind) if wanted == "VARCHAR" else f"try_cast({column} AS {wanted})"
