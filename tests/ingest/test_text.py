"""Delimited text as people save it."""

import bz2
import csv
import gzip
import io
import lzma
import unicodedata

import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from graphdb import GraphDBError
from helpers import column, edges_of

CLEAN = "payer,payee,amount\nZoë,bob,1.5\nbob,Ann Lee,2000\n"
EXPECTED = [("Zoë", "bob", 1.5), ("bob", "Ann Lee", 2000)]
FORMS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2).encode(),
    "semicolons": CLEAN.replace(",", ";").replace("1.5", "1,5").replace("2000", "2.000,00 €").encode(),
    "sep line": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n").encode(),
    "title": ("Payments, March\nMade by the bank,,\n\n" + CLEAN).encode(),
    "comments": ("# made by the bank\n" + CLEAN.replace("\nbob", "\n# later\nbob")).encode(),
    "header case": CLEAN.replace("payer,payee,amount", " PAYER , Payee,A mount").encode(),
    "joined files": CLEAN.replace("\nbob", "\npayer,payee,amount\nbob").encode(),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "blanks": CLEAN.replace(",", "\u00a0, ").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "aligned": 'payer  payee     amount\nZoë    bob       1.5\nbob    "Ann Lee" 2000\n'.encode(),
    "gz": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "zst": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(db, write, form):
    db.ingest(write(FORMS[form], "odd [name].txt"), graph="g", directed=True, weight="amount")
    assert edges_of(db, columns="source, target, weight") == EXPECTED


@pytest.mark.parametrize(("page", "given"), [("cp1252", None), ("mac_roman", "mac_roman")])
def test_a_code_page_is_found_or_given(db, write, page, given):
    db.ingest(write(CLEAN.encode(page)), graph="g", directed=True, weight="amount", encoding=given)
    assert edges_of(db, columns="source, target, weight") == EXPECTED


def test_ids_are_text(db, write):
    db.ingest(
        write("7,8,1\n" * 30_000 + "007,8,0.4 / 12345678901234567890,12345678901234567891,1 / NA,null,1 / #a,#b,1"),
        graph="g",
        weight=3,
    )
    assert edges_of(db, columns="source, target, weight") == [
        ("#a", "#b", 1), ("007", "8", 0.4), ("12345678901234567890", "12345678901234567891", 1), ("7", "8", 30_000), ("NA", "null", 1),
    ]  # fmt: skip


def test_a_doubtful_first_row_is_reported_and_can_be_overridden(db, write):
    path = write("ann,bob / bob,cy")
    summary = db.ingest(path, graph="g")
    assert summary.edges == 2 and "read as data; header=True" in str(summary)
    assert db.ingest(path, graph="h", header=True).edges == 1
    assert db.ingest(write("src,dst / a,b"), graph="i", header=False).edges == 2


def test_a_bad_row_is_named_or_set_aside(db, write):
    path = write("src,dst / a,b / c,d,e / f,g")
    with pytest.raises(GraphDBError, match=r"^Line 3 .* 3 fields"):
        db.ingest(path, graph="g")
    assert not len(db.graphs())
    summary = db.ingest(path, graph="g", skip_bad_rows=True)
    assert (summary.rows_read, summary.rows_loaded, summary.edges) == (3, 2, 2)
    assert db.sql("SELECT line, text FROM g_rejects").fetchall() == [(3, "c,d,e")]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("src,dst / a,b / c, / d,", {}, "Line 3 .* empty target, and line 4"),
        ('# note /  / src,dst / "a\nb",c /  / d, ', {}, "Line 7 .* empty target"),
        ("a,b,1 / c,d, / e,f,2", {"weight": 3}, "Line 2 .* no weight"),
        ("a,b,1 / c,d,lots", {"weight": 3}, "Line 2 .*'lots'"),
        ("a,b,1 / c,d,inf", {"weight": 3}, "Line 2 .*'inf'"),
        ('a,b / "c,d / e,f', {"skip_bad_rows": True}, "Line 2 .* quote"),
        ("src,dst", {}, "no rows"),
        ("only / one / column", {}, "needs two ends"),
        ("src,dst / a,b", {"source": "scr"}, "did you mean 'src'"),
        ("src,dst / a,b", {"weight": 5}, "position from 1 to 2"),
        ("id,x,y,z / 1,a,b,c", {}, "`source` and `target`"),
        ("src,dst / a,b,c / d,e,f", {}, "`columns`"),
        (b"", {}, "is empty"),
        (gzip.compress(b"a,b\n" * 999, mtime=0)[:30], {}, "check that it is whole"),
        (bytes(range(256)) * 4, {}, "not text|not UTF-8"),
    ],
)
def test_refusals(db, write, content, options, message):
    with pytest.raises(GraphDBError, match=message):
        db.ingest(write(content), graph="g", **options)


def test_a_short_header_is_aligned_by_the_values(db, write):
    db.ingest(write("title,author,year / k1,T,a::b,2001 / k2,U,b::c,2002"), graph="g", members="author", every="year")
    assert edges_of(db, columns="snapshot, source, target") == [("2001", "a", "b"), ("2002", "b", "c")]


def test_an_edge_in_both_directions_counts_once_only_if_all_are(db, write):
    db.ingest(write("a b 2 / b a 2 / b c 3 / c b 3 / c c 1"), graph="g", weight=3)
    assert edges_of(db, columns="weight, count") == [(1, 1), (2, 1), (3, 1)]
    db.ingest(write("a b 2 / b a 5"), graph="h", weight=3)
    assert edges_of(db, "h", "weight, count") == [(7, 2)]
    db.ingest(write("a b / b a / b c"), graph="i")
    assert edges_of(db, "i", "weight, count") == [(1, 1), (1, 2)]


names = (
    st.text(" ,;\"'\n|#\\ab07é=", min_size=1, max_size=6).map(str.strip).filter(lambda name: name and name[0] != "#")
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(names, names), min_size=1, max_size=8), st.sampled_from(",;\t|"), st.booleans())
def test_both_readers_return_what_the_csv_module_wrote(db, write, rows, delimiter, with_bad_row):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("source", "target"), *rows, *[("x", "")] * with_bad_row])
    db.ingest(write(text.getvalue().encode()), graph="g", directed=True, replace=True, skip_bad_rows=True)
    assert edges_of(db) == sorted(set(rows))
    assert column(db, "SELECT sum(count) FROM g_edges") == [len(rows)]


def test_a_stray_quote_in_the_first_row_loses_no_rows(db, write):
    with pytest.raises(GraphDBError, match=r"Line 2 .* quote"):
        db.ingest(write('from,to,memo / a,b,"27 inch / c,d,x / e,f,"y" / g,h,z'), graph="g")
    summary = db.ingest(write('from,to,memo / a,b,"Big" sale / c,d,x'), graph="g", skip_bad_rows=True)
    assert (summary.rows_read, summary.rows_rejected) == (2, 1)


def test_a_row_that_fits_the_header_is_no_comment(db, write):
    assert db.ingest(write("memo,from,to / # 1042,a,b / # a remark / % interest,c,d"), graph="g").edges == 2


def test_the_summary_warns_of_what_the_flags_may_have_missed(db, write):
    summary = str(
        db.ingest(write("Source,Target,Type,Weight,Currency / Bob,a,Directed,2,USD / BOB,a,Directed,3,JPY"), graph="g")
    )
    assert "JPY, USD" in summary and "directed=True" in summary and "'BOB' and 'Bob'" in summary


def test_an_append_remembers_the_header_and_an_export_spares_the_source(db, write):
    path = write("manager,employee / ann,bob")
    db.ingest(path, graph="g", header=True)
    assert db.ingest(write("manager,employee / cy,dee", "more.csv"), graph="g", append=True).edges == 2
    with pytest.raises(GraphDBError, match="was read from"):
        db.export("g", path)
