"""A graph's snapshots as a whole, for procedures that look across them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa

from graphdb.graph import Graph
from graphdb.runtime.errors import NotFoundError, UsageError, suggest


@dataclass
class Series:
    """A procedure that takes this in place of a graph gives its own `snapshot` column, and its nodes by name.

    It runs on the caller's thread, since loading needs the database: wrap long work in `context.interruptible`.
    """

    labels: list[str]
    chosen: str | None
    """The `snapshot` option."""
    graph: Callable[[str], Graph]
    saved: Callable[[str], dict[str | None, pa.Table] | None]
    """A snapshot's saved rows of every part, if they came from the same arguments and the same snapshots up to it."""
    stands_alone: bool = False
    """Whether the result is no piece of the whole series, and so replaces all saved rows."""

    def labels_up_to_chosen(self) -> list[str]:
        """Return the labels up to and including the chosen one, or all if none is chosen.

        A chosen label that is not in the series, such as 'all', is returned alone.
        """
        if self.chosen is None:
            return self.labels
        return self.labels[: self.labels.index(self.chosen) + 1] if self.chosen in self.labels else [self.chosen]

    def pair_with(self, previous: str) -> list[str]:
        """Return the labels `previous` and `chosen`, and make the result stand alone, without reusing saved rows."""
        if previous == "latest" and previous not in self.labels:
            previous = self.labels[-1]
        if previous not in self.labels:
            raise NotFoundError(f"The graph has no snapshot {previous!r}; {suggest(previous, self.labels)}")
        if self.chosen in (None, previous):
            raise UsageError(f"Say which other snapshot to compare {previous!r} with; give snapshot another label.")
        self.stands_alone = True
        self.saved = lambda _: None
        return [previous, str(self.chosen)]
