"""Storing an ingest: an ordered list of plain steps, which all run in one transaction."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from graphdb.ingest.columns.roles import is_export
from graphdb.ingest.deliveries import growth, keys, papers, repeats
from graphdb.ingest.deliveries.later_files import Overtaken
from graphdb.ingest.deliveries.ledger import Ledger
from graphdb.ingest.plan import Action, Plan, snapshot_labels
from graphdb.ingest.staging.cautions import warn_of_taken_names
from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.staging.key_checks import is_shared
from graphdb.ingest.staging.stage import skipped_note
from graphdb.ingest.summary import Summary, counted
from graphdb.ingest.workspace import Workspace
from graphdb.ingest.writing import removal, renaming, unlinked
from graphdb.ingest.writing.nodes import drop_attributes, store_nodes
from graphdb.ingest.writing.settling import settle_types
from graphdb.ingest.writing.store import GraphWriter, summarise
from graphdb.runtime.errors import GraphDBError
from graphdb.session.conditions import refresh_input_changed
from graphdb.storage import catalog
from graphdb.storage.names import ALL, literal
from graphdb.storage.tables import column_types


@dataclass
class Load:
    """What the steps hand on to each other."""

    plan: Plan
    writer: GraphWriter
    inputs: list[Input]
    loaded_part: Input | None = None
    """Of a file that has grown, the beginning that is in the graph already."""
    overtaken: Overtaken | None = None
    snapshots_before: list[str] = field(default_factory=list)
    arriving: str = ""
    """A relation of the records to add."""
    leaving: list[str] = field(default_factory=list)
    """Relations of the records that were taken out, and whose edges must follow."""
    repeated: list[Input] = field(default_factory=list)
    """Inputs with a key whose very content was loaded before."""

    @property
    def work(self) -> Workspace:
        """The ingest's scratch tables."""
        return self.writer.work

    @property
    def summary(self) -> Summary:
        """What the user will be told."""
        return self.writer.summary

    @property
    def ledger(self) -> Ledger:
        """The list of what the graph has taken in."""
        return Ledger(self.work, self.plan.graph)

    def change_inputs(self, change: Callable[[GraphWriter, list[Input]], list[Input]]) -> None:
        """Apply a change to the inputs and to the loaded part together, so that their rows can be compared."""
        if self.loaded_part:
            *self.inputs, self.loaded_part = change(self.writer, [*self.inputs, self.loaded_part])
        else:
            self.inputs = change(self.writer, self.inputs)


Step = Callable[[Load], None]


def store(load: Load) -> Summary:
    """Run the steps. One that finds nothing to do says so in the summary, and no further step runs."""
    for step in steps_for(load):
        load.work.monitor.check()
        step(load)
        if not load.summary.changed:
            summarise(load.work, load.plan.graph, load.summary)
            break
    return load.summary


def steps_for(load: Load) -> list[Step]:
    """Return the steps that this ingest needs, in their order."""
    plan = load.plan
    recipe = load.writer.recipe
    steps: list[Step] = []
    if plan.action is Action.REPLACE_GRAPH:
        steps.append(drop_graph)
    if plan.action is Action.REPLACE_GRAPH or not plan.exists:
        steps.append(create_tables)
    if recipe.keeps_records and not plan.stored.keeps_records:
        steps.append(claim_records)
    if plan.action is Action.SET_NODES and plan.options.replace:
        steps.append(drop_node_attributes)
    steps.append(settle_column_types)
    if recipe.joins_names:
        steps.append(turn_spellings_into_nodes)
    if plan.action is Action.SET_NODES:
        return [*steps, report_reading, set_node_attributes, finish]
    if plan.continues:
        steps.append(remember_snapshots)
    if plan.action is Action.REPLACE_SNAPSHOT:
        steps.append(empty_snapshot)
    if load.loaded_part:
        steps.append(check_only_grown)
    steps += [enter_sources, report_reading]
    if not recipe.every:
        steps.append(add_labels)
    steps.append(gather_records)
    if load.loaded_part:
        steps.append(leave_out_loaded_part)
    if load.overtaken:
        steps.append(leave_out_overtaken)
    if recipe.key:
        steps.append(match_keys if plan.continues else count_as_new)
    elif plan.continues and _are_papers(load):
        steps.append(leave_out_stored_papers)
    elif plan.continues and recipe.keeps_records:
        steps.append(warn_of_overlap)
    return [*steps, write_edges, add_listed_nodes, finish, say_what_is_empty]


def drop_graph(load: Load) -> None:
    """Drop the graph that is replaced. Its saved results stay."""
    load.summary.removed.append(
        f"Replaced the graph {load.plan.graph}: {removal.contents(load.work, load.plan.graph)} went."
    )
    catalog.drop_graph(load.work.cursor, load.plan.graph, keep_results=True)
    load.work.session.file.cache.remove_graph(load.plan.graph)


def create_tables(load: Load) -> None:
    """Make the tables of an empty graph."""
    load.writer.create()


def claim_records(load: Load) -> None:
    """Refuse to go on if a table of the user's has the name that the graph's records are about to get."""
    load.writer.stored.require_free(load.work.cursor, "records")


def settle_column_types(load: Load) -> None:
    """Give each attribute one type, in the inputs and in the stored tables."""
    load.change_inputs(settle_types)


def turn_spellings_into_nodes(load: Load) -> None:
    """Apply the rule for names to the inputs."""
    load.change_inputs(renaming.with_nodes)


def drop_node_attributes(load: Load) -> None:
    """Drop the nodes' earlier attributes, for `--nodes --replace`."""
    if dropped := drop_attributes(load.writer):
        load.summary.removed.append(f"Dropped the earlier node attributes: {', '.join(dropped)}.")


def set_node_attributes(load: Load) -> None:
    """Store the attributes of a node file, and count the nodes that the graph had and had not."""
    known_only = load.plan.options.known_only
    for one in load.inputs:
        known, unknown = store_nodes(load.writer, one, known_only)
        note = f"{counted(known, 'node')} of the graph got attributes"
        if unknown and known_only:
            note += f"; {unknown:,} more left out"
        elif unknown:
            note += f"; {unknown:,} more added without edges"
            if load.plan.exists:
                note += " (--known-only leaves them out)"
        load.summary.notes.append(f"{note}.")
        if not load.ledger.find(one):  # so that no export is written over the file
            load.ledger.enter(one)


def remember_snapshots(load: Load) -> None:
    """Note the graph's snapshots, so that the summary can name those that go."""
    load.snapshots_before = load.writer.stored.labels(load.work.cursor)


def empty_snapshot(load: Load) -> None:
    """Delete the rows of the snapshot that is replaced."""
    label = str(load.plan.options.snapshot)
    removal.empty_snapshot(load.writer, label)
    load.ledger.release(label, bool(load.writer.recipe.every))


def check_only_grown(load: Load) -> None:
    """Make sure that the beginning of a grown file is what was loaded from it."""
    assert load.loaded_part
    # Under a key, a file may go back to an earlier content, which is then a correction.
    is_loaded = load.ledger.is_last_of_its_source if load.writer.recipe.key else load.ledger.find
    if not is_loaded(load.loaded_part):
        raise growth.NotOnlyGrownError(f"{load.loaded_part.staged.raw.name} changed after it was loaded.")
    if load.loaded_part.digest == load.inputs[0].digest:
        load.summary.notes.append(f"{load.inputs[0].staged.raw.name} has the same content as when it was loaded.")
        load.summary.changed = False


def enter_sources(load: Load) -> None:
    """Enter the inputs in the ledger.

    Content that was loaded before is passed over, unless keys can tell what has changed since.
    """
    taken: list[Input] = []
    for one in load.inputs:
        earlier = load.ledger.standing(one)
        is_twin = any(one.digest == other.digest for other in taken)
        if not earlier or (load.plan.action is Action.REPLACE_SNAPSHOT and not is_twin):
            load.ledger.enter(one)
        elif load.writer.recipe.key:
            load.repeated.append(one)
            if not load.ledger.is_last_of_its_source(one):
                load.ledger.enter(one)
        elif is_twin:
            load.summary.notes.append(repeats.already_there(one, earlier))
            continue
        elif not load.loaded_part and (rest := repeats.never_loaded(load.writer, one, earlier)):
            one = rest
            load.ledger.enter(one)
            if one.staged.rejected:
                removal.forget_rejects(load.writer, one.staged)
        else:
            load.summary.notes.append(repeats.why_passed_over(load.writer, one, earlier))
            continue
        taken.append(one)
    load.inputs = taken
    load.summary.changed = bool(taken)


def report_reading(load: Load) -> None:
    """Say how each input was read, and store its bad rows."""
    summary = load.summary
    work = load.work
    for one in load.inputs:
        staged = one.staged
        summary.reading.append(staged.describe())
        if not load.plan.continues and one is load.inputs[0]:
            summary.notes += warn_of_taken_names(staged.raw.columns, one.roles, load.writer.stored)
        summary.rows_read += staged.read - one.passed_over
        summary.rows_rejected += staged.rejected
        if load.loaded_part and load.loaded_part.staged.rejected:
            removal.forget_rejects(load.writer, load.loaded_part.staged)
        if staged.rejected:
            summary.notes.append(skipped_note(work, staged))
        if staged.rejected and all(one is not other for other in load.repeated):
            rejects = f"(SELECT {literal(staged.raw.name)} AS file, * FROM {staged.rejects} ORDER BY line)"
            load.writer.add_rows("rejects", rejects)
        if summary.dry_run and not summary.preview:
            query = f"SELECT left(COLUMNS(*)::VARCHAR, 48) AS '\\0' FROM {one.records or one.nodes} LIMIT 5"
            summary.preview = work.cursor.sql(query).to_arrow_table().to_pylist()


def add_labels(load: Load) -> None:
    """Enter the inputs' labelled snapshots, and refuse to mix them with rows that have no label."""
    plan = load.plan
    labels = [label for one in load.inputs for label in _labels_of(load.work, one)]
    everything = {
        *labels,
        *(snapshot_labels(load.work.cursor, plan.existing) if plan.existing and plan.continues else ()),
    }
    if ALL in everything and len(everything) > 1:
        raise GraphDBError(
            f"{plan.graph} would hold both labelled snapshots and rows without a label; give every part a --snapshot."
        )
    load.writer.add_labels(list(dict.fromkeys(labels)))


def _labels_of(work: Workspace, one: Input) -> list[str]:
    """Return an input's labels. Numbered ones go in numeric order; others, and those of an export, stay as they come."""
    if one.options.snapshot or "snapshot_column" not in one.roles:
        return [one.options.snapshot or ALL]
    query = f"""SELECT snapshot FROM {one.staged.table} WHERE "#problem" IS NULL GROUP BY 1 ORDER BY min(rowid)"""
    found = [label for (label,) in work.rows(query)]
    forms = {re.sub(r"\d+", "0", label) for label in found}
    # Of several numbers in a label, only a leading year is sure to matter most.
    numbered = len(forms) == 1 and all(re.fullmatch(r"\D*(\d+\D*|\d{4}\D.*)", label) for label in found)
    if numbered and not is_export(one.staged.raw):
        return catalog.in_stored_order(work.cursor, None, found)
    return found


def gather_records(load: Load) -> None:
    """Put the inputs' records together, with each key or paper once."""
    relations = [str(one.records) for one in load.inputs]
    if key := load.writer.recipe.key:
        load.arriving = keys.latest(load.work, relations, key, load.summary.notes)
        return
    if len(relations) > 1 and _are_papers(load):
        relations = papers.each_once(load.work, relations, load.summary.notes)
    load.arriving = f"({' UNION ALL BY NAME '.join(f'FROM {one}' for one in relations)})"


def _are_papers(load: Load) -> bool:
    return all(
        one.staged.raw.holds_papers and "members" in one.roles and "group" not in one.roles for one in load.inputs
    )


def leave_out_stored_papers(load: Load) -> None:
    """Leave out the papers that the graph has already."""
    load.arriving = papers.not_stored(load.work, load.arriving, load.writer.records, load.summary.notes)


def leave_out_loaded_part(load: Load) -> None:
    """Keep only what is new in a grown file, and take back a last row that was loaded cut short."""
    assert load.loaded_part
    work = load.work
    writer = load.writer
    before = str(load.loaded_part.records)
    if key := writer.recipe.key:
        before = keys.latest(work, [before], key, [])
    came, cut_short = growth.difference(work, before, load.arriving)
    if is_shared(key):  # a group is replaced whole, so its earlier rows come along
        came = f"(FROM {load.arriving} SEMI JOIN {came} USING (group_id))"
    load.arriving = came
    load.summary.rows_read = work.value(f"SELECT count(*) FROM {came}") + load.summary.rows_rejected
    load.summary.notes.append("The file has grown, and was read on from where it had ended.")
    if count := work.value(f"SELECT count(*) FROM {cut_short}"):
        load.summary.removed.append(f"Took back {counted(count, 'row')} that the whole file gives otherwise.")
        if writer.recipe.keeps_records:
            load.leaving.append(growth.delete_once(work, writer.records, cut_short))
        else:
            writer.subtract(cut_short)


def leave_out_overtaken(load: Load) -> None:
    """Leave out the rows that a later file has corrected."""
    assert load.overtaken
    work = load.work
    writer = load.writer
    rows = load.arriving
    load.arriving = load.overtaken.leave_out(work, rows, writer.records, writer.recipe.key, load.summary.notes)
    load.summary.rows_read -= work.value(f"SELECT (SELECT count(*) FROM {rows}) - count(*) FROM {load.arriving}")


def count_as_new(load: Load) -> None:
    """Count every row of a keyed graph's first load as new."""
    load.summary.key = load.writer.recipe.key
    load.summary.rows_new = load.work.value(f"SELECT count(*) FROM {load.arriving}")


def match_keys(load: Load) -> None:
    """Delete the stored records that arriving ones correct, and leave out the arriving ones that are stored already."""
    writer = load.writer
    summary = load.summary
    key = load.writer.recipe.key
    matched = keys.take_out_replaced(load.work, writer.records, writer.as_stored(load.arriving), key)
    load.arriving = matched.arriving
    summary.key = key
    summary.rows_new = matched.new
    summary.rows_changed = matched.changed
    summary.rows_equal = matched.equal
    if matched.changed:
        load.leaving.append(matched.leaving)
        count = load.work.value(f"SELECT count(*) FROM {matched.leaving}")
        summary.removed.append(f"Replaced {counted(count, 'stored row')} with the same key and other values.")
    has_more_to_do = summary.removed or not load.plan.stored.key or any(one.nodes for one in load.inputs)
    summary.changed = bool(matched.new or has_more_to_do)


def warn_of_overlap(load: Load) -> None:
    """Count the timed rows that equal stored ones, since without a key they count twice."""
    columns = column_types(load.work.cursor, load.arriving)
    if "time" in columns and "source" in columns:
        names = ", ".join(name for name in ("source", "target", "time", "weight") if name in columns)
        if same := load.work.value(
            f"SELECT count(*) FROM {load.arriving} SEMI JOIN {load.writer.records} USING ({names})"
        ):
            note = f"{counted(same, 'row')} equal stored ones in {names}, and count again; with --key they would count once."
            if same == 1:
                note = f"1 row equals a stored one in {names}, and counts again; with --key it would count once."
            load.summary.notes.append(note)


def write_edges(load: Load) -> None:
    """Store the records, and change the edges where they stand, which keeps edits made in SQL.

    Where one row can bear on any edge, as under a window, all edges are built anew.
    """
    work = load.work
    writer = load.writer
    recipe = load.writer.recipe
    continues = load.plan.continues
    anew = continues and (
        recipe.is_filtered or recipe.is_windowed or writer.has_retyped_filter or _changes_stored_group(load)
    )
    if recipe.keeps_records:
        writer.add_records(load.arriving)
        _update_written_values(load)
    gone = f"({' UNION ALL BY NAME '.join(f'FROM {one}' for one in load.leaving)})" if load.leaving else None
    if anew:
        writer.rebuild(writer.records)
        load.summary.notes.append("All edges were built anew from the records.")
    elif continues or work.value(f"SELECT count(*) FROM {writer.edges}"):
        writer.merge(load.arriving, gone)
    else:
        writer.rebuild(load.arriving)
    if gone:
        writer.suspect_unused(
            f"(FROM {writer.stored.nodes_in(gone)} EXCEPT FROM {writer.stored.nodes_in(load.arriving)})"
        )


def _update_written_values(load: Load) -> None:
    written = load.writer.written("records")
    for rows in load.leaving:
        written.forget(rows)
    for one in load.inputs:
        if one.written_records:
            written.enter(one.written_records, load.arriving if load.plan.continues else None)


def _changes_stored_group(load: Load) -> bool:
    if "group_id" not in column_types(load.work.cursor, load.arriving):
        return False
    query = f"SELECT count(*) FROM {load.arriving} SEMI JOIN {load.writer.records} USING (group_id)"
    return bool(load.leaving or load.work.value(query))


def add_listed_nodes(load: Load) -> None:
    """Delete the nodes that have lost their last row, and add those that a graph file lists, with or without an edge."""
    removal.delete_unused_nodes(load.writer, [str(one.nodes) for one in load.inputs if one.nodes])
    for one in load.inputs:
        if one.nodes:
            store_nodes(load.writer, one)
        if one.nodes and one.is_labelled:
            load.writer.add_isolated(
                f"(SELECT {literal(str(one.options.snapshot))} AS snapshot, node FROM {one.nodes})"
            )


def finish(load: Load) -> None:
    """Bring the merged names, the catalog and the run log up to date."""
    if load.writer.recipe.joins_names and load.plan.action is not Action.SET_NODES:
        renaming.list_merged(load.writer)
    if load.writer.recipe.drops_rows and load.plan.action is not Action.SET_NODES:
        unlinked.report_or_prune(load.writer)
    load.writer.finish()
    if not load.summary.dry_run:
        refresh_input_changed(load.work.session, load.plan.graph)


def say_what_is_empty(load: Load) -> None:
    """Name the snapshots that have no edge left."""
    load.writer.say_what_is_empty(load.snapshots_before)
