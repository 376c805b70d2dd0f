"""The options of an ingest. This one table gives the flags, their help and the Python keywords."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from graphdb.ingest.format_table import FORMATS
from graphdb.runtime.errors import UsageError
from graphdb.runtime.spelling import Vocabulary, option, unknown_option
from graphdb.storage.recipe import MAX_MEMBERS

PERIODS = ("day", "week", "month", "quarter", "year")
SHAPING = (
    "every",
    "window",
    "cumulative",
    "where",
    "rows_where",
    "top_third",
    "weighting",
    "max_members",
    "period_timezone",
    "names",
    "aliases",
    "merge_weights",
    "prune_nodes",
)
"""The options that turn records into edges, which `recut` can change."""

_COLUMNS = "Columns (a name, or a position from 1)"
_TIME = "Snapshots"
_GROUPS = "Groups"
_NODES = "Nodes"
_GRAPH = "The graph"
_READING = "Reading the file"
_NAMES = "Names"


def _option(
    panel: str,
    help: str,
    default: Any = None,
    choices: tuple[str, ...] = (),
    opposite: str = "",
    least: int | None = None,
) -> Any:
    metadata = {"panel": panel, "help": help, "choices": choices, "opposite": opposite, "least": least}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class IngestOptions:
    """The options of one ingest. Each field is a flag, a Python keyword and a key of a job's step."""

    source: str | None = _option(_COLUMNS, "Where each edge starts.")
    target: str | None = _option(_COLUMNS, "Where each edge ends.")
    weight: str | None = _option(_COLUMNS, "An amount to add up for each edge. Default: a column named weight.")
    time: str | None = _option(_COLUMNS, "When each row happened.")
    key: list[str] | None = _option(  # noqa: RUF009  (its default is None)
        _COLUMNS, "What names a row, such as a transaction id. A row replaces the stored one with its key. Repeatable."
    )
    directed: bool | None = _option(
        _GRAPH,
        "Whether edges have a direction. Default: what the file declares, else undirected.",
        opposite="undirected",
    )
    append: bool = _option(_GRAPH, "Add to an existing graph, reading the rows as before.", False)
    replace: bool = _option(_GRAPH, "Replace the graph or, with --snapshot, that snapshot.", False)
    rows_where: str | None = _option(_GRAPH, "Make edges only of the rows that meet this SQL condition.")
    where: str | None = _option(_GRAPH, "Keep the edges that meet this SQL condition, such as 'count >= 3'.")
    top_third: bool = _option(_GRAPH, "Keep the edges in a snapshot's top third by count, weight and share.", False)
    two_mode: bool = _option(_GRAPH, "Sources and targets have separate ids; prefix each with its column.", False)
    project: str | None = _option(
        _GRAPH, "Keep one side, and join its nodes that share a partner.", None, ("source", "target")
    )
    dry_run: bool = _option(_GRAPH, "Show how the input is read, and store nothing.", False)
    every: str | None = _option(_TIME, "Cut the rows into periods.", None, PERIODS)
    window: int | None = _option(_TIME, "Let each snapshot hold this many periods, ending with its own.", least=1)
    cumulative: bool = _option(_TIME, "Let each snapshot hold all periods up to its own.", False)
    snapshot: str | None = _option(_TIME, "Store all rows under this label, or check that they are from this period.")
    snapshot_column: str | None = _option(_TIME, "Take each row's label from this column.")
    members: str | None = _option(_GROUPS, "A column of members, such as a paper's authors, to join in pairs.")
    separator: str | None = _option(_GROUPS, "What stands between members. Default: found where it is plain.")
    group: str | None = _option(_GROUPS, "A column that says which rows form a group, such as a paper's id.")
    weighting: str | None = _option(
        _GROUPS, "A group adds 1 to each pair (shared, the default) or 1/(n-1) (newman).", None, ("shared", "newman")
    )
    max_members: int | None = _option(
        _GROUPS, f"Larger groups give nodes but no edges. Default: {MAX_MEMBERS}.", least=2
    )
    nodes: bool = _option(_NODES, "The input lists nodes and their attributes.", False)
    id: str | None = _option(_NODES, "The column, or the attribute in a graph file, that names each node.")
    known_only: bool = _option(_NODES, "Leave out listed nodes that the graph does not have.", False)
    side: str | None = _option(
        _NODES, "The side of a two-mode graph that the ids belong to.", None, ("source", "target")
    )
    from_sql: str | None = _option(_READING, "Take the rows from this query in place of a file.")
    format: str | None = _option(_READING, "Default: by the file's name and first bytes.", None, tuple(FORMATS))
    header: bool | None = _option(_READING, "Whether the first row names the columns.", opposite="no-header")
    columns: str | None = _option(_READING, "Names for the columns, with commas between them.")
    delimiter: str | None = _option(_READING, "One character, 'tab' or 'space'.")
    skip: int | None = _option(_READING, "Pass over this many lines first.", least=0)
    encoding: str | None = _option(_READING, "Such as cp1252. Default: found where there is no doubt.")
    sheet: str | None = _option(_READING, "The sheet of a workbook.")
    decimal: str | None = _option(_READING, "The decimal mark, where the amounts leave it open.", None, (".", ","))
    missing_weight: float | None = _option(_READING, "The weight of rows whose amount is empty or NA.")
    date_order: str | None = _option(_READING, "Where the dates leave it open.", None, ("dmy", "mdy", "ymd"))
    time_format: str | None = _option(
        _READING,
        "epoch, epoch_ms, epoch_us, epoch_ns, excel, a pattern like %y%m%d, or steps: days, hours, minutes, seconds.",
    )
    timezone: str | None = _option(_READING, "The zone of clock times without an offset. Default: UTC.")
    skip_bad_rows: bool = _option(_READING, "Keep bad rows in the table <graph>_rejects, and load the rest.", False)
    period_timezone: str | None = _option(_TIME, "Cut periods at this zone's midnight. Default: UTC.")
    time_origin: str | None = _option(_READING, "The time of step 0, where --time-format is days or the like.")
    signed: bool = _option(_GRAPH, "A row with a negative amount goes from its target to its source.", False)
    names: str | None = _option(
        _NAMES, "Which spellings are one node. Default: exact.", None, ("exact", "folded", "initials")
    )
    aliases: str | None = _option(_NAMES, "A file of spellings and their replacements, such as VOSviewer's thesaurus.")
    member_ids: bool = _option(_NAMES, "Take the source's author ids as nodes, with a column of their names.", False)
    merge_weights: str | None = _option(
        _GRAPH,
        "How the weights of a pair's rows become one; min suits distances. Default: sum.",
        None,
        ("sum", "min", "max"),
    )
    prune_nodes: bool = _option(_GRAPH, "Leave out the nodes that only filtered rows mention.", False)

    @property
    def joins_names(self) -> bool:
        """Whether several spellings may be one node."""
        return self.names not in (None, "exact") or bool(self.aliases)

    @classmethod
    def of(cls, given: Mapping[str, Any], *, strict: bool = True) -> IngestOptions:
        """Check the options, and that they go together. Unless `strict`, text such as "true" is converted."""
        from graphdb.ingest.checking import checked_options  # pydantic is too slow to load for every command

        for name, (real, value) in _OPPOSITES.items():
            if name in given:
                fix = option(real, value if given[name] else not value)
                raise UsageError(f"ingest has no option {name!r}; set {fix}.")
        values = checked_options(cls, given, strict)
        if "snapshot" in values:
            values["snapshot"] = values["snapshot"].strip()
        if "key" in values:
            values["key"] = list(dict.fromkeys(values["key"])) or None
        options = cls(**values)
        with VOCABULARY.in_errors():
            options._check()
        return options

    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        return {one.name: getattr(self, one.name) for one in fields(self) if getattr(self, one.name) is not one.default}

    def _check(self) -> None:
        for first, others in _EXCLUSIVE.items():
            for other in others:
                if getattr(self, first) and getattr(self, other):
                    raise UsageError(f"{flag(first)} and {flag(other)} exclude each other; leave one out.")
        for name, needed in (
            ("known_only", "nodes"),
            ("side", "nodes"),
            ("group", "members"),
            ("time_origin", "time_format"),
        ):
            if getattr(self, name) and not getattr(self, needed):
                raise UsageError(f"{flag(name)} needs {flag(needed)}; add it.")
        for name in ("snapshot", "separator", "delimiter", "rows_where"):
            if getattr(self, name) == "":
                raise UsageError(f"{flag(name)} is empty; give it a value or leave it out.")


_EXCLUSIVE = {
    "append": ("replace",),
    "every": ("snapshot_column",),
    "snapshot": ("snapshot_column",),
    "window": ("cumulative",),
    "members": ("source", "target", "two_mode", "project", "directed"),
    "project": ("directed",),
    "signed": ("members", "two_mode", "project"),
    "nodes": (
        *("source", "target", "weight", "time", "key", "every", "members", "snapshot"),
        *("where", "rows_where", "top_third", "project", "names", "aliases", "signed", "member_ids"),
        *("merge_weights", "prune_nodes"),
    ),
}

_OPPOSITES = {"undirected": ("directed", False), "no_header": ("header", False)}
"""Flags that have no keyword of their own, and what each sets."""

VOCABULARY = Vocabulary(
    names=[*(one.name for one in fields(IngestOptions)), "graph", "into"],
    switches={one.name: (one.name, True) for one in fields(IngestOptions) if str(one.type).startswith("bool")}
    | _OPPOSITES,
    choices={one.name: one.metadata["choices"] for one in fields(IngestOptions)} | {"id": ("id",)},
)


def recut_options(given: Mapping[str, Any]) -> IngestOptions:
    """Check a recut's options. `every='all'`, which merges the periods, comes back as no period."""
    for name in given.keys() - set(SHAPING):
        raise unknown_option("recut", "option", name, SHAPING)
    return IngestOptions.of({**given, "every": None} if given.get("every") == "all" else given)


def flag(name: str) -> str:
    """Return an option's name as the command line writes it."""
    return "--" + name.replace("_", "-")
