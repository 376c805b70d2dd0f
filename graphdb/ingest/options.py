"""The options of an ingest. This one table gives the flags, their help and the Python keywords."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from graphdb.errors import UsageError, suggest

PERIODS = ("day", "week", "month", "quarter", "year")
FORMATS = ("csv", "parquet", "xlsx", "json", "bibtex", "graphml", "gexf", "gml", "pajek", "mtx", "edgelist", "gt")
MAX_MEMBERS = 500
SHAPING = ("every", "window", "cumulative", "where", "top_third", "weighting", "max_members")
"""The options that turn records into edges, which `recut` can change."""

_COLUMNS, _TIME, _GROUPS, _NODES = "Columns (a name, or a position from 1)", "Snapshots", "Groups", "Nodes"
_GRAPH, _READING = "The graph", "Reading the file"


def _option(panel: str, help: str, default: Any = None, choices: tuple[str, ...] = (), opposite: str = "") -> Any:
    return field(default=default, metadata={"panel": panel, "help": help, "choices": choices, "opposite": opposite})


@dataclass(frozen=True)
class IngestOptions:
    source: str | None = _option(_COLUMNS, "Where each edge starts.")
    target: str | None = _option(_COLUMNS, "Where each edge ends.")
    weight: str | None = _option(_COLUMNS, "An amount to add up for each edge. Default: a column named weight.")
    time: str | None = _option(_COLUMNS, "When each row happened.")
    directed: bool | None = _option(
        _GRAPH,
        "Whether edges have a direction. Default: what the file declares, else undirected.",
        opposite="undirected",
    )
    append: bool = _option(_GRAPH, "Add to an existing graph, reading the rows as before.", False)
    replace: bool = _option(_GRAPH, "Replace the graph or, with --snapshot, that snapshot.", False)
    where: str | None = _option(_GRAPH, "Keep the edges that meet this SQL condition, such as 'count >= 3'.")
    top_third: bool = _option(_GRAPH, "Keep the edges in a snapshot's top third by count, weight and share.", False)
    two_mode: bool = _option(_GRAPH, "Sources and targets have separate ids; prefix each with its column.", False)
    project: str | None = _option(
        _GRAPH, "Keep one side, and join its nodes that share a partner.", None, ("source", "target")
    )
    dry_run: bool = _option(_GRAPH, "Show how the input is read, and store nothing.", False)
    every: str | None = _option(_TIME, "Cut the rows into periods, in UTC.", None, PERIODS)
    window: int | None = _option(_TIME, "Let each snapshot hold this many periods, ending with its own.")
    cumulative: bool = _option(_TIME, "Let each snapshot hold all periods up to its own.", False)
    snapshot: str | None = _option(_TIME, "Store all rows under this label.")
    snapshot_column: str | None = _option(_TIME, "Take each row's label from this column.")
    members: str | None = _option(_GROUPS, "A column of members, such as a paper's authors, to join in pairs.")
    separator: str | None = _option(_GROUPS, "What stands between members. Default: found where it is plain.")
    group: str | None = _option(_GROUPS, "A column that says which rows form a group, such as a paper's id.")
    weighting: str | None = _option(
        _GROUPS, "A group adds 1 to each pair (shared, the default) or 1/(n-1) (newman).", None, ("shared", "newman")
    )
    max_members: int | None = _option(_GROUPS, f"Larger groups give nodes but no edges. Default: {MAX_MEMBERS}.")
    nodes: bool = _option(_NODES, "The input lists nodes and their attributes.", False)
    id: str | None = _option(_NODES, "The column, or the attribute in a graph file, that names each node.")
    known_only: bool = _option(_NODES, "Leave out listed nodes that the graph does not have.", False)
    side: str | None = _option(
        _NODES, "The side of a two-mode graph that the ids belong to.", None, ("source", "target")
    )
    from_sql: str | None = _option(_READING, "Take the rows from this query in place of a file.")
    format: str | None = _option(_READING, "Default: by the file's name and first bytes.", None, FORMATS)
    header: bool | None = _option(_READING, "Whether the first row names the columns.", opposite="no-header")
    columns: str | None = _option(_READING, "Names for the columns, with commas between them.")
    delimiter: str | None = _option(_READING, "One character, 'tab' or 'space'.")
    skip: int | None = _option(_READING, "Pass over this many lines first.")
    encoding: str | None = _option(_READING, "Such as cp1252. UTF-8 and UTF-16 are recognised.")
    sheet: str | None = _option(_READING, "The sheet of a workbook.")
    decimal: str | None = _option(_READING, "The decimal mark, where the amounts leave it open.", None, (".", ","))
    missing_weight: float | None = _option(_READING, "The weight of rows whose amount is empty or NA.")
    date_order: str | None = _option(_READING, "Where the dates leave it open.", None, ("dmy", "mdy", "ymd"))
    time_format: str | None = _option(_READING, "epoch, epoch_ms, epoch_us, epoch_ns, excel, or a pattern like %y%m%d.")
    timezone: str | None = _option(_READING, "The zone of clock times without an offset. Default: UTC.")
    skip_bad_rows: bool = _option(_READING, "Keep bad rows in the table <graph>_rejects, and load the rest.", False)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> IngestOptions:
        known = {one.name: one for one in fields(cls)}
        values = {}
        for name, value in given.items():
            if name not in known:
                raise UsageError(f"ingest has no option {name!r}; {suggest(name, known)}")
            if value is None:
                continue
            if str(known[name].type).startswith("str"):
                value = ",".join(value) if isinstance(value, list | tuple) else str(value)
            if (choices := known[name].metadata["choices"]) and (value := value.lower()) not in choices:
                raise UsageError(f"{flag(name)} cannot be {value!r}; {suggest(value, choices)}")
            values[name] = value
        options = cls(**values)
        options._check()
        return options

    def _check(self) -> None:
        for first, others in _EXCLUSIVE.items():
            for other in others:
                if getattr(self, first) and getattr(self, other):
                    raise UsageError(f"{flag(first)} and {flag(other)} exclude each other; leave one out.")
        for name, needed in (("known_only", "nodes"), ("side", "nodes"), ("group", "members")):
            if getattr(self, name) and not getattr(self, needed):
                raise UsageError(f"{flag(name)} needs {flag(needed)}; add it.")
        for name, least in (("window", 1), ("max_members", 2), ("skip", 0)):
            if (value := getattr(self, name)) is not None and (not isinstance(value, int) or value < least):
                raise UsageError(f"{flag(name)} must be a whole number of {least} or more, not {value!r}.")
        for name in ("snapshot", "separator", "delimiter"):
            if getattr(self, name) == "":
                raise UsageError(f"{flag(name)} is empty; give it a value or leave it out.")


_EXCLUSIVE = {
    "append": ("replace",),
    "every": ("snapshot", "snapshot_column"),
    "snapshot": ("snapshot_column",),
    "window": ("cumulative",),
    "members": ("source", "target", "two_mode", "project", "directed"),
    "project": ("directed",),
    "nodes": ("source", "target", "weight", "time", "every", "members", "snapshot", "where", "top_third", "project"),
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
