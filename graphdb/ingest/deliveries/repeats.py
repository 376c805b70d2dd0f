"""Content that comes again to a graph without a key: what of it is still to load, and what to say of the rest."""

from __future__ import annotations

from dataclasses import replace

from graphdb.ingest.deliveries import growth
from graphdb.ingest.deliveries.ledger import Entry, Ledger
from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.summary import counted, some_labels
from graphdb.ingest.writing.edges import snapshot_labels_in
from graphdb.ingest.writing.store import GraphWriter
from graphdb.runtime.spelling import option
from graphdb.storage.groups import local_time
from graphdb.storage.names import ALL, literal
from graphdb.storage.tables import column_types
from graphdb.text.period_labels import period_of


def never_loaded(writer: GraphWriter, one: Input, earlier: list[Entry]) -> Input | None:
    """Return the input's other rows, if the earlier loads each took only one snapshot of it. Otherwise return None."""
    taken = [_rows_taken(writer, one, entry) for entry in earlier]
    if None in taken:
        return None
    rest = f"(FROM {one.records} WHERE NOT ({' OR '.join(map(str, taken))}))"
    total, left = (writer.work.value(f"SELECT count(*) FROM {rows}") for rows in (one.records, rest))
    if not left:
        return None
    if left < total:
        labels = some_labels(sorted({str(entry.snapshot) for entry in earlier}))
        writer.summary.notes.append(
            f"Passed over {counted(total - left, 'row')} of {one.staged.raw.name} in {labels}, loaded from it before."
        )
    return replace(one, records=rest, passed_over=total - left)


def _rows_taken(writer: GraphWriter, one: Input, entry: Entry) -> str | None:
    """Return the condition that the rows of an earlier load meet, or None if it took them all."""
    if entry.snapshot in (None, ALL) or entry.rows_loaded is None or entry.rows_loaded >= one.staged.read:
        return None
    if "snapshot_column" in one.roles:
        return f"snapshot = {literal(str(entry.snapshot))}"
    period = period_of(entry.snapshot)
    # Where the records have labels, one such as 2024 says nothing of their times.
    if period and "time" in one.roles and "snapshot" not in column_types(writer.work.cursor, writer.records):
        return period.holds(local_time("time", writer.recipe.period_timezone))
    return None


def already_there(one: Input, earlier: list[Entry]) -> str:
    """Return the note on an input whose rows are all in the graph."""
    return f"The rows of {one.staged.raw.name} are already in the graph{_twin(one, earlier)}, and are not added again."


def why_passed_over(writer: GraphWriter, one: Input, earlier: list[Entry]) -> str:
    """Return the note on content that was loaded before.

    Rows that have gone are not brought back unasked, since they would stand beside their corrections.
    """
    work = writer.work
    rows = str(one.records)
    if writer.recipe.keeps_records:
        missing = growth.not_among(work, rows, writer.records)
        labels = snapshot_labels_in(work, missing, writer.recipe)
        count = work.value(f"SELECT count(*) FROM {missing}")
        lack = f"the graph lacks {count:,} of its rows (in {some_labels(labels)}), which were replaced, edited or set aside"
    else:  # edges do not show which rows they hold
        labels = snapshot_labels_in(work, rows, writer.recipe)
        lack = "some of its rows were set aside then"
        if sum(entry.rows_loaded or 0 for entry in earlier) >= one.staged.read - one.staged.rejected:
            written = Ledger(work, writer.graph).written_since(one)
            labels = [label for label in labels if label in written]
            lack = f"its rows in {some_labels(labels)} are gone if a later ingest there was a replacement"
    if not labels:
        return already_there(one, earlier)
    snapshot = option("snapshot", labels[0] if len(labels) == 1 else "LABEL")
    return (
        f"{one.staged.raw.name} was loaded before{_twin(one, earlier)} and is not added again, but {lack}; append "
        f"those from a file of their own, or load a snapshot anew from this one with --replace {snapshot} --skip-bad-rows."
    )


def _twin(one: Input, earlier: list[Entry]) -> str:
    names = [entry.source for entry in earlier]
    return "" if one.staged.raw.name in names else f" (as {names[-1]})"
