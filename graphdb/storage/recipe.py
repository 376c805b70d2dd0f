"""How a graph's records become its edges. It is stored with the graph, so that later rows are treated alike."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from graphdb.runtime.errors import UsageError
from graphdb.storage.groups import snapshot_key
from graphdb.storage.names import attribute_names
from graphdb.storage.tables import MAIN

MAX_MEMBERS = 500

AS_GIVEN = "_as_given"
"""Ends the names of the records' columns of spellings, where a rule turns those into nodes."""

_OF_READING = ("reading", "settled", "key", "finds_label_column", "written_columns", "plain_decimal_ids", "search_path")


@dataclass(frozen=True)
class Recipe:
    """A graph's settings. One that a stored graph lacks has the default, so a default must never change."""

    directed: bool = False
    every: str | None = None
    kind: str | None = None
    """'pairs', 'groups', or None for a graph that has only been given nodes."""
    weighted: bool = False
    timed: bool = False
    has_share: bool = False
    keeps_records: bool = False
    sides: list[str] | None = None
    """The prefixes of a two-mode graph's sources and targets."""
    window: int | None = None
    cumulative: bool = False
    where: str | None = None
    rows_where: str | None = None
    top_third: bool = False
    weighting: str = "shared"
    max_members: int = MAX_MEMBERS
    key: list[str] = field(default_factory=list)
    """The columns of the records that name a row."""
    file_names: dict[str, str] = field(default_factory=dict)
    """The first file's names for `source`, `weight` and the like, which `rows_where` may use too."""
    finds_label_column: bool = False
    """Whether the first file labelled its snapshots in a column named `snapshot`."""
    reading: dict[str, Any] = field(default_factory=dict)
    """Options that an append takes over."""
    settled: dict[str, str] = field(default_factory=dict)
    """The decimal mark and date order of earlier files, for a file that leaves them open, and their currencies."""
    period_timezone: str | None = None
    names: str = "exact"
    aliases: dict[str, str] = field(default_factory=dict)
    merge_weights: str = "sum"
    """How the weights of a pair's rows become one: 'sum', 'min' or 'max'."""
    prune_nodes: bool = False
    """Whether nodes that only filtered rows mention are left out."""
    written_columns: list[str] = field(default_factory=list)
    """The columns, as 'records.fee', whose every value came as text and can be given back as it was written."""
    plain_decimal_ids: bool = False
    """Whether every id that came as a DECIMAL is stored without trailing zeros. Formats before 5 kept them."""
    search_path: str | None = None
    """Where `where` and `rows_where` look for the tables that they name. Formats before 5 did not note it."""
    schema: str = MAIN
    """Where its tables are. Only formats before 5 put them elsewhere than in main."""

    @classmethod
    def of(cls, directed: bool, every: str | None, settings: Mapping[str, Any]) -> Recipe:
        """Read a row of `graphdb_graphs`. Anyone who can write can edit that, so SQL must quote what it takes from here."""
        known = {one.name for one in fields(cls)}
        stored = cls(directed, every, **{name: value for name, value in settings.items() if name in known})
        if stored.file_names:
            return stored
        # Format 2 kept only the flags.
        named = {stored.reading.get(role): role for role in ("source", "target", "members", "weight", "time")}
        return replace(stored, file_names={attribute_names([one], ())[0]: role for one, role in named.items() if one})

    def settings(self) -> dict[str, Any]:
        """Return what the column `settings` of `graphdb_graphs` holds."""
        return {name: value for name, value in asdict(self).items() if name not in ("directed", "every")}

    def shape(self) -> dict[str, Any]:
        """Return the settings that bear on the edges and differ from their defaults, which a new setting never does."""
        usual = asdict(Recipe())
        return {name: value for name, value in asdict(self).items() if value != usual[name] and name not in _OF_READING}

    def snapshot_key(self, columns: Container[str]) -> str:
        """Return SQL that tells the snapshots of records with these columns apart: a period's local start, or a label."""
        return snapshot_key(self.every, columns, self.period_timezone)

    @property
    def counts_repeats(self) -> bool:
        """Whether each row of a pair bears on its weight. In a plain list of edges, the weight stays 1."""
        return self.weighted or self.timed or self.kind == "groups"

    @property
    def overlaps(self) -> bool:
        """Whether a record is in several snapshots, so that their edges must not simply be added up."""
        return self.cumulative or (self.window or 1) > 1

    @property
    def joins_names(self) -> bool:
        """Whether several spellings may be one node."""
        return self.names != "exact" or bool(self.aliases)

    @property
    def is_filtered(self) -> bool:
        """Whether edges are filtered after their rows have been merged."""
        return bool(self.where or self.top_third)

    @property
    def drops_rows(self) -> bool:
        """Whether the records may hold rows that are in no edge."""
        return self.is_filtered or bool(self.rows_where)

    @property
    def is_windowed(self) -> bool:
        """Whether snapshots are windows or cumulative, and so not simply periods."""
        return bool(self.window or self.cumulative)

    def checked(self) -> Recipe:
        """Return the recipe, unless its settings contradict each other."""
        if self.merge_weights != "sum" and not self.weighted:
            raise UsageError("--merge-weights needs the rows' weights; name their column with --weight.")
        if self.prune_nodes and not self.drops_rows:
            raise UsageError("--prune-nodes needs a filter; add --rows-where, --where or --top-third.")
        if self.every and not self.timed:
            raise UsageError("The rows have no times to cut by; ingest them again with --time.")
        if self.is_windowed and not self.every:
            raise UsageError("A window is made of periods; add --every.")
        if self.period_timezone and not self.timed:
            raise UsageError("The rows have no times for --period-timezone; ingest them again with --time.")
        if self.top_third and not self.directed:
            raise UsageError(
                "--top-third ranks shares of each target's income, which need a graph loaded with --directed."
            )
        return self
