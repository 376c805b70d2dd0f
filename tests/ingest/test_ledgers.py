"""Payments as banks and simulators write them: local months, steps, credits and debits."""

from datetime import datetime

import pytest

from graphdb import GraphDBError
from helpers import column, edges_of, everything

PAY = {"directed": True, "weight": "amount", "time": "date", "every": "month"}
HEADER = "payer,payee,amount,date"
AROUND_MIDNIGHT = f"{HEADER} / a,b,1,2024-04-01T03:59:00Z / a,b,2,2024-04-01T04:00:00Z / a,c,4,2024-03-01T04:30:00Z"
NEW_YORK = {"period_timezone": "America/New_York"}


def test_months_end_at_local_midnight(door, write):
    door.ingest(write(AROUND_MIDNIGHT), graph="g", **PAY, **NEW_YORK)
    assert edges_of(door, columns="snapshot, weight") == [("2024-02", 4), ("2024-03", 1), ("2024-04", 2)]
    bounds = door.sql("SELECT starts_at, ends_at FROM graphdb_snapshots WHERE snapshot = '2024-03'").fetchone()
    assert bounds == (datetime(2024, 3, 1, 5), datetime(2024, 4, 1, 4))  # summer time began in between
    assert column(door, "SELECT node FROM trace('g', ['a'], snapshot := '2024-03')") == ["a", "b"]
    door.ingest(write(f"{HEADER} / a,b,8,2024-04-01", "dates.csv"), graph="g", append=True)
    door.ingest(write(f"{HEADER} / a,d,16,2024-04-01T01:00Z", "march.csv"), graph="g", snapshot="2024-03", replace=True)
    assert edges_of(door, columns="snapshot, weight") == [("2024-02", 4), ("2024-03", 16), ("2024-04", 10)]
    assert column(door, "SELECT sum(weight) FROM g_records") == [30]


@pytest.mark.parametrize("window", [None, 2])
def test_a_recut_to_a_zone_gives_what_an_ingest_gives(db, write, window):
    db.ingest(write(AROUND_MIDNIGHT), graph="g", **PAY)
    db.recut("g", window=window, **NEW_YORK)
    db.ingest(write(AROUND_MIDNIGHT), graph="fresh", window=window, **PAY, **NEW_YORK)
    assert everything(db, "g") == everything(db, "fresh")


def test_dates_stay_in_their_months_in_any_zone(db, write):
    assert db.ingest(write(f"{HEADER} / a,b,1,2024-04-01"), graph="g", **PAY, **NEW_YORK).snapshots == ["2024-04"]
    for zone, message in (("Asia/Tokyo", "dates without clock times"), ("Asia/Tokio", "did you mean 'Asia/Tokyo'")):
        with pytest.raises(GraphDBError, match=message):
            db.recut("g", period_timezone=zone)


@pytest.mark.parametrize(
    ("unit", "origin", "time"),
    [
        ("days", "2017-01-01", datetime(2017, 2, 1)),
        ("hours", "2017-01-01T01:00+01:00", datetime(2017, 1, 2, 7)),
        ("seconds", None, datetime(1970, 1, 1, 0, 0, 31)),
    ],
)
def test_step_numbers(db, write, unit, origin, time):
    db.ingest(write(f"{HEADER} / a,b,1,31"), graph="g", time_format=unit, time_origin=origin, **PAY)
    db.ingest(write(f"{HEADER} / b,c,1,31.0", "more.csv"), graph="g", append=True)
    assert column(db, "SELECT time FROM g_records") == [time, time]


def test_amlsim_loads_by_its_days(db, data):
    options = {"directed": True, "weight": "value", "time": "time", "time_format": "days", "time_origin": "2017-01-01"}
    db.ingest(data / "temporal/amlsim-transactions.csv.gz", graph="g", **options)
    assert len(db.sql("FROM trace('g', ['216'])")) == 4101


def test_credits_debits_and_hexadecimal_amounts(db):
    amounts = {
        "100.00 CR": 100,
        "1,200.50 DR": -1200.5,
        "$5.00Dr": -5,
        "DR 7": -7,
        "0x1f": 31,
        "0x" + "f" * 20: float(16**20 - 1),
    }
    db.ingest(
        {"source": [*"abcdef"], "target": ["x"] * 6, "amount": [*amounts]}, graph="g", weight="amount", directed=True
    )
    assert column(db, "SELECT weight FROM g_edges ORDER BY source") == [*amounts.values()]
    assert column(db, "SELECT amount FROM g_records WHERE source = 'f'") == ["0x" + "f" * 20]


def test_signed_turns_negative_rows_round_in_appends_too(db, write):
    db.ingest(write(f"{HEADER} / a,b,5,2024-01-01 / a,b,-2,2024-01-01"), graph="g", signed=True, **PAY)
    db.ingest(write(f"{HEADER} / a,b,1 DR,2024-01-02", "more.csv"), graph="g", append=True)
    assert edges_of(db, columns="source, target, weight") == [("a", "b", 5), ("b", "a", 3)]


def test_mixed_currencies_are_noticed_in_any_column_and_across_files(db, write):
    def notes(graph, rows, **options):
        file = write(f"source,target,Got,Receiving Currency,Paid,Payment Currency / {rows}", f"{len(rows)}.csv")
        return str(db.ingest(file, graph=graph, weight="Paid", **options))

    assert "several currencies (Euro, Yen)" in notes("g", "a,b,1,Euro,1,Euro / a,b,1,Euro,1,Yen")
    assert "several currencies" not in notes("h", "a,b,1,JPY,1,EUR / a,b,1,USD,1,EUR")
    assert "several currencies" not in notes("h", "a,b,1,JPY,€2,", append=True)
    assert "several currencies (JPY, €), with earlier files" in notes("h", "a,b,1,JPY,1,JPY", append=True)
