"""Amounts, times and attribute types."""

from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from graphdb import GraphDBError
from helpers import column

reusing_db = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)


def read(db, role, values, **options):
    rows = {"source": [f"{i:03}" for i in range(len(values))], "target": ["z"] * len(values), "value": values}
    db.ingest(rows, graph="g", directed=True, replace=True, **{role: "value"}, **options)
    return column(db, f"SELECT {'weight' if role == 'weight' else 'first_time'} FROM g_edges ORDER BY source")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (
            ["$1,234.50", "-$3", "($2.25)", "4.5-", "−1", " 7 ", "1e3", "USD 5", ".5"],
            [1234.5, -3, -2.25, -4.5, -1, 7, 1000, 5, 0.5],
        ),
        (["1.234,5 €", "1.234", "2,500", "1\u00a0000,25", "-0,5"], [1234.5, 1234, 2.5, 1000.25, -0.5]),
        (["1'000.50", "12,34,567", "1,000"], [1000.5, 1234567, 1000]),
        (["12,-", "5,50-", "€ -"], [12, -5.5, 0]),
        (["100000000000000000000000", "0"], [1e23, 0]),
    ],
)
def test_amounts(db, values, expected):
    assert read(db, "weight", values) == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,234", "5"], "decimal=','"),
        (["1.5", "2.5", "1,5"], "Row 3 .*'1,5'"),
        (["1.5", "€910Th."], "Row 2"),
        (["1", "5%"], "Row 2"),
    ],
)
def test_doubtful_amounts_are_refused(db, values, message):
    with pytest.raises(GraphDBError, match=message):
        read(db, "weight", values)


def test_flags_settle_amounts(db):
    assert read(db, "weight", ["1,234", "NA"], decimal=",", missing_weight=0) == [1.234, 0]
    assert read(db, "weight", ["1,234"], decimal=".") == [1234]


@reusing_db
@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(["{}", "{} €", "£{}"]),
)
def test_written_amounts_are_read_back(db, cents, marks, form):
    written = [form.format(f"{value / 100:,.2f}".translate(str.maketrans(",.", marks))) for value in cents]
    assert read(db, "weight", written) == [value / 100 for value in cents]


@pytest.mark.parametrize(
    ("value", "options", "expected"),
    [
        ("2024-03-31T23:30:00-02:00", {}, "2024-04-01 01:30"),
        ("2024-03-01 10:00:00.5 +0530", {}, "2024-03-01 04:30:00.5"),
        ("2024-03-01T10:00Z", {"timezone": "Asia/Tokyo"}, "2024-03-01 10:00"),
        ("2024-07-01 00:30:00", {"timezone": "Europe/Budapest"}, "2024-06-30 22:30"),
        ("2024-07-01", {"timezone": "Europe/Budapest"}, "2024-07-01"),
        ("2024. 03. 01.", {}, "2024-03-01"),
        ("3/14/2024 12:05 AM", {}, "2024-03-14 00:05"),
        ("14.03.24 13:05", {}, "2024-03-14 13:05"),
        ("01/02/2024", {"date_order": "mdy"}, "2024-01-02"),
        ("March 1st, 2024", {}, "2024-03-01"),
        ("Fri, 01 Mar 2024 10:00:00 -0800 (PST)", {}, "2024-03-01 18:00"),
        ("202403011005", {}, "2024-03-01 10:05"),
        ("Sept 5, 2024", {}, "2024-09-05"),
        ("20240301", {}, "2024-03-01"),
        ("1999", {}, "1999-01-01"),
        ("1709287200.25", {}, "2024-03-01 10:00:00.25"),
        (1709287200000, {}, "2024-03-01 10:00"),
        ("930705", {"time_format": "%y%m%d"}, "1993-07-05"),
        ("45352.5", {"time_format": "excel"}, "2024-03-01 12:00"),
        (date(2024, 3, 1), {}, "2024-03-01"),
        (datetime(2024, 3, 1, tzinfo=timezone(timedelta(hours=2))), {}, "2024-02-29 22:00"),
    ],
)
def test_times(db, value, options, expected):
    assert read(db, "time", [value], **options) == [datetime.fromisoformat(expected)]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2024", "03/04/2024"], "`date_order` to dmy or mdy"),
        (["13/02/2024", "02/13/2024"], "has the day first but"),
        (["24-03-01"], "begin or end with its year"),
        (["24/01/13", "24/02/05"], "begin or end with its year"),
        (["930705"], "`time_format`"),
        (["2024-03-01", "2024-02-30"], "Row 2"),
        (["2024-03-01", "2024-03-01 10:00 EST"], "Row 2"),
        (["1709287200", "1709287200", "1709287200000"], "Row 3"),
        (["2024-03-01", ""], "Row 2 .* no time"),
    ],
)
def test_doubtful_times_are_refused(db, values, message):
    with pytest.raises(GraphDBError, match=message):
        read(db, "time", values)


def test_one_late_row_settles_the_order_of_all(db):
    assert read(db, "time", ["01/02/2024"] * 3000 + ["01/13/2024"])[0] == datetime(2024, 1, 2)


@reusing_db
@given(
    st.lists(st.datetimes(datetime(1950, 1, 1), datetime(2090, 1, 1)), min_size=1, max_size=6),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%d/%m/%Y %H:%M:%S %z", "%d %b %Y, %I:%M:%S %p %z"]),
    st.integers(-48, 48),
)
def test_written_times_are_read_back(db, times, form, quarters):
    times = [time.replace(microsecond=0) for time in times]
    zone = timezone(timedelta(minutes=15 * quarters))
    assert (
        read(db, "time", [time.replace(tzinfo=UTC).astimezone(zone).strftime(form) for time in times], date_order="dmy")
        == times
    )


def test_attributes_get_a_type_only_if_every_value_fits(db, write):
    rows = "id;Zip Code;age;risk;ok;born;code / a;01234;31;0,5;true;2001-02-03;1 / b;99999;NA;2;FALSE;2002-03-04;x"
    db.ingest(write(rows), graph="g", nodes=True)
    assert db.sql("FROM g_nodes ORDER BY node").dicts() == [
        {"node": "a", "zip_code": "01234", "age": 31, "risk": 0.5, "ok": True, "born": date(2001, 2, 3), "code": "1"},
        {"node": "b", "zip_code": "99999", "age": None, "risk": 2, "ok": False, "born": date(2002, 3, 4), "code": "x"},
    ]
