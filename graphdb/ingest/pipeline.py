"""An ingest from start to end: stage every input, settle the recipe, then write in one transaction."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from graphdb.errors import GraphDBError, UsageError
from graphdb.ingest.inputs import Input, prepare
from graphdb.ingest.nodes import drop_attributes, store_nodes
from graphdb.ingest.options import SHAPING, IngestOptions, flag
from graphdb.ingest.readers import list_inputs
from graphdb.ingest.recipe import Recipe
from graphdb.ingest.roles import is_export
from graphdb.ingest.stage import RESERVED, skipped_note
from graphdb.ingest.store import GraphWriter, summarise
from graphdb.ingest.summary import Summary, counted
from graphdb.ingest.workspace import Workspace
from graphdb.progress import Monitor
from graphdb.storage import catalog
from graphdb.storage.catalog import column_types
from graphdb.storage.connection import WRITER, in_transaction, now, transaction
from graphdb.storage.names import ALL, check_name, literal
from graphdb.storage.runs import refresh_input_changed

if TYPE_CHECKING:
    from graphdb.database import Database

_TAKEN_OVER = (
    *("source", "target", "weight", "time", "members", "group", "separator", "snapshot_column", "two_mode", "project"),
    *("time_format", "timezone", "missing_weight", "header", "columns"),
)


class _DryRun(Exception):
    """Rolls the transaction back."""


def ingest(db: Database, source: Any, graph: str | None, options: IngestOptions, monitor: Monitor) -> Summary:
    if graph is None:
        raise UsageError("The graph needs a name; give it with --graph.")
    if (source is None or (isinstance(source, list) and not source)) == (options.from_sql is None):
        raise UsageError("Give either files to read or --from-sql, and not both.")
    if options.dry_run and in_transaction(db.cursor):
        raise GraphDBError("A dry run needs a transaction of its own; COMMIT or ROLLBACK first.")
    sources = [db.sql(options.from_sql, monitor=monitor).table] if options.from_sql else list_inputs(source)
    with WRITER, Workspace(db.cursor, db.scratch) as work:
        job = _Ingest(work, check_name(graph), options)
        inputs = []
        for done, one in enumerate(sources):
            monitor.check()
            monitor.progress("reading", done, len(sources) + 1)
            inputs.append(job.prepare(one))
        monitor.progress("reading", len(sources), len(sources) + 1)
        with suppress(_DryRun), transaction(db.cursor):
            job.store(inputs)
            monitor.check()
            if options.dry_run:
                raise _DryRun
    if job.summary.changed and not options.dry_run:
        refresh_input_changed(db.cursor)
    return job.summary


class _Ingest:
    def __init__(self, work: Workspace, graph: str, options: IngestOptions) -> None:
        self.work = work
        self.info = catalog.find_graph(work.cursor, graph)
        self.graph = self.info.name if self.info else graph
        self.summary = Summary(self.graph, dry_run=options.dry_run)
        query = f"SELECT snapshot FROM graphdb_snapshots WHERE graph = {literal(self.graph)}"
        self.labels = [label for (label,) in work.rows(query)]
        stored = Recipe.of(self.info) if self.info else Recipe()
        by_label = bool(options.snapshot and stored.kind and not stored.every and ALL not in self.labels)
        self.replaces_graph = bool(self.info and options.replace and not options.nodes and not by_label)
        self.stored = Recipe() if self.replaces_graph else stored
        self.continues = self.stored.kind is not None and not options.nodes
        if self.continues and not (
            options.append or options.replace or (by_label and options.snapshot not in self.labels)
        ):
            what = f"The snapshot {options.snapshot!r} of {self.graph}" if by_label else f"The graph {self.graph}"
            raise GraphDBError(f"{what} exists; add to it with --append, or load it anew with --replace.")
        self.given = options
        self.options = self._taken_over(options) if self.continues else options

    def _taken_over(self, options: IngestOptions) -> IngestOptions:
        for name in ("directed", *SHAPING):
            given, stored = getattr(options, name), getattr(self.stored, name)
            if given is not None and (given or name == "directed") and given != stored:
                fix = "load it anew with --replace" if name == "directed" else "change it with `graphdb recut`"
                raise UsageError(f"{self.graph} was not built with this {flag(name)}; leave the flag out, or {fix}.")
        earlier = {
            name: value
            for name, value in self.stored.reading.items()
            if getattr(options, name) is None or getattr(options, name) is False
        }
        if options.snapshot:
            earlier.pop("snapshot_column", None)
        return replace(options, directed=self.stored.directed, every=self.stored.every, **earlier)

    def prepare(self, source: Any) -> Input:
        one = prepare(self.work, source, self.options, self.stored)
        self.stored = replace(
            self.stored, settled=self.stored.settled | one.staged.settled, sides=self.stored.sides or one.sides
        )
        return one

    def store(self, inputs: list[Input]) -> None:
        summary, cursor = self.summary, self.work.cursor
        if self.replaces_graph:
            catalog.drop_graph(cursor, self.graph, keep_results=True)
        recipe = (
            replace(self.stored, directed=self.stored.directed or bool(self.options.directed and not self.info))
            if self.options.nodes
            else self._recipe(inputs)
        )
        writer = GraphWriter(self.work, self.graph, recipe, summary)
        if self.info is None or self.replaces_graph:
            writer.create()
        elif self.options.replace and self.options.snapshot:
            writer.forget_snapshot(self.options.snapshot)
        if not self.options.nodes:
            inputs = [one for one in inputs if self._take(one)]
        if not inputs:
            summary.changed = False
            summarise(self.work, self.graph, summary)
            return
        for one in inputs:
            self._report(writer, one)
        if self.options.nodes:
            self._store_node_files(writer, inputs)
        else:
            self._store_edges(writer, inputs)
        writer.finish()

    def _recipe(self, inputs: list[Input]) -> Recipe:
        stored, options = self.stored, inputs[0].options
        shapes = [self._shape(one) for one in inputs]
        expected = {name: getattr(stored, name) for name in shapes[0]} if self.continues else shapes[0]
        for one, shape in zip(inputs, shapes, strict=True):
            for name, option in (
                ("kind", "members"),
                ("weighted", "weight"),
                ("timed", "time"),
                ("directed", "directed"),
            ):
                if shape[name] != expected[name]:
                    others = f"the graph {self.graph}" if self.continues else inputs[0].staged.raw.name
                    raise GraphDBError(
                        f"{one.staged.raw.name} and {others} differ in {flag(option)}; give both the same."
                    )
        if self.continues:
            return stored
        chosen = {name: value for name in SHAPING if (value := getattr(options, name))}
        recipe = replace(stored, **shapes[0], **chosen)
        exported = is_export(inputs[0].staged.raw)
        attributes = any(column_types(self.work.cursor, one.staged.rows).keys() - RESERVED for one in inputs)
        return replace(
            recipe,
            has_share=recipe.directed and (recipe.top_third or ((recipe.timed or recipe.weighted) and not exported)),
            keeps_records=recipe.timed
            or recipe.kind == "groups"
            or recipe.is_filtered
            or (attributes and not exported),
            reading={
                name: value
                for name in _TAKEN_OVER
                if (value := getattr(self.given, name)) is not None and (value is not False or name == "header")
            },
        ).checked()

    def _shape(self, one: Input) -> dict[str, Any]:
        columns = column_types(self.work.cursor, str(one.records))
        grouped = "members" in columns
        directed = one.options.directed if one.options.directed is not None else self.stored.directed
        return {
            "kind": "groups" if grouped else "pairs",
            "weighted": "weight" in columns,
            "timed": "time" in columns,
            "directed": bool(directed) and not grouped,
        }

    def _take(self, one: Input) -> bool:
        """Enter an input among the graph's sources, unless the same content is there."""
        key = [self.graph, one.digest, self.options.snapshot]
        query = "SELECT source FROM graphdb_sources WHERE graph = ? AND digest = ? AND snapshot IS NOT DISTINCT FROM ?"
        if earlier := self.work.cursor.execute(query, key).fetchall():
            name = one.staged.raw.name
            twin = "" if earlier[0][0] == name else f" (as {earlier[0][0]})"
            self.summary.notes.append(f"The rows of {name} are already in the graph{twin}, and are not added again.")
            return False
        row = [*key, one.staged.raw.name, one.staged.read - one.staged.rejected, now()]
        self.work.cursor.execute(
            "INSERT INTO graphdb_sources (graph, digest, snapshot, source, rows_loaded, loaded_at) VALUES (?, ?, ?, ?, ?, ?)",
            row,
        )
        return True

    def _report(self, writer: GraphWriter, one: Input) -> None:
        summary, staged = self.summary, one.staged
        summary.reading.append(staged.describe())
        summary.rows_read += staged.read
        summary.rows_rejected += staged.rejected
        if staged.rejected:
            writer.add_rows(
                "rejects", f"(SELECT {literal(staged.raw.name)} AS file, * FROM {staged.rejects} ORDER BY line)"
            )
            summary.notes.append(skipped_note(self.work, staged))
        if self.options.dry_run and not summary.preview:
            rows = self.work.cursor.sql(
                f"SELECT left(COLUMNS(*)::VARCHAR, 48) AS '\\0' FROM {one.records or one.nodes} LIMIT 5"
            )
            summary.preview = rows.to_arrow_table().to_pylist()

    def _store_node_files(self, writer: GraphWriter, inputs: list[Input]) -> None:
        if self.options.replace:
            drop_attributes(writer)
        for one in inputs:
            known, unknown = store_nodes(writer, str(one.nodes), one.staged.raw.name, self.options.known_only)
            fate = (
                "left out"
                if self.options.known_only
                else "added without edges" + " (--known-only leaves them out)" * bool(self.info)
            )
            self.summary.notes.append(
                f"{counted(known, 'node')} of the graph got attributes"
                + (f"; {unknown:,} more {fate}." if unknown else ".")
            )

    def _store_edges(self, writer: GraphWriter, inputs: list[Input]) -> None:
        recipe = writer.recipe
        records = f"({' UNION ALL BY NAME '.join(f'FROM {one.records}' for one in inputs)})"
        if not recipe.every:
            writer.add_labels(self._new_labels(inputs))
        anew = not self.continues or recipe.is_filtered or recipe.is_windowed
        if self.continues and recipe.keeps_records:
            anew |= self._compare_with_stored(writer, records)
        if recipe.keeps_records:
            writer.add_rows("records", records)
        if not anew or (not self.continues and self.work.value(f"SELECT count(*) FROM {writer.edges}")):
            writer.merge(records)
        else:
            writer.rebuild(writer.records if self.continues else records)
            self.summary.notes += ["All edges were built anew from the records."] * self.continues
        for one in inputs:
            if one.nodes:
                store_nodes(writer, one.nodes, one.staged.raw.name)
                if one.options.snapshot:
                    writer.add_isolated(
                        f"(SELECT {literal(one.options.snapshot.strip())} AS snapshot, node FROM {one.nodes})"
                    )

    def _new_labels(self, inputs: list[Input]) -> list[str]:
        """The labels of the new rows. Numbered ones go in numeric order; others, and an export's, as they come."""
        labels: list[str] = [self.options.snapshot.strip()] if self.options.snapshot else []
        for one in inputs if not labels else []:
            if "snapshot_column" not in one.staged.roles:
                labels.append(ALL)
                continue
            query = (
                f"""SELECT snapshot FROM {one.staged.table} WHERE "#problem" IS NULL GROUP BY 1 ORDER BY min(rowid)"""
            )
            found = [label for (label,) in self.work.rows(query)]
            forms = {re.sub(r"\d+", "0", label) for label in found}
            # Of several numbers in a label, only a leading year is sure to matter most.
            numbered = len(forms) == 1 and not is_export(one.staged.raw)
            numbered &= all(re.fullmatch(r"\D*(\d+\D*|\d{4}\D.*)", label) for label in found)
            labels += catalog.in_stored_order(self.work.cursor, None, found) if numbered else found
        everything = {*labels, *(self.labels if self.continues else [])}
        if ALL in everything and len(everything) > 1:
            raise GraphDBError(
                f"{self.graph} would hold both labelled snapshots and rows without a label; give every part a --snapshot."
            )
        return list(dict.fromkeys(labels))

    def _compare_with_stored(self, writer: GraphWriter, records: str) -> bool:
        """Warn of rows that may overlap an earlier file. True if a stored group gains members."""
        columns = column_types(self.work.cursor, records)
        if "time" in columns and "source" in columns:
            keys = ", ".join(name for name in ("source", "target", "time", "weight") if name in columns)
            if same := self.work.value(f"SELECT count(*) FROM {records} SEMI JOIN {writer.records} USING ({keys})"):
                self.summary.notes.append(f"{counted(same, 'row')} equal stored ones in {keys}, and count again.")
        if "group_id" not in columns:
            return False
        return bool(self.work.value(f"SELECT count(*) FROM {records} SEMI JOIN {writer.records} USING (group_id)"))
