"""A year of generated daily deliveries, with late, repeated, corrected and bad files, against a plain model.

Only the long run looks at time, memory and disk. It prints them; see them with `make soak`.
"""

import random
import statistics
import time
from collections import Counter
from datetime import date, datetime, timedelta

import openpyxl
import psutil
import pytest

import graphdb
from graphdb.jobs import attempts, manager
from graphdb.storage import runs
from helpers import column

FIRST_DAY = date(2025, 1, 1)
LIST = """SELECT target, sum(weight) AS received FROM pay_edges WHERE snapshot = $snapshot
          GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 20"""
STEPS = [
    {"ingest": "inbox", "graph": "pay", "directed": True, "source": "payer", "target": "payee", "weight": "amount"}
    | {"time": "date", "every": "month", "key": "id", "settle": 0},
    {"run": "pagerank", "graph": "pay", "weight": "weight"},
    {"export": "out/{date}.xlsx", "query": LIST},
    {"check": "FROM pay_edges WHERE weight <= 0", "fail": True},
    {"backup": "backups", "keep": 3},
]


class Bank:
    """Writes the files, and knows what the database should then hold."""

    def __init__(self, inbox, payments_a_day, trouble):
        self.inbox = inbox
        self.payments_a_day = payments_a_day
        self.trouble = trouble
        self.random = random.Random(0)
        self.payments = {}
        self.waiting = []
        self.delivered = []
        self.troubles = Counter()

    def happens(self, what):
        happens = self.random.random() < self.trouble
        self.troubles[what] += happens
        return happens

    def payment(self, day):
        payer, payee = self.random.sample(range(self.payments_a_day), 2)
        return f"A{payer}", f"A{payee}", self.random.randint(1, 9999), day

    def write(self, name, rows, junk=""):
        lines = "".join(f"{key},{','.join(map(str, row))}\n" for key, row in rows.items())
        (self.inbox / name).write_text(f"id,payer,payee,amount,date\n{lines}{junk}")

    def deliver(self, day):
        """Gives whether a file was bad. Within a day, the names put the files in the order in which they are written."""
        rows = {f"{day}-{i}": self.payment(day) for i in range(self.payments_a_day)}
        is_bad = self.happens("bad")
        if is_bad:
            self.write(f"{day}.csv", rows, junk="x,A1,A2,much,never\n")
        delay = self.random.randint(1, 9) if is_bad or self.happens("late") else 0
        self.waiting.append((day + timedelta(delay), f"{day}.csv", rows))
        for _, name, due in [one for one in self.waiting if one[0] == day]:
            self.write(name, due)
            self.payments |= due
            self.delivered.append(list(due))
        if self.delivered and self.happens("repeated"):
            self.write(f"again-{day}.csv", {key: self.payments[key] for key in self.random.choice(self.delivered)})
        if self.delivered and self.happens("corrected"):
            keys = self.random.sample(self.random.choice(self.delivered), 5)
            corrected = {
                key: self.payment(self.payments[key][3] - timedelta(self.random.choice([0, 31]))) for key in keys
            }
            self.write(f"fix-{day}.csv", corrected)
            self.payments |= corrected
        return is_bad

    def edges(self):
        totals = Counter()
        for payer, payee, amount, day in self.payments.values():
            totals[f"{day:%Y-%m}", payer, payee] += amount
        return totals


def size_of(folder, pattern):
    return sum(file.stat().st_size for top in folder.glob(pattern) for file in [top, *top.rglob("*")] if file.is_file())


def live_through(days, bank, folder, monkeypatch, compare_every):
    """Yields each day's payments so far, seconds of the job, bytes in memory and bytes on disk."""
    clock = [datetime(2024, 12, 31, 12)]
    for module in (manager, attempts, runs):
        monkeypatch.setattr(module, "now", lambda: clock[0])
    monkeypatch.chdir(folder)
    with graphdb.connect("year.duckdb") as db:
        db.jobs.add("morning", "0 6 * * *", STEPS)
        for number in range(days):
            day = FIRST_DAY + timedelta(number)
            is_bad = bank.deliver(day)
            clock[0] = datetime(day.year, day.month, day.day, 6)
            started = time.process_time()
            (outcome,) = db.jobs.run_due(keep_history_days=7)
            seconds = time.process_time() - started
            assert outcome["status"] == ("partial" if is_bad else "succeeded"), outcome
            yield len(bank.payments), seconds, psutil.Process().memory_info().rss, size_of(folder, "year.duckdb*")
            if bank.payments and (number + 1) % compare_every == 0:
                compare(db, bank, folder / f"out/{day}.xlsx")
        assert column(db, "SELECT count(*) FROM graphdb_job_attempts") == [8]
    backups = sorted((folder / "backups").iterdir())
    assert len(backups) == 3
    graphdb.restore(backups[-1], "year.duckdb", replace=True)
    with graphdb.connect("year.duckdb") as db:
        compare(db, bank, folder / f"out/{day}.xlsx")


def compare(db, bank, workbook):
    expected = bank.edges()
    assert {
        tuple(row[:3]): row[3] for row in db.sql("SELECT snapshot, source, target, weight FROM pay_edges")
    } == expected
    assert column(db, "SELECT count(*) FROM pay_records") == [len(bank.payments)]
    last = max(expected)[0]
    received = Counter()
    for (month, _, payee), amount in expected.items():
        received[payee] += amount * (month == last)
    top = sorted(((payee, total) for payee, total in received.items() if total), key=lambda one: (-one[1], one[0]))
    assert list(openpyxl.load_workbook(workbook).active.values)[1:] == top[:20]
    fresh = "SELECT snapshot, node, score FROM pagerank('pay', weight := 'weight') ORDER BY ALL"
    assert db.sql("SELECT snapshot, node, score FROM pay_pagerank ORDER BY ALL").fetchall() == db.sql(fresh).fetchall()


@pytest.mark.slow
def test_ten_troubled_days(tmp_path, monkeypatch):
    (tmp_path / "inbox").mkdir()
    bank = Bank(tmp_path / "inbox", payments_a_day=20, trouble=0.3)
    assert len(list(live_through(10, bank, tmp_path, monkeypatch, compare_every=3))) == 10
    assert len(+bank.troubles) == 4


@pytest.mark.soak
def test_a_year_costs_no_more_than_its_data_grows(tmp_path, monkeypatch, capsys):
    (tmp_path / "inbox").mkdir()
    bank = Bank(tmp_path / "inbox", payments_a_day=2000, trouble=0.07)
    days = list(live_through(365, bank, tmp_path, monkeypatch, compare_every=73))
    months = [
        [statistics.median(values) for values in zip(*days[end - 30 : end], strict=True)] for end in (90, 180, 365)
    ]
    with capsys.disabled():
        print(f"\n{dict(bank.troubles)}")
        for end, (payments, seconds, memory, disk) in zip((90, 180, 365), months, strict=True):
            print(
                f"to day {end}: {payments:,.0f} payments, {seconds:.2f} CPU s, {memory / 1e6:.0f} MB memory, {disk / 1e6:.0f} MB disk"
            )
    data, *costs = (late / early for early, late in zip(months[0], months[-1], strict=True))
    assert max(costs) <= data, (data, costs)
