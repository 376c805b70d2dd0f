"""Procedures on timed records, against brute force and against counts from other programs."""

import itertools
import random
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import graphdb
from graphdb.procedures.timed import round_trips
from helpers import call, column, rows_of, to_records

START = datetime(1970, 1, 1)
DAY = timedelta(1)


@st.composite
def payments(draw, nodes=7, most=30):
    """Rows of (day, source, target, amount), many on the same day."""
    rng = random.Random(draw(st.integers(0, 9999)))
    days = rng.choice([1, 3, 12])
    return [(rng.randrange(days), *rng.sample(range(nodes), 2), rng.randint(0, 5)) for _ in range(rng.randrange(most))]


def arcs(rows, directed):
    return rows if directed else rows + [(day, v, u, amount) for day, u, v, amount in rows]


def day_of(time):
    return time and (time - START).days


def every_arrival(rows, sources, same_time, max_hops, max_wait):
    """All (node, day, hops, previous) that a walk can end with."""
    level = {(v, day, 1, u) for day, u, v, _ in rows if u in sources}
    found = set()
    for _ in range(len(rows) if max_hops is None else max_hops):
        found |= level
        level = {
            (v, day, hops + 1, u)
            for node, since, hops, _ in level
            for day, u, v, _ in rows
            if u == node and 1 - same_time <= day - since <= (99 if max_wait is None else max_wait)
        }
    return found


@settings(max_examples=300)
@given(
    payments(),
    st.booleans(),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, None, 0, 1, 2, 3]),
    st.sampled_from([None, None, 0, 1, 3]),
    st.sampled_from([{}, {}, {"min_weight": 2}, {"since": START + DAY, "until": START + 9 * DAY}]),
    st.sampled_from([[0], [1, 4]]),
)
def test_trace_finds_the_earliest_of_all_walks(rows, directed, backwards, same_time, max_hops, max_wait, only, sources):
    arguments = only | {
        "sources": np.array(sources),
        "direction": "in" if backwards else "out",
        "same_time": same_time,
        "max_hops": max_hops,
        "max_wait": None if max_wait is None else max_wait * DAY,
    }
    found, edges = (rows_of(call("trace", to_records(rows, directed), part, **arguments)) for part in (None, "edges"))
    rows = arcs(rows, directed)
    rows = [row for row in rows if row[3] >= only.get("min_weight", 0) and ("since" not in only or 1 <= row[0] <= 9)]
    witnesses = [(day_of(edge.time), edge.source, edge.target, edge.weight) for edge in edges]
    assert set(witnesses) <= set(rows)
    sign = -1 if backwards else 1
    if backwards:
        rows, witnesses = ([(-day, v, u, amount) for day, u, v, amount in some] for some in (rows, witnesses))

    def best_of(arrivals):
        return {node: rest for node, *rest in sorted(arrivals, reverse=True) if node not in sources}

    best = best_of(every_arrival(rows, sources, same_time, max_hops, max_wait))
    assert found[: len(sources)] == [(node, None, 0, -1) for node in sources]
    ours = {row.node: [sign * day_of(row.time), row.hops, row.previous] for row in found[len(sources) :]}
    if max_hops is None and max_wait is None:
        ours_too = ours | {node: [-99, 0, -1] for node in sources}
        assert {node: day for node, (day, *_) in ours.items()} == {node: day for node, (day, *_) in best.items()}
        best = best_of(
            (v, day, ours_too[u][1] + 1, u)
            for day, u, v, _ in rows
            if u in ours_too and day - ours_too[u][0] >= 1 - same_time
        )
    assert ours == best
    assert {(node, *rest) for node, rest in ours.items()} <= every_arrival(
        witnesses, sources, same_time, max_hops, max_wait
    )


@given(payments(), st.booleans(), st.sampled_from(["out", "in"]))
def test_records_that_are_never_reached_change_no_trace(rows, directed, direction):
    crowd = [(day, 7, 8, 1) for day in range(12)] * 800  # in a crowded moment, the sweep takes another route
    alone, crowded = (to_records(some, directed, 9) for some in (rows, rows + crowd))
    arguments = {"sources": np.array([0]), "direction": direction}
    assert rows_of(call("trace", alone, **arguments)) == rows_of(call("trace", crowded, **arguments))


def test_a_later_arrival_goes_on_where_the_earliest_cannot():
    records = to_records([(0, 0, 1, 1), (8, 0, 2, 1), (9, 2, 1, 1), (10, 1, 3, 1)])
    rows = rows_of(call("trace", records, sources=np.array([0]), max_wait=DAY))
    assert [(row.node, day_of(row.time), row.hops) for row in rows] == [(0, None, 0), (1, 0, 1), (2, 8, 1), (3, 10, 3)]


def mixed(rows, sources, same_time):
    """Each day's marked shares from a dense least-squares solve."""
    balance, held, received = np.zeros((3, 7))
    is_source = np.isin(np.arange(7), sources)
    for today in sorted({row[0] for row in rows}):
        paid = np.zeros((7, 7))
        for day, u, v, amount in rows:
            paid[u, v] += amount * (day == today)
        out = paid.sum(1)
        arriving = paid.sum(0)
        pool = balance + same_time * arriving
        system = np.diag(np.maximum(np.maximum(pool, out), 1e-3)) - same_time * paid.T
        system[is_source] = np.eye(7)[is_source]
        share = np.linalg.lstsq(system, np.where(is_source, 1, held), rcond=1e-12)[0]
        received += share @ paid
        held += share @ paid - np.where(is_source, 0, share * out)
        balance = np.maximum(pool - out, 0) + (not same_time) * arriving
    return received, held


@settings(max_examples=200)
@given(payments(), st.booleans(), st.sampled_from([[0], [1, 4]]))
def test_funds_mix_in_proportion_and_none_are_lost(rows, same_time, sources):
    arguments = {"sources": np.array(sources), "same_time": same_time}
    found = call("trace_funds", to_records(rows), **arguments)
    (received, held) = mixed(rows, sources, same_time)
    assert sorted(found["node"]) == np.flatnonzero(received > 1e-9).tolist()
    assert found["received"] == approx(received[found["node"]]) and found["held"] == approx(
        held[found["node"]], abs=1e-9
    )
    assert found["held"].sum() == approx(sum(amount for _, u, _, amount in rows if u in sources))
    assert call("trace_funds", to_records(rows), "edges", **arguments)["marked"].sum() == approx(received.sum())


def test_large_sums_that_circle_at_one_time_are_solved_exactly():
    rows = [
        (0, 0, 1, 5),
        (0, 1, 2, 10**7 + 5),
        (0, 2, 1, 10**7),
        (0, 2, 3, 5),
        (0, 4, 5, 9),
        (0, 5, 4, 9),
        (1, 3, 6, 1),
    ]
    found = call("trace_funds", to_records(rows), sources=np.array([0]))
    assert dict(zip(found["node"], found["held"], strict=True)) == approx({1: 0, 2: 0, 3: 4, 6: 1})


def all_trips(rows, directed, longest, within, same_time):
    """The days of each ring's earliest trip."""
    found = {}

    def extend(nodes, days):
        for day, u, v, _ in rows:
            if u == nodes[-1] and (not days or (day - days[-1] >= 1 - same_time and day - days[0] <= within)):
                if v == nodes[0] and (directed or len(nodes) > 2):
                    key = ring_of(nodes, directed)
                    found[key] = min(found.get(key, [99]), [*days, day])
                elif v not in nodes and len(nodes) < longest:
                    extend([*nodes, v], [*days, day])

    for node in range(7):
        extend([node], [])
    return found


def ring_of(nodes, directed):
    return frozenset(pair if directed else frozenset(pair) for pair in itertools.pairwise([*nodes, nodes[0]]))


@settings(max_examples=200)
@given(payments(), st.booleans(), st.integers(2, 5), st.sampled_from([None, 0, 2, 5]), st.booleans(), st.booleans())
def test_round_trips_are_those_of_a_plain_search(rows, directed, longest, within, same_time, narrowed):
    arguments = {"max_length": longest, "within": None if within is None else within * DAY, "same_time": same_time}
    arguments |= {"through": np.array([0, 3]), "min_weight": 2} if narrowed else {}
    usable = [row for row in arcs(rows, directed) if row[3] >= 2 * narrowed]
    expected = all_trips(usable, directed, longest, 99 if within is None else within, same_time)
    expected = {ring: days for ring, days in expected.items() if not narrowed or {0, 3} & set().union(*ring)}
    results = []
    for least in (1, 1000):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(round_trips, "_LEAST_WINDOW", least)
            limit = {"max_cycles": max(len(expected), 1)}
            results.append(rows_of(call("round_trips", to_records(rows, directed), **arguments, **limit)))
    trips = defaultdict(list)
    for row in results[0]:
        assert row.weight == max(
            amount for *ends, amount in usable if ends == [day_of(row.time), row.source, row.target]
        )
        trips[row.cycle].append(row)
    found = {
        ring_of([row.source for row in trip], directed): [day_of(row.time) for row in trip] for trip in trips.values()
    }
    assert found == expected and len(trips) == len(expected) and results[0] == results[1]


def test_long_rings_that_are_out_of_time_order_are_not_searched():
    rows = [(10 * u + 1000 * (v < u), u, v, 1) for u, v in itertools.permutations(range(40), 2)]  # 10⁴⁶ rings
    assert not len(call("round_trips", to_records(rows, nodes=40), max_length=40, within=25 * DAY)["cycle"])


@given(st.integers(0, 999), st.integers(0, 9))
def test_round_trips_over_edges_with_many_records(seed, within):
    rng = random.Random(seed)
    rows = [(rng.randrange(98), node, (node + 1) % 4, 1) for node in range(4) for _ in range(rng.randint(1, 25))]
    found = rows_of(call("round_trips", to_records(rows), within=within * DAY))
    assert [day_of(row.time) for row in found] == next(iter(all_trips(rows, True, 4, within, True).values()), [])


def test_too_many_round_trips_are_refused():
    records = to_records([(0, *pair, 1) for pair in itertools.permutations(range(60), 2)], nodes=60)
    with pytest.raises(graphdb.GraphDBError, match="over 1,000 round trips of up to 12 records"):
        call("round_trips", records, max_length=12, max_cycles=1000)


@pytest.fixture(scope="module")
def real(data):
    with graphdb.connect(":memory:") as db:
        db.ingest(data / "temporal/CollegeMsg.txt.gz", graph="college", directed=True, time=3, every="month")
        days = f"""SELECT sourceNodeId AS source, targetNodeId AS target, value, DATE '2017-01-01' + time::INT AS day
                   FROM '{data / "temporal/amlsim-transactions.csv.gz"}'"""
        db.ingest(db.sql(days).arrow(), graph="aml", directed=True, weight="value", time="day")
        yield db


@pytest.mark.parametrize(
    ("arguments", "nodes"),
    [
        *((f"'college', ['{node}']", count) for node, count in ((1, 1730), (1500, 919), (1800, 208))),
        *((f"'college', ['{node}'], 'in'", count) for node, count in ((1, 1286), (1500, 1207), (1800, 1241))),
        ("'aml', ['216']", 4101),
        ("'aml', ['216'], same_time := false", 2110),
        ("'aml', ['216'], direction := 'in'", 1095),
    ],
)
def test_traces_on_real_data(real, arguments, nodes):
    assert len(real.sql(f"FROM trace({arguments})")) == nodes
    assert len(real.sql(f"FROM trace({arguments}, max_wait := INTERVAL 10 YEAR)")) == nodes


@pytest.mark.parametrize(
    ("rings", "counts"),
    [
        ("cycles('college', 3, snapshot := 'all')", [6458, 10_932]),
        ("cycles('aml')", [305, 550, 3458]),
        ("round_trips('aml', 3, INTERVAL 30 DAY)", [153, 58]),
    ],
)
def test_rings_on_real_data(real, rings, counts):
    lengths = f"SELECT max(step) AS length FROM {rings} GROUP BY cycle"
    assert column(real, f"SELECT count(*) FROM ({lengths}) GROUP BY length ORDER BY length") == counts
