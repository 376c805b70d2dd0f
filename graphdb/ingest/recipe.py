"""How a graph's records become its edges. It is stored with the graph, so that later rows are treated alike."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from graphdb.ingest.attributes import attribute_names
from graphdb.ingest.options import MAX_MEMBERS, IngestOptions
from graphdb.runtime.errors import UsageError
from graphdb.storage.catalog import GraphInfo

AS_GIVEN = "_as_given"
"""Ends the names of the records' columns of spellings, where a rule turns those into nodes."""


@dataclass(frozen=True)
class Recipe:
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

    @classmethod
    def of(cls, info: GraphInfo) -> Recipe:
        known = {one.name for one in fields(cls)}
        stored = cls(
            info.directed, info.period, **{name: value for name, value in info.settings.items() if name in known}
        )
        # These go into SQL as they are, and anyone who can write can edit the catalog.
        IngestOptions.of({name: getattr(stored, name) for name in ("every", "window", "max_members", "names")})
        if not stored.file_names:  # format 2 kept only the flags
            named = {stored.reading.get(role): role for role in ("source", "target", "members", "weight", "time")}
            return replace(
                stored, file_names={attribute_names([one], ())[0]: role for one, role in named.items() if one}
            )
        return stored

    def info(self, graph: str) -> GraphInfo:
        settings = asdict(self)
        return GraphInfo(graph, settings.pop("directed"), settings.pop("every"), settings)

    @property
    def joins_names(self) -> bool:
        return self.names != "exact" or bool(self.aliases)

    @property
    def is_filtered(self) -> bool:
        return bool(self.where or self.top_third)

    @property
    def drops_rows(self) -> bool:
        """Whether the records may hold rows that are in no edge."""
        return self.is_filtered or bool(self.rows_where)

    @property
    def is_windowed(self) -> bool:
        return bool(self.window or self.cumulative)

    def checked(self) -> Recipe:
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
