"""When a keyed file is loaded late, the values of the newer files win."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from graphdb.ingest.deliveries import growth
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.plan import Plan, make_plan
from graphdb.ingest.sources.faults import is_passing_fault
from graphdb.ingest.sources.readers import unpacked
from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.staging.reading import read_inputs
from graphdb.ingest.summary import counted, some_labels
from graphdb.ingest.workspace import Workspace
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.names import quote

LaterFiles = Mapping[str, IngestOptions | None]
"""Each file's options by its path. The options are None if the file can no longer be read."""


@dataclass
class Overtaken:
    """The keys of a file for which later files have values that must stand."""

    keys: dict[str, str] = field(default_factory=dict)
    """For each later file, a table of the stored keys that it shares with this one."""
    unreadable: list[str] = field(default_factory=list)

    def leave_out(self, work: Workspace, rows: str, records: str, key: list[str], notes: list[str]) -> str:
        """Return the rows whose keys no later file has, and add to `notes` what was left out.

        If a later file cannot be read, any stored key may be its own, so all rows with stored keys are left out.
        """
        columns = ", ".join(map(quote, key))

        def without(keys: str) -> int:
            nonlocal rows
            count = work.value(f"SELECT count(*) FROM {rows} SEMI JOIN {keys} USING ({columns})")
            rows = work.table(f"FROM {rows} ANTI JOIN {keys} USING ({columns})") if count else rows
            return int(count)

        for path, keys in self.keys.items():
            if count := without(keys):
                notes.append(f"Left out {counted(count, 'row')} whose key comes again in a later file, {path}.")
        if self.unreadable and (count := without(records)):
            notes.append(
                f"Warning: left out {counted(count, 'row')} whose key is stored, since {some_labels(self.unreadable)} "
                "came later and cannot be read now; to apply such rows, deliver them in a new file."
            )
        return rows


def find_overtaken(work: Workspace, plan: Plan, one: Input, loaded_part: Input | None, later: LaterFiles) -> Overtaken:
    """Find the file's stored keys that later files have too.

    Records do not say where they came from, so those files are read again.
    """
    assert plan.existing
    rows = str(one.records)
    if loaded_part:
        rows = growth.not_among(work, rows, str(loaded_part.records))
    columns = ", ".join(map(quote, plan.stored.key))
    found = Overtaken()
    at_stake = work.table(f"SELECT {columns} FROM {rows} SEMI JOIN {plan.existing.records} USING ({columns})")
    if not work.value(f"SELECT count(*) FROM {at_stake}"):
        return found
    for path, options in later.items():
        with Workspace(work.session, work.monitor) as scratch:
            if theirs := options and _records(scratch, plan.graph, path, options):
                found.keys[path] = work.table(f"FROM {at_stake} SEMI JOIN {theirs} USING ({columns})")
            else:
                found.unreadable.append(path)
    return found


def _records(work: Workspace, graph: str, path: str, options: IngestOptions) -> str | None:
    try:
        plan = make_plan(work.cursor, graph, replace(options, skip_bad_rows=True))
        return read_inputs(work, plan, [unpacked(work, path)])[0][0].records
    except GraphDBError as error:
        if is_passing_fault(error):
            raise
        return None
