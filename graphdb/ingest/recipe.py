"""How a graph's records become its edges. It is stored with the graph, so that later rows are treated alike."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from typing import Any

from graphdb.errors import UsageError
from graphdb.ingest.options import MAX_MEMBERS, IngestOptions
from graphdb.storage.catalog import GraphInfo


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
    top_third: bool = False
    weighting: str = "shared"
    max_members: int = MAX_MEMBERS
    reading: dict[str, Any] = field(default_factory=dict)
    """Options that an append takes over."""
    settled: dict[str, str] = field(default_factory=dict)
    """The decimal mark and date order of earlier files, for a file that leaves them open."""

    @classmethod
    def of(cls, info: GraphInfo) -> Recipe:
        known = {one.name for one in fields(cls)}
        stored = cls(
            info.directed, info.period, **{name: value for name, value in info.settings.items() if name in known}
        )
        # These go into SQL as they are, and anyone who can write can edit the catalog.
        IngestOptions.of({name: getattr(stored, name) for name in ("every", "window", "max_members")})
        return stored

    def info(self, graph: str) -> GraphInfo:
        settings = asdict(self)
        return GraphInfo(graph, settings.pop("directed"), settings.pop("every"), settings)

    @property
    def is_filtered(self) -> bool:
        return bool(self.where or self.top_third)

    @property
    def is_windowed(self) -> bool:
        return bool(self.window or self.cumulative)

    def checked(self) -> Recipe:
        if self.every and not self.timed:
            raise UsageError("The rows have no times to cut by; ingest them again with --time.")
        if self.is_windowed and not self.every:
            raise UsageError("A window is made of periods; add --every.")
        if self.top_third and not self.directed:
            raise UsageError(
                "--top-third ranks shares of each target's income, which need a graph loaded with --directed."
            )
        return self
