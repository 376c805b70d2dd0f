"""Random sequences of all that an analyst does to a graph, each step held against a plain Python model."""

import random
from collections import Counter, namedtuple
from contextlib import ExitStack, suppress
from copy import deepcopy
from datetime import datetime

import pytest

import graphdb
from helpers import column
from serving import Server

Payment = namedtuple("Payment", "id payer payee amount date channel")


class Model:
    """What the manual says, with dicts."""

    def __init__(self, directed, keyed, every, only_wires):
        self.directed, self.keyed, self.every, self.only_wires = directed, keyed, every, only_wires
        self.records, self.edges, self.nodes, self.flagged = [], {}, set(), set()

    def label(self, row):
        return {"month": f"{row.date:%Y-%m}", "quarter": f"2024-Q{(row.date.month + 2) // 3}", None: "all"}[self.every]

    def edge_of(self, row):
        if self.only_wires and row.channel != "WIRE":
            return None
        ends = (row.payer, row.payee)
        return (self.label(row), *(ends if self.directed else sorted(ends)))

    def count_in(self, rows):
        for row in rows:
            if edge := self.edge_of(row):
                weight, count = self.edges.get(edge, (0, 0))
                self.edges[edge] = (weight + row.amount, count + 1)

    def rebuild(self, edges=None):
        self.edges = {edge: value for edge, value in self.edges.items() if edges is not None and edge not in edges}
        self.count_in(row for row in self.records if edges is None or self.edge_of(row) in edges)

    def append(self, rows, suspects=()):
        """Returns the numbers of new, changed and equal rows."""
        stored = {row.id: row for row in self.records} if self.keyed else {}
        arriving = [row for row in rows if stored.get(row.id) != row]
        leaving = [stored[row.id] for row in arriving if row.id in stored]
        self.records = [row for row in self.records if row not in leaving] + arriving
        self.nodes |= ends_of(arriving)
        self.count_in(arriving)
        self.rebuild({self.edge_of(row) for row in leaving})
        used = {end for edge in self.edges for end in edge[1:]} | self.flagged | ends_of(self.records)
        self.nodes -= {*suspects, *ends_of(leaving)} - used
        return len(arriving) - len(leaving), len(leaving), len(rows) - len(arriving)

    def replace(self, label, rows):
        gone = [row for row in self.records if self.label(row) == label]
        suspects = ends_of(gone) | {end for edge in self.edges if edge[0] == label for end in edge[1:]}
        self.records = [row for row in self.records if row not in gone]
        self.edges = {edge: value for edge, value in self.edges.items() if edge[0] != label}
        return self.append(rows, suspects)


def ends_of(rows):
    return {end for row in rows for end in (row.payer, row.payee)}


class Analyst:
    def __init__(self, folder, seed, server):
        self.folder, self.rng, self.server, self.files = folder, random.Random(seed), server, 0
        self.db, self.keyed, self.ids = graphdb.connect(folder / "graphdb.duckdb"), seed % 3 != 2, 0
        self.load_anew()

    def payment(self, id=None, month=None):
        rng = self.rng
        self.ids += 1
        date = datetime(2024, month or rng.randint(1, 5), rng.randint(1, 28))
        payer, payee = (f"n{int(rng.expovariate(0.25))}" for _ in range(2))
        return Payment(id or f"t{self.ids}", payer, payee, rng.randint(1, 99), date, rng.choice(["WIRE", "CARD"]))

    def ingest(self, rows, **options):
        self.files += 1
        path = self.folder / f"{self.files}.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in [Payment._fields, *rows]))
        self.last_file = path
        return self.db.ingest(path, graph="g", **options)

    def check_counts(self, summary, counts):
        assert not self.keyed or (summary.rows_new, summary.rows_changed, summary.rows_equal) == counts

    def load_anew(self):
        rng, rows = self.rng, [self.payment() for _ in range(12)]
        self.model = model = Model(rng.random() < 0.7, self.keyed, "month", rng.random() < 0.3)
        options = {"weight": "amount", "time": "date", "every": "month", "key": "id" if self.keyed else None}
        summary = self.ingest(rows, replace=True, directed=model.directed, rows_where=self.condition(), **options)
        self.check_counts(summary, model.append(rows))

    def condition(self):
        return "channel = 'WIRE'" if self.model.only_wires else None

    def append(self):
        rows = [self.payment() for _ in range(self.rng.randint(1, 6))]
        self.check_counts(self.ingest(rows, append=True), self.model.append(rows))
        assert not self.db.ingest(self.last_file, graph="g", append=True).changed

    def correct(self):
        if self.keyed:
            chosen = self.rng.sample(self.model.records, min(4, len(self.model.records)))
            changes = [
                lambda row: row,
                lambda row: row._replace(amount=row.amount + 1),
                lambda row: self.payment(row.id),
            ]
            rows = [self.rng.choice(changes)(row) for row in chosen] + [self.payment()]
            self.check_counts(self.ingest(rows, append=True), self.model.append(rows))

    def replace_snapshot(self):
        month = self.rng.randint(1, 6)
        moved = self.rng.choice(self.model.records).id if self.keyed else None
        rows = [self.payment(moved, month), self.payment(None, month), self.payment(None, month)]
        label = self.model.label(rows[0])
        self.check_counts(self.ingest(rows, replace=True, snapshot=label), self.model.replace(label, rows))

    def refused_ingest(self):
        with pytest.raises(graphdb.GraphDBError, match="Line 3"):
            self.ingest([self.payment(), self.payment()._replace(amount="much")], append=True)

    def recut(self):
        model = self.model
        model.every, model.only_wires = self.rng.choice(["month", "quarter", None]), self.rng.random() < 0.3
        self.db.recut("g", every=model.every or "all", rows_where=self.condition())
        model.rebuild()

    def edit(self):
        if not self.model.edges:
            return
        edge, which = self.rng.choice(sorted(self.model.edges)), "snapshot = ? AND source = ? AND target = ?"
        weight, count = self.model.edges.pop(edge)
        if self.rng.random() < 0.5:
            self.db.sql(f"DELETE FROM g_edges WHERE {which}", edge)
        else:
            self.db.sql(f"UPDATE g_edges SET weight = weight + 1000 WHERE {which}", edge)
            self.model.edges[edge] = (weight + 1000, count)

    def flag_node(self):
        node = self.rng.choice(sorted(self.model.nodes))
        self.db.sql(
            "ALTER TABLE g_nodes ADD COLUMN IF NOT EXISTS flag BOOLEAN; UPDATE g_nodes SET flag = true WHERE node = ?",
            [node],
        )
        self.model.flagged.add(node)

    def call(self):
        expected = Counter()
        for (label, source, target), (weight, _) in self.model.edges.items():
            for node in (source, target) if source != target else ():
                expected[label, node] += weight
        found = self.db.sql("CALL degree('g', weight := 'weight'); FROM g_degree WHERE score > 0")
        assert {(label, node): score for label, node, score in found} == expected

    def abandoned_block(self):
        before = deepcopy(self.model)
        with suppress(InterruptedError), self.db.atomic():
            self.rng.choice([self.correct, self.replace_snapshot, self.recut, self.load_anew])()
            self.check(self.db)
            raise InterruptedError
        self.model = before

    def backup(self):
        self.files += 1
        with graphdb.connect(self.db.backup(self.folder / f"{self.files}.duckdb")) as copy:
            self.check(copy)

    def reopen(self):
        self.db.close()
        if self.server:
            self.server.restart()
        self.db = graphdb.connect(self.folder / "graphdb.duckdb")

    def check(self, db):
        model = self.model
        edges = db.sql("SELECT snapshot, source, target, weight, count FROM g_edges").fetchall()
        assert sorted(edges) == sorted((*edge, *values) for edge, values in model.edges.items())
        assert sorted(db.sql("SELECT id, source, target, weight, time, channel FROM g_records")) == sorted(
            model.records
        )
        assert sorted(column(db, "SELECT node FROM g_nodes")) == sorted(model.nodes)
        listed = column(db, "SELECT snapshot FROM graphdb_snapshots WHERE graph = 'g' ORDER BY position")
        assert listed == sorted(set(listed)) and {edge[0] for edge in model.edges} <= set(listed)

    def work(self, steps):
        often = [self.append, self.correct, self.replace_snapshot, self.edit]
        seldom = [self.recut, self.flag_node, self.call, self.abandoned_block, self.refused_ingest]
        rare = [self.backup, self.reopen, self.load_anew]
        hand, done = 4 * often + 2 * seldom + rare, []
        try:
            for step in self.rng.sample(hand * (steps // len(hand)), steps // len(hand) * len(hand)):
                done.append(step.__name__)
                step()
                self.check(self.db)
        except BaseException as error:
            error.add_note(f"after {', '.join(done)}")
            raise
        finally:
            self.db.close()


@pytest.mark.parametrize("served", [False, True], ids=["embedded", "served"])
@pytest.mark.parametrize(
    ("seed", "steps"),
    [(seed, 58) for seed in range(3)] + [pytest.param(seed, 200, marks=pytest.mark.soak) for seed in range(3, 15)],
)
def test_the_graph_stays_equal_to_the_model(tmp_path, served, seed, steps):
    with ExitStack() as stack:
        server = stack.enter_context(Server(tmp_path, "--workers", 1)) if served else None
        Analyst(tmp_path, seed, server).work(steps)
