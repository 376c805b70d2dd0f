"""The life events of communities over a series of snapshots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import (
    Context,
    Count,
    Graph,
    GraphDBError,
    Ints,
    Parts,
    Positive,
    PositiveProbability,
    Series,
    Table,
    UsageError,
    procedure,
)
from graphdb.procedures.common.sets import Sets
from graphdb.procedures.communities import detection
from graphdb.procedures.communities.cliques import MAX_CLIQUES
from graphdb.procedures.communities.detection import (
    PARTITION_METHODS,
    CliqueSize,
    Detector,
    HubStrategy,
    Method,
    detection_memory,
)
from graphdb.procedures.communities.given import Cover, detected, given
from graphdb.procedures.communities.matching import Events, heirs, match

Tables = dict[str | None, pa.Table]


@procedure(
    "previous_snapshot, snapshot, event_id: BIGINT, event, previous_community, community, shared: BIGINT",
    parts={
        "members": "snapshot, community, node, is_hub: BOOLEAN",
        "tracks": "snapshot, community, track: BIGINT, age: BIGINT, size: BIGINT",
    },
    help_from=detection.communities,
    memory=lambda arguments: detection_memory(arguments, graphs=2),
    backends=detection.detection_backends,
)
def community_events(
    series: Series,
    context: Context,
    method: Method = "hub_percolation",
    k: CliqueSize | None = None,
    hubs: HubStrategy = "median",
    q: Positive = 1.0,
    matching: Literal["union", "intersection", "jaccard"] | None = None,
    threshold: PositiveProbability = 0.3,
    previous: str | None = None,
    communities: Table | None = None,
    overlap: Count = 2,
    weight_threshold: float | None = None,
    resolution: Positive = 1.0,
    min_size: Count = 1,
    max_cliques: Count = MAX_CLIQUES,
    level: Count = 1,
    warm_start: bool = False,
) -> Parts:
    """How communities are born, grow, merge, split and die from each snapshot to the next.

    An event has a row for each of its pairs of earlier and later community, with their number of `shared` members.
    Births lack the earlier, deaths the later. `members` lists the communities under the same ids. `tracks` gives each
    one id through time, and its age in snapshots from 1. Saved results for unchanged snapshots are reused. (Bóta 2014,
    chapter 3)

    Args:
        matching: Relate communities through those of both snapshots' 'union' or 'intersection', or by 'jaccard'
            overlap. Omitted: 'jaccard' for 'leiden', block models and your own communities, else 'union'.
        threshold: The least overlap, for 'jaccard'.
        previous: Compare `snapshot` with this one, not its predecessor. Saving then replaces the whole table.
        communities: Your own: a subquery of (snapshot, community, node).
        warm_start: Start 'leiden' from the previous communities, so they change only with good reason. Snapshots then
            run in sequence.

    Example:
        SELECT event, count(DISTINCT event_id) AS events FROM community_events('payments', snapshot := '2024-02') GROUP BY ALL
    """
    labels = series.labels_up_to_chosen() if previous is None else series.pair_with(previous)
    if len(labels) < 2:
        raise GraphDBError(
            f"Events need a snapshot before {labels[-1]!r}; choose a later one, or load several with `graphdb ingest --every`."
        )
    if communities is not None and "snapshot" not in communities.column_names:
        raise UsageError("communities needs the columns snapshot, community and node; add the snapshot.")
    if communities is not None and communities.num_rows:
        named = communities["snapshot"].cast(pa.string()).unique().to_pylist()
        if not set(named) & set(series.labels):
            raise GraphDBError(
                f"No snapshot of communities is in the graph (such as {named[0]!r}); use its labels, such as {labels[0]!r}."
            )
    if warm_start and (method != "leiden" or communities is not None):
        raise UsageError("warm_start acts only where Leiden finds the communities; add method := 'leiden'.")
    detector = Detector(method, k, hubs, q, overlap, weight_threshold, resolution, min_size, max_cliques, level)
    by_overlap = method in PARTITION_METHODS or communities is not None
    finder = _Finder(context, detector, matching or ("jaccard" if by_overlap else "union"), communities)
    saved = [series.saved(label) for label in labels]
    due = [i for i, tables in enumerate(saved) if tables is None]
    steps: list[Tables] = []

    def search(i: int) -> Callable[[], _Found]:
        start = steps[i - 1]["members"] if warm_start and i else None
        return partial(
            finder.find, series.graph(labels[i - 1]) if i else None, labels[i], series.graph(labels[i]), start
        )

    searches = map(search, due)
    tracker = _Tracker(context, threshold)
    found = map(context.interruptible, searches) if warm_start else context.each(searches, len(due))
    for done, tables in enumerate(saved):
        context.monitor.progress("snapshots", done, len(labels))
        if tables is None:
            earlier = _Snapshot(labels[done - 1], steps[-1]) if done else None
            tables = context.interruptible(partial(tracker.step, earlier, labels[done], next(found)))
        tracker.count(tables)
        steps.append(tables)
    shown = steps if series.chosen is None else steps[-2:]
    return Parts(_columns(shown[1:], None), members=_columns(shown, "members"), tracks=_columns(shown, "tracks"))


def _columns(steps: list[Tables], part: str | None) -> dict[str, Any]:
    whole = pa.concat_tables([step[part] for step in steps], promote_options="permissive")
    return dict(zip(whole.column_names, whole.columns, strict=True))


@dataclass(frozen=True)
class _Pair:
    """The nodes of a snapshot and of the one before it, numbered together."""

    earlier_names: pa.Array
    n: int
    numbers: list[Ints]
    reference: Sets | None
    """The communities of the two snapshots' union or intersection."""


@dataclass(frozen=True)
class _Found:
    """The part of a step that needs the snapshots' edges. Without a warm start, it depends on no other step."""

    cover: Cover
    names: pa.Array
    pair: _Pair | None


@dataclass(frozen=True)
class _Finder:
    """Finds a snapshot's communities, or takes them from the user's `own`, and prepares their matching."""

    context: Context
    detector: Detector
    matching: str
    own: pa.Table | None

    def find(self, earlier: Graph | None, label: str, graph: Graph, start: pa.Table | None) -> _Found:
        if self.own is None:
            cover = detected(graph, self.context, self.detector, None if start is None else _labels(graph, start))
        else:
            rows = self.own.filter(pc.equal(self.own["snapshot"].cast(pa.string()), label)).drop_columns("snapshot")
            cover = given(graph, self.context, rows, "communities")
        return _Found(cover, graph.names, self._pair(earlier, graph) if earlier else None)

    def _pair(self, first: Graph, second: Graph) -> _Pair:
        names = pa.concat_arrays([first.names, second.names]).unique().sort()
        numbers = [pc.index_in(graph.names, value_set=names).to_numpy() for graph in (first, second)]
        reference = None
        if self.matching != "jaccard":
            combined = combine(names, [first, second], numbers, self.matching == "union")
            reference, _ = self.detector.detect(combined, self.context)
        return _Pair(first.names, len(names), numbers, reference)


def _labels(graph: Graph, members: pa.Table) -> Ints:
    """Return each node's community in the table of members. A node that is not in it gets a label of its own."""
    labels = -1 - np.arange(graph.n)
    nodes = graph.numbers(members["node"])
    labels[nodes[nodes >= 0]] = members["community"].to_numpy()[nodes >= 0]
    return labels


@dataclass(frozen=True)
class _Snapshot:
    label: str
    tables: Tables


@dataclass
class _Tracker:
    """Matches the communities of one snapshot after another, and numbers events and tracks across all of them."""

    context: Context
    threshold: float
    last_event: int = 0
    last_track: int = 0

    def count(self, tables: Tables) -> None:
        """Take note of the ids that a step has used, so that later ones go on from there."""
        self.last_event = max(self.last_event, pc.max(tables[None]["event_id"]).as_py() or 0)
        self.last_track = max(self.last_track, pc.max(tables["tracks"]["track"]).as_py() or 0)

    def step(self, earlier: _Snapshot | None, label: str, found: _Found) -> Tables:
        """Return one snapshot's rows of the three tables."""
        cover = found.cover
        sets = found.cover.sets
        track = np.zeros(sets.total, np.int64)
        age = np.ones(sets.total, np.int64)
        events = Events(*[np.zeros(0, np.int64)] * 5)
        old_ids = cover.ids
        if earlier and found.pair:
            nodes = Graph.from_edges(found.pair.earlier_names, [], [])
            old = given(nodes, self.context, earlier.tables["members"].drop_columns("snapshot"), "communities")
            events = self._match(old, cover, found.pair)
            old_ids = old.ids
            parent = heirs(events, old.sets.total, sets.total)
            past = earlier.tables["tracks"].sort_by("community").take(parent[parent >= 0])
            track[parent >= 0] = past["track"].to_numpy()
            age[parent >= 0] = past["age"].to_numpy() + 1
        track[track == 0] = self.last_track + 1 + np.arange(np.sum(track == 0))

        def table(rows: int, **columns: Any) -> pa.Table:
            return pa.table({"snapshot": pa.repeat(label, rows), **columns})

        return {
            None: table(
                len(events.number),
                previous_snapshot=pa.repeat(earlier.label if earlier else "", len(events.number)),
                event_id=self.last_event + 1 + events.number,
                event=pa.array(events.kind.tolist(), pa.string()),
                previous_community=old_ids.take(pa.array(events.before, mask=events.before < 0)),
                community=cover.ids.take(pa.array(events.after, mask=events.after < 0)),
                shared=events.shared,
            ),
            "members": table(
                len(sets.members),
                community=cover.ids.take(sets.owners),
                node=found.names.take(sets.members),
                is_hub=cover.is_hub[sets.members],
            ),
            "tracks": table(sets.total, community=cover.ids, track=track, age=age, size=sets.sizes),
        }

    def _match(self, old: Cover, new: Cover, pair: _Pair) -> Events:
        before, after = (
            Sets(cover.sets.start, number[cover.sets.members]).sorted_within(pair.n)
            for cover, number in zip((old, new), pair.numbers, strict=True)
        )
        return match(before, after, pair.n, pair.reference, self.threshold)


def combine(names: pa.Array, graphs: list[Graph], numbers: list[Ints], union: bool) -> Graph:
    """Return the union of two graphs with each edge's larger weight, or their intersection with the smaller."""
    directed = graphs[0].directed
    weighted = graphs[0].weights is not None
    aligned = [
        Graph.from_edges(names, number[graph.source], number[graph.target], graph.weights_or_ones(), directed)
        for graph, number in zip(graphs, numbers, strict=True)
    ]
    keys = np.concatenate([one.source.astype(np.int64) << 32 | one.target for one in aligned])
    weights = np.concatenate([one.weights_or_ones() for one in aligned])
    order = np.lexsort((weights, keys))
    keys = keys[order]
    weights = weights[order]
    repeats = np.append(keys[1:] == keys[:-1], False)[: len(keys)]
    kept = ~repeats if union else repeats
    return Graph.from_edges(
        names, keys[kept] >> 32, keys[kept] & 0xFFFFFFFF, weights[kept] if weighted else None, directed
    )
