import random
from collections import defaultdict
from itertools import combinations

import networkx as nx
import pytest

import graphdb
from graphdb import GraphDBError
from graphdb.procedures.communities.detection import Detector
from graphdb.sql import worked_queries
from helpers import column

OPPOSITES = {
    "birth": "death",
    "growth": "contraction",
    "merge": "split",
    "grow_merge": "contraction_split",
    "contraction_merge": "grow_split",
}
OPPOSITES |= {after: before for before, after in OPPOSITES.items()}


def load_cliques(db, *snapshots, graph="g"):
    """Each snapshot is a string of cliques, one letter a node."""
    for label, cliques in enumerate(snapshots, start=1):
        pairs = [pair for clique in [*cliques.split(), "YZ"] for pair in combinations(clique, 2)]
        db.ingest(pairs, graph=graph, snapshot=f"t{label}")


def events(db, arguments="", graph="g"):
    """(kind, earlier communities, later communities) for each event, with communities as sets of names."""
    members = defaultdict(frozenset)
    for snapshot, community, node, _ in db.sql(f"FROM community_events('{graph}', part := 'members' {arguments})"):
        members[snapshot, community] |= {node}
    found = {}
    for before, after, number, kind, old, new, shared in db.sql(f"FROM community_events('{graph}' {arguments})"):
        event = found.setdefault(number, (kind, set(), set()))
        event[1].update([members[before, old]] if old else [])
        event[2].update([members[after, new]] if new else [])
        assert shared == len(members[before, old] & members[after, new])
    return {(kind, frozenset(old), frozenset(new)) for kind, old, new in found.values()}


CASES = [
    ("birth", "", "abc"),
    ("growth", "abc", "abcd"),
    ("unchanged", "abcd", "abcd"),
    ("turnover", "abcd", "abce"),
    ("merge", "abcd abce", "abcde"),
    ("grow_merge", "abcd abce", "abcdef"),
    ("contraction_merge", "abcdf abcdg", "abcde"),
    ("obscure", "abcd abce", "abcf abcg"),
]


@pytest.mark.slow
@pytest.mark.parametrize("matching", ["union", "intersection", "jaccard"])
@pytest.mark.parametrize(("kind", "before", "after"), CASES)
def test_a_small_case_of_every_event_and_its_reverse(db, matching, kind, before, after):
    """The cliques are given as the communities. Clique percolation finds those of the union or intersection."""
    load_cliques(db, before, after)
    own = ", ".join(
        f"('t{t}', {c}, '{v}')"
        for t, side in ((1, before), (2, after))
        for c, one in enumerate(side.split(), 1)
        for v in one
    )
    arguments = f", method := 'clique_percolation', matching := '{matching}', "
    arguments += f"communities := (FROM (VALUES {own}) t(snapshot, community, node))"
    old, new = (frozenset(map(frozenset, side.split())) for side in (before, after))
    assert events(db, arguments) == {(kind, old, new)}
    assert events(db, arguments + ", previous := 't2', snapshot := 't1'") == {(OPPOSITES.get(kind, kind), new, old)}


def plain_events(old, new, reference, threshold):
    same = old & new
    related = nx.Graph()
    related.add_nodes_from([(0, c) for c in old - same] + [(1, c) for c in new - same])
    for a in old - same:
        for b in new - same:
            keys = [{r for r in reference or () if r <= c or c <= r} for c in (a, b)]
            if len(a & b) / len(a | b) >= threshold if reference is None else keys[0] and keys[0] == keys[1]:
                related.add_edge((0, a), (1, b))
    found = {("unchanged", frozenset([c]), frozenset([c])) for c in same}
    for part in nx.connected_components(related):
        left, right = (frozenset(c for side, c in part if side == wanted) for wanted in (0, 1))
        gain = len(frozenset().union(*right)) - len(frozenset().union(*left))
        if not left or not right:
            kind = "death" if left else "birth"
        elif len(left) == len(right) == 1:
            if gain > 0:
                kind = "growth"
            elif gain:
                kind = "contraction"
            else:
                kind = "turnover"
        elif min(len(left), len(right)) > 1:
            kind = "obscure"
        else:
            kind = "merge" if len(left) > 1 else "split"
            if gain:
                kind = f"grow_{kind}" if gain > 0 else f"contraction_{kind}"
        found.add((kind, left, right))
    return found


def drifting(seed, steps=2):
    rng = random.Random(seed)
    g = nx.relabel_nodes(nx.relaxed_caveman_graph(12, 5, 0.25, seed=seed), str)
    g.remove_edges_from(list(nx.selfloop_edges(g)))
    for _ in range(steps):
        yield g.copy()
        g.remove_edges_from(rng.sample(sorted(g.edges), 12))
        g.add_edges_from((str(v), str((v + rng.randint(1, 5)) % 64)) for v in rng.sample(range(64), 16))


@pytest.mark.slow
@pytest.mark.parametrize("matching", ["union", "intersection", "jaccard"])
@pytest.mark.parametrize("seed", range(4))
def test_matching_equals_a_plain_version(db, matching, seed):
    first, second = drifting(seed)
    for label, g in (("a", first), ("b", second)):
        db.ingest(g, graph="g", snapshot=label)
    combined = nx.compose(first, second) if matching == "union" else nx.intersection(first, second)
    old, new, reference = (set(nx.community.k_clique_communities(g, 3)) for g in (first, second, combined))
    found = events(db, f", method := 'clique_percolation', matching := '{matching}'")
    assert found == plain_events(old, new, None if matching == "jaccard" else reference, 0.3)


@pytest.mark.parametrize("method", ["hub_percolation", "clique_overlap", "leiden"])
def test_each_community_is_in_one_event_and_time_reverses(db, method):
    for label, g in zip("ab", drifting(9), strict=True):
        db.ingest(g, graph="g", snapshot=label)
    forward = events(db, f", method := '{method}'")
    sizes = column(db, f"SELECT communities FROM communities('g', method := '{method}', part := 'summary')")
    assert [sum(len(event[side]) for event in forward) for side in (1, 2)] == sizes
    backward = events(db, f", method := '{method}', previous := 'b', snapshot := 'a'")
    assert backward == {(OPPOSITES.get(kind, kind), new, old) for kind, old, new in forward}


def test_the_largest_overlap_carries_a_track(db):
    load_cliques(db, "abcd xyz", "abcdxyz", "abcde xyz")
    rows = db.sql(
        "SELECT snapshot, track, age, size FROM community_events('g', part := 'tracks', method := 'clique_percolation')"
    )
    assert rows.fetchall() == [("t1", 1, 1, 4), ("t1", 2, 1, 3), ("t2", 1, 2, 7), ("t3", 1, 3, 5), ("t3", 3, 1, 3)]


def test_only_new_or_changed_snapshots_are_computed(db, monkeypatch):
    calls = []
    detect = Detector.detect
    monkeypatch.setattr(Detector, "detect", lambda *arguments: calls.append(1) or detect(*arguments))

    def run(**arguments):
        calls.clear()
        return [db.sql(f"FROM {table}").fetchall() for table in db.run("community_events", "g", **arguments).saved]

    *early, last = drifting(1, 4)
    for label, g in enumerate(early):
        db.ingest(g, graph="g", snapshot=label)
    before = run()
    db.ingest(last, graph="g", snapshot=3)
    after = run()
    assert len(calls) == 2  # the new snapshot, and its union with the one before
    assert [new[: len(old)] for old, new in zip(before, after, strict=True)] == before
    assert after == run(save_as="afresh") and len(calls) == 7
    db.sql("DELETE FROM g_community_events_members WHERE snapshot = '1'")
    assert run() == after and len(calls) == 2
    assert len(run(snapshot="2")[0]) == len(after[0])
    db.sql("DELETE FROM g_edges WHERE snapshot = '2' AND source = '1'")
    run()
    assert len(calls) == 4


def test_one_snapshot_has_no_events(karate):
    with pytest.raises(GraphDBError, match="load several with `graphdb ingest --every`"):
        karate.run("community_events", "karate")


def test_the_worked_queries(db):
    load_cliques(db, "abcd xyz", "abce", graph="vis")
    db.run("community_events", "vis", method="clique_percolation")
    queries = worked_queries("communities")

    def answer(name, **parameters):
        return db.sql(queries.pop(name)[1], parameters).fetchall()

    assert answer("events_per_period") == [("t2", "death", 1), ("t2", "turnover", 1)]
    assert answer("events_by_size") == [(2, "death", 1), (4, "turnover", 1)]
    assert answer("lifetime_by_size") == [(2, 1, 1), (4, 1, 2)]
    assert answer("history_of_a_node", node="a") == [("t1", 1, 1, 4, False, None), ("t2", 1, 1, 4, False, "turnover")]
    assert answer("joined_and_left", event=1) == [
        ("joined", "e"),
        ("left", "d"),
        ("stayed", "a"),
        ("stayed", "b"),
        ("stayed", "c"),
    ]
    assert not queries


def test_communities_under_other_labels_are_refused(db):
    db.ingest([("a", "b", 2020), ("a", "b", 2021)], graph="g", time=3, every="year")
    with pytest.raises(graphdb.GraphDBError, match="such as 'Q1'"):
        db.run("community_events", "g", communities="SELECT 'Q1' AS snapshot, 1 AS community, 'a' AS node")
