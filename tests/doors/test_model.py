"""Random sequences of all that an analyst does to a graph of a random shape, each step held against a plain model."""

import random
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import replace
from datetime import date, datetime, timedelta

import pytest

import graphdb
from helpers import column
from model import Model, Record, Shape, strengths
from serving import Server

FEES = ["1.10", "2.5", "3", "NA", "4.0", ""]
SAVED = {
    "by_snapshot": "",
    "merged": ", snapshot := 'all'",
    "in_spring": ", since := '2024-02-10', until := '2024-04'",
}
WEIGHTED_DEGREE = "degree('g', weight := 'weight'{})"


def draw_shape(seed, rng):
    """The seed's digits settle the kind of graph, so that a few seeds cover them all."""
    grouped = seed % 4 == 3
    shape = Shape(
        directed=not grouped and rng.random() < 0.7,
        keyed=seed % 3 != 2,
        grouped=grouped,
        folded=seed % 5 in (1, 3),
        zone=["America/New_York", None][seed % 2],
    )
    return with_other_cut(shape, rng, ["month", "month", "quarter"])


def with_other_cut(shape, rng, periods):
    every = rng.choice(periods)
    overlap = rng.choice([None, None, 2, 3, "cumulative"]) if every else None
    return replace(
        shape,
        every=every,
        window=overlap if overlap != "cumulative" else None,
        cumulative=overlap == "cumulative",
        rows_where=rng.choice([None, None, "wires", "not banned"]),
        least_weight=rng.choice([None, None, None, 40]),
    )


class Analyst:
    def __init__(self, folder, seed, server):
        self.folder = folder
        self.path = folder / "graphdb.duckdb"
        self.seed = seed
        self.rng = random.Random(seed)
        self.server = server
        self.files = 0
        self.ids = 0
        self.banned = {"CASH"}
        self.db = graphdb.connect(self.path)
        self.db.sql("CREATE TABLE banned AS SELECT 'CASH' AS channel; CREATE TABLE g_rejects AS SELECT 42 AS mine")
        (folder / "inbox").mkdir()
        self.load_anew()
        runs = [{"run": "degree", "graph": "g", "weight": "weight", "save_as": "by_snapshot"}]
        runs.append(runs[0] | {"snapshot": "all", "save_as": "merged"})
        self.db.jobs.add("nightly", "0 0 29 2 *", [{"ingest": str(folder / "inbox"), "graph": "g", "settle": 0}, *runs])

    # Data.

    def record(self, id=None, month=None):
        """Many lie within hours of a month's end, where the time zone decides."""
        rng = self.rng
        shape = self.model.shape
        self.ids += 1
        day = 15 if month else rng.choice([1, 1, 10, 20, 28])
        time = datetime(2024, month or rng.randint(1, 6), day, rng.choice([2, 12]))
        people = [f"n{int(rng.expovariate(0.3))}" for _ in range(rng.randint(1, 4) if shape.grouped else 2)]
        if shape.folded:
            people = [rng.choice([one, one.upper()]) for one in people]
        fee = "unknown" if rng.random() < 0.02 else rng.choice(FEES)
        channel = rng.choice(["WIRE", "WIRE", "CARD", "CASH"])
        return Record(id or f"t{self.ids}", tuple(people), rng.randint(1, 99), time, channel, fee)

    def records(self, least, most):
        return [self.record() for _ in range(self.rng.randint(least, most))]

    def write(self, rows, folder=""):
        self.files += 1
        path = self.folder / folder / f"{self.files:04}.csv"
        grouped = self.model.shape.grouped
        lines = [f"id,{'authors' if grouped else 'payer,payee'},amount,date,channel,fee"]
        for row in rows:
            people = (";" if grouped else ",").join(row.people)
            lines.append(f"{row.id},{people},{row.amount},{row.time},{row.channel},{row.fee}")
        path.write_text("\n".join(lines) + "\n")
        return path

    def ingest(self, rows, graph="g", **options):
        self.last_file = self.write(rows)
        return self.db.ingest(self.last_file, graph=graph, **options)

    def first_options(self):
        shape = self.model.shape
        options = {"weight": "amount", "time": "date", "every": shape.every, "period_timezone": shape.zone}
        options |= {"members": "authors", "separator": ";"} if shape.grouped else {"directed": shape.directed}
        return (
            options | shape.cut() | {"key": "id" if shape.keyed else None, "names": "folded" if shape.folded else None}
        )

    def check_counts(self, summary, counts):
        assert not self.model.shape.keyed or (summary.rows_new, summary.rows_changed, summary.rows_equal) == counts

    # Steps.

    def load_anew(self):
        self.model = Model(draw_shape(self.seed, self.rng), self.banned)
        rows = self.records(16, 16)
        self.check_counts(self.ingest(rows, replace=True, **self.first_options()), self.model.append(rows))

    def append(self):
        rows = self.records(1, 6)
        self.check_counts(self.ingest(rows, append=True), self.model.append(rows))
        assert not self.db.ingest(self.last_file, graph="g", append=True).changed

    def correct(self):
        if self.model.shape.keyed:
            chosen = self.rng.sample(self.model.records, min(4, len(self.model.records)))
            changes = [
                lambda row: row,
                lambda row: row._replace(amount=row.amount + 1),
                lambda row: self.record(row.id),
            ]
            rows = [self.rng.choice(changes)(row) for row in chosen] + [self.record()]
            self.check_counts(self.ingest(rows, append=True), self.model.append(rows))

    def replace_snapshot(self):
        model = self.model
        month = self.rng.randint(1, 7)
        moved = self.rng.choice(model.records).id if model.shape.keyed else None
        rows = [self.record(moved, month), self.record(None, month), self.record(None, month)]
        label = model.label(model.period(rows[0]))
        self.check_counts(self.ingest(rows, replace=True, snapshot=label), model.replace(label, rows))

    def refused_ingest(self):
        with pytest.raises(graphdb.GraphDBError, match="Line 3"):
            self.ingest([self.record(), self.record()._replace(amount="much")], append=True)
        with pytest.raises(graphdb.GraphDBError, match="g_rejects exists and stays"):
            self.ingest([self.record(), self.record()._replace(amount="much")], append=True, skip_bad_rows=True)

    def recut(self):
        self.model.shape = with_other_cut(self.model.shape, self.rng, ["month", "month", "quarter", None])
        self.rebuild()

    def rebuild(self):
        self.db.recut("g", every=self.model.shape.every or "all", **self.model.shape.cut())
        self.model.rebuild()

    def ban(self):
        """Spans follow at once, and the stored edges with the recut."""
        self.banned ^= {"CARD"}
        self.model.banned = self.banned
        self.db.sql("DELETE FROM banned; INSERT INTO banned SELECT unnest(?)", [sorted(self.banned)])
        self.check_span(self.db)
        self.check_saved(self.db)
        self.rebuild()

    def edit(self):
        model = self.model
        unedited = [edge for edge in sorted(model.edges) if edge[1:] not in {one[1:] for one in model.added}]
        if not unedited:
            return
        edge = self.rng.choice(unedited)
        which = "snapshot = $1 AND [lower(source), lower(target)] = [$2, $3]"
        if not model.shape.directed:
            which = "snapshot = $1 AND list_sort([lower(source), lower(target)]) = [$2, $3]"
        weight, count = model.edges.pop(edge)
        if self.rng.random() < 0.5:
            self.db.sql(f"DELETE FROM g_edges WHERE {which}", edge)
        else:
            self.db.sql(f"UPDATE g_edges SET weight = weight + 1000 WHERE {which}", edge)
            model.edges[edge] = (weight + 1000, count)
            model.added[edge] = 1000

    def flag_node(self):
        node = self.rng.choice(sorted(self.model.nodes))
        self.db.sql("ALTER TABLE g_nodes ADD COLUMN IF NOT EXISTS flag BOOLEAN")
        self.db.sql("UPDATE g_nodes SET flag = true WHERE lower(node) = ?", [node])
        self.model.flagged.add(node)

    def save_results(self):
        has_spring = self.model.span(date(2024, 2, 10), date(2024, 4, 30))[1]
        for name, arguments in SAVED.items():
            if has_spring or name != "in_spring":
                self.db.sql("CALL " + WEIGHTED_DEGREE.format(f"{arguments}, save_as := '{name}'"))
                self.db.sql(f"COMMENT ON TABLE {name} IS 'for the board'")
                assert name in self.current_results(self.db)

    def job(self):
        rows = self.records(1, 3)
        self.write(rows, "inbox")
        self.model.append(rows)
        attempt = self.db.jobs.run("nightly")
        assert attempt["status"] == "succeeded", attempt
        assert {"by_snapshot", "merged"} <= self.current_results(self.db)

    def in_another_schema(self):
        """A server allows no USE, but temporary tables. Neither kind of namesake is the graph."""
        namesakes = [f"g_{kind}" for kind in ("nodes", "edges", "records")]
        if not self.server:
            self.db.sql("CREATE SCHEMA IF NOT EXISTS work; USE work")
        for name in namesakes:
            self.db.sql(f"CREATE {'TEMP' if self.server else ''} TABLE {name} AS SELECT 42 AS mine")
        self.rng.choice([self.append, self.replace_snapshot, self.recut])()
        self.check_merged(self.db)
        self.check_span(self.db)
        for name in namesakes:
            assert self.db.sql(f"FROM {name}").fetchall() == [(42,)]
            self.db.sql(f"DROP TABLE {name}")
        if not self.server:
            self.db.sql("USE main")

    def abandoned_block(self):
        before = deepcopy(self.model)
        with suppress(InterruptedError), self.db.atomic():
            self.rng.choice([self.correct, self.replace_snapshot, self.recut, self.load_anew])()
            self.check(self.db)
            raise InterruptedError
        self.model = before

    def backup_and_restore(self):
        self.files += 1
        backup = self.db.backup(self.folder / f"{self.files}.duckdb")
        self.db.close()
        if self.server:
            self.server.db.close()
            self.server.stop()
        graphdb.restore(backup, self.path, replace=True)
        if self.server:
            self.server.start()
        self.db = graphdb.connect(self.path)

    def load_at_once(self):
        """The law that needs no model: the records, and the edges after a recut, equal those of one load."""
        self.rebuild()
        self.ingest(self.model.records, graph="whole", **self.first_options())
        fees = "SELECT id, fee FROM {}_records ORDER BY id"
        kinds = {column(self.db, f"SELECT typeof(fee) FROM {graph}_records LIMIT 1")[0] for graph in ("g", "whole")}
        if len(kinds) == 1:  # a row that has been replaced may have widened the column
            assert self.db.sql(fees.format("g")).fetchall() == self.db.sql(fees.format("whole")).fetchall()
        assert self.edges(self.db, "whole") == self.edges(self.db, "g")
        self.db.drop("whole")

    # Checks.

    def pair(self, source, target):
        ends = (source.lower(), target.lower())
        return ends if self.model.shape.directed else tuple(sorted(ends))

    def edges(self, db, graph):
        rows = db.sql(f"SELECT snapshot, source, target, weight, count FROM {graph}_edges")
        return sorted(
            (label, *self.pair(source, target), weight, count) for label, source, target, weight, count in rows
        )

    def degrees(self, db, arguments):
        return {node.lower(): score for _, node, score in db.sql("FROM " + WEIGHTED_DEGREE.format(arguments))}

    def check(self, db):
        self.check_tables(db)
        self.check_merged(db)
        self.check_span(db)
        self.check_saved(db)

    def check_tables(self, db):
        model = self.model
        assert self.edges(db, "g") == sorted((*edge, *values) for edge, values in model.edges.items())
        stored = db.sql("SELECT id, weight, time, channel, fee FROM g_records ORDER BY id").fetchall()
        given = sorted(model.records)
        assert [row[:4] for row in stored] == [(row.id, row.amount, row.time, row.channel) for row in given]
        for (*_, fee), row in zip(stored, given, strict=True):
            is_missing = row.fee in ("", "NA")
            assert fee == row.fee or (fee is None if is_missing else fee == float(row.fee))
        if any(row.fee == "unknown" for row in given):
            assert [row[4] or "" for row in stored] == [row.fee for row in given]
        assert sorted(column(db, "SELECT lower(node) FROM g_nodes")) == sorted(model.nodes)
        listed = column(db, "SELECT snapshot FROM graphdb_snapshots WHERE graph = 'g' ORDER BY position")
        assert listed == sorted(set(listed)) and {edge[0] for edge in model.edges} <= set(listed)
        assert db.sql("FROM g_rejects").fetchall() == [(42,)]

    def check_merged(self, db):
        weights = self.model.merged()
        assert self.degrees(db, SAVED["merged"]) == dict.fromkeys(self.model.nodes, 0) | strengths(weights)
        exported = db.to_networkx("g")
        assert {
            self.pair(source, target): weight for source, target, weight in exported.edges(data="weight")
        } == weights

    def check_span(self, db):
        first = date(2024, self.rng.randint(1, 4), self.rng.choice([1, 15]))
        last = date(2024, self.rng.randint(5, 7), 1) - timedelta(days=1)
        weights, nodes = self.model.span(first, last)
        arguments = f", since := DATE '{first}', until := '{last:%Y-%m}'"
        if nodes:
            assert self.degrees(db, arguments) == dict.fromkeys(nodes, 0) | strengths(weights)
        else:
            with pytest.raises(graphdb.GraphDBError, match="between since and until"):
                self.degrees(db, arguments)

    def current_results(self, db):
        query = """SELECT table_name FROM graphdb_results JOIN graphdb_runs USING (run_id)
                   GROUP BY 1 HAVING NOT bool_or(input_changed)"""
        return set(column(db, query))

    def check_saved(self, db):
        """A result that is shown as current equals a fresh call."""
        for name in sorted(self.current_results(db)):
            fresh = db.sql(f"FROM {WEIGHTED_DEGREE.format(SAVED[name])} ORDER BY ALL").fetchall()
            assert db.sql(f"FROM {name} ORDER BY ALL").fetchall() == fresh

    def work(self, steps):
        often = [self.append, self.correct, self.replace_snapshot, self.edit, self.recut, self.save_results]
        seldom = [self.job, self.flag_node, self.ban, self.abandoned_block, self.refused_ingest, self.in_another_schema]
        rare = [self.backup_and_restore, self.load_anew, self.load_at_once]
        hand = 2 * often + seldom + rare
        done = []
        try:
            for step in [one for _ in range(steps // len(hand)) for one in self.rng.sample(hand, len(hand))]:
                done.append(step.__name__)
                step()
                self.check(self.db)
        except BaseException as error:
            error.add_note(f"{self.model.shape} after {', '.join(done)}")
            raise
        finally:
            self.db.close()


QUICK = [("embedded", 0, 21)]
SLOW = [pytest.param("embedded", seed, 21, marks=pytest.mark.slow) for seed in range(1, 6)]
SLOW += [pytest.param("served", seed, 21, marks=pytest.mark.slow) for seed in (6, 7)]
LONG = [
    pytest.param(door, seed, 105, marks=pytest.mark.soak) for door in ("embedded", "served") for seed in range(8, 20)
]


@pytest.mark.parametrize(("door", "seed", "steps"), QUICK + SLOW + LONG)
def test_the_graph_stays_equal_to_the_model(tmp_path, door, seed, steps):
    with ExitStack() as stack:
        server = None
        if door == "served":
            server = stack.enter_context(Server(tmp_path, "--workers", 1, "--allow-folder", tmp_path))
        Analyst(tmp_path, seed, server).work(steps)
