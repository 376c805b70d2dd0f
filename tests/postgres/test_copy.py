import csv
import io

import pytest
from psycopg import errors

TEXTS = ["plain", "", None, "tab\there", "line\nbreak\r", 'quote"s', "back\\slash", "\\N", "\\.", "a,b", "é🦆"]


def copy_in(pg, statement, data):
    with pg.cursor().copy(statement) as copy:
        copy.write(data)


@pytest.mark.parametrize("format", ["text", "binary"])
def test_rows_go_in_and_come_out_as_psycopg_writes_them(pg, format):
    rows = [*enumerate(TEXTS)]
    pg.execute("CREATE TEMP TABLE words (n INTEGER, left_out INTEGER DEFAULT 7, word VARCHAR)")
    with pg.cursor().copy(f"COPY words (n, word) FROM STDIN (FORMAT {format})") as copy:
        copy.set_types(["int4", "text"])
        for row in rows:
            copy.write_row(row)
    assert pg.execute("SELECT n, word FROM words WHERE left_out = 7").fetchall() == rows
    with pg.cursor().copy(f"COPY (SELECT n, word FROM words) TO STDOUT (FORMAT {format})") as copy:
        copy.set_types(["int4", "text"])
        assert [*copy.rows()] == rows


def test_csv_is_that_of_pythons_module(pg):
    rows = [[str(n), text] for n, text in enumerate(TEXTS) if text]
    written = io.StringIO()
    csv.writer(written).writerows([["n", "word"], *rows])
    pg.execute("CREATE TEMP TABLE words (n INTEGER, word VARCHAR)")
    copy_in(pg, "COPY words FROM STDIN WITH CSV HEADER", written.getvalue())
    with pg.cursor().copy("COPY words TO STDOUT (FORMAT csv)") as copy:
        assert [*csv.reader(io.StringIO(b"".join(copy).decode(), newline=""))] == rows


def test_empty_lines_are_no_rows_and_swapped_columns_are_refused(pg):
    pg.execute("CREATE TEMP TABLE paid (payer VARCHAR, payee VARCHAR, amount DOUBLE)")
    with pytest.raises(errors.BadCopyFileFormat, match=r"\(payee, payer, amount\)"):
        copy_in(pg, "COPY paid FROM STDIN CSV HEADER", "payee,payer,amount\nb,a,1\n")
    with pytest.raises(errors.DataError, match="column amount"):
        copy_in(pg, "COPY paid FROM STDIN CSV", "a,b,n/a\n")
    copy_in(pg, "COPY paid FROM STDIN CSV HEADER", "Payer,Payee,sum\r\n\r\na,b,1\r\n\r\n")
    assert pg.execute("FROM paid").fetchall() == [("a", "b", 1)]


def test_a_procedure_can_be_copied_out(pg):
    with pg.cursor().copy("COPY (SELECT node FROM degree('karate') ORDER BY score DESC LIMIT 1) TO STDOUT") as copy:
        assert b"".join(copy) == b"33\n"


@pytest.mark.parametrize(
    ("options", "data"),
    [
        ("", b"1\nx\n"),
        ("", b"1\n2\t3\n"),
        ("", b"1\n1\n"),
        ("", b"1.7\n"),
        ("", b"1\n\xff\n"),
        ("CSV", b'1\n"2\n'),
        ("BINARY", b"PGCOPY\n\xff\r\n\0" + bytes(8) + b"\0\1\0\0\0\4\0"),
        ("BINARY", b"1\n"),
    ],
)
def test_bad_data_stores_nothing(pg, options, data):
    with pytest.raises((errors.DataError, errors.IntegrityError)):
        copy_in(pg, f"COPY t FROM STDIN {options}", data)
    assert pg.execute("FROM t").fetchall() == []


def test_a_copy_that_is_given_up_stores_nothing(pg):
    with pytest.raises((KeyError, errors.QueryCanceled)), pg.cursor().copy("COPY t FROM STDIN") as copy:
        copy.write("1\n")
        raise KeyError
    assert pg.execute("FROM t").fetchall() == []
