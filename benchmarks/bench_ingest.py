"""Loading data, and starting the command."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np

from graphdb.generate import generate
from harness import (
    THREADS,
    Row,
    Timed,
    against_own,
    against_peer,
    benchmark,
    close,
    cost,
    equal,
    growth,
    in_new_process,
    timed,
)


def _same_totals(database: str, payments: str) -> str:
    """Whether the stored edges add up to these payments, month by month."""
    with duckdb.connect(config={"threads": THREADS}) as db:
        db.execute(f"ATTACH '{database}' AS stored (READ_ONLY)")
        ours, theirs = (
            np.array(db.execute(f"{query} ORDER BY month").fetchall(), float)
            for query in (
                "SELECT sum(count), sum(weight) FROM (SELECT *, snapshot AS month FROM stored.g_edges) GROUP BY month",
                f"SELECT count(*), sum(amount) FROM (SELECT *, strftime(date, '%Y-%m') AS month FROM {payments}) "
                "GROUP BY month",
            )
        )
    close(ours[:, 1], theirs[:, 1], 1e-10)
    return equal(ours[:, 0], theirs[:, 0], "counts and amounts in each month")


def _read_csv(file: str) -> Timed:
    """With the rows in order or in none, whichever is faster."""
    times = []
    for ordered in (True, False):
        config = {"threads": THREADS, "preserve_insertion_order": ordered}
        elapsed, _ = in_new_process(
            f"import duckdb; db = duckdb.connect('{file}.bare.duckdb', config={config})",
            f"""db.execute("CREATE TABLE t AS FROM read_csv('{file}')"); db.close()""",
        )
        Path(f"{file}.bare.duckdb").unlink()
        times.append(elapsed)
    return Timed(min(times))


@benchmark
def ingest(rows: int = 10_000_000) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        # Regular partners, as in real payments; then the worst case, in which no pair repeats.
        generate("payments", nodes=rows // 50, rows=rows).write(f"{folder}/regular.csv")
        duckdb.execute(
            f"""COPY (SELECT 'acct' || hash(i) % 1000000 AS payer, 'acct' || hash(-i - 1) % 1000000 AS payee,
                             hash(3 * i) % 100000 / 100 AS amount, TIMESTAMP '2023-01-01' + to_seconds(3 * i) AS date
                      FROM range({rows}) t(i)) TO '{folder}/scattered.csv'"""
        )
        for name, about in (("regular", "regular partners"), ("scattered", "no pair twice")):
            file = f"{folder}/{name}.csv"
            theirs = _read_csv(file)
            ours, peak = in_new_process(
                f"import graphdb; db = graphdb.connect('{file}.duckdb', threads={THREADS})",
                f"db.ingest('{file}', graph='g', directed=True, weight='amount', time='date', every='month'); db.close()",
            )
            what = f"ingest of {rows:,} generated payments by month, {about}"
            results = "different work; " + _same_totals(f"{file}.duckdb", f"read_csv('{file}')")
            yield against_peer(what, Timed(ours), "DuckDB's `read_csv` into a table", theirs, results)
            yield cost(f"peak memory of the {what}", f"{peak:.2f} GB")


@benchmark
def keyed_append(count: int = 10_030_000) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        generate("payments", nodes=200_000, rows=count).write(f"{folder}/regular.parquet")
        scattered = f"""(SELECT 'acct' || hash(i) % 1000000 AS payer, 'acct' || hash(-i - 1) % 1000000 AS payee,
            hash(3 * i) % 100000 / 100 AS amount, DATE '2024-01-01' + (i * 366 // {count})::INT AS date FROM range({count}) t(i))"""
        for about, rows in (("regular partners", f"'{folder}/regular.parquet'"), ("no pair twice", scattered)):
            # Random ids, so that no range of them narrows the search. The day also repeats the one before it,
            # and corrects 100 payments from all over the year.
            duckdb.execute(
                f"""CREATE OR REPLACE TABLE pay AS SELECT md5((row_number() OVER ())::TEXT)[:16] AS id, * FROM {rows};
                COPY (FROM pay WHERE date < '2024-12-31') TO '{folder}/year.csv';
                COPY (FROM pay WHERE date >= '2024-12-30' UNION ALL
                      (SELECT * REPLACE (amount + 1 AS amount) FROM pay WHERE date < '2024-12-30' ORDER BY id LIMIT 100)
                ) TO '{folder}/day.csv';
                DROP TABLE pay"""
            )
            Path(f"{folder}/db.duckdb").unlink(missing_ok=True)
            setup = f"import graphdb; db = graphdb.connect('{folder}/db.duckdb', threads={THREADS})"
            options = "key='id', directed=True, weight='amount', time='date', every='month'"
            first, _ = in_new_process(setup, f"db.ingest('{folder}/year.csv', graph='g', {options}); db.close()")
            day, _ = in_new_process(
                setup, f"assert db.ingest('{folder}/day.csv', graph='g', append=True).rows_changed == 100; db.close()"
            )
            year, latest = (f"read_csv('{folder}/{name}.csv', types={{'id': 'TEXT'}})" for name in ("year", "day"))
            merged = f"(FROM {latest} UNION ALL FROM {year} ANTI JOIN {latest} AS latest USING (id))"
            results = f"different work; {_same_totals(f'{folder}/db.duckdb', merged)} to the two files merged by SQL"
            what = f"a day appended to 10 million generated keyed payments, {about}"
            yield against_own(what, Timed(day), "the first load", Timed(first), results)


@benchmark
def papers_ingest(sizes: tuple[int, int] = (100_000, 1_000_000)) -> Iterator[Row]:
    times = {}
    for papers in sizes:
        with tempfile.TemporaryDirectory() as folder:
            generate("coauthorship", nodes=papers // 2, rows=papers).write(f"{folder}/papers.csv")
            elapsed, peak = in_new_process(
                f"import graphdb; db = graphdb.connect('{folder}/db.duckdb', threads={THREADS})",
                f"db.ingest('{folder}/papers.csv', graph='g', members='authors', every='year'); db.close()",
            )
            with duckdb.connect(f"{folder}/db.duckdb") as db:
                (edges,) = db.execute("SELECT count(*) FROM g_edges").fetchall()[0]
        times[edges] = elapsed
        yield cost(f"peak memory of the ingest of {papers:,} generated papers", f"{peak:.2f} GB")
    (few, small), (many, large) = times.items()
    yield growth(f"ingest of {sizes[0]:,} and {sizes[1]:,} generated papers", "edges", (few, many), (small, large))


@benchmark
def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def command(threads: int, *words: str | Path) -> Timed:
            return timed(lambda: subprocess.run(words, cwd=folder, capture_output=True, check=True), 10, True, threads)

        ours = command(THREADS, Path(sys.executable).with_name("graphdb"), "sql", "SELECT 1", "--threads", str(THREADS))
        theirs = command(1, sys.executable, "-c", "import duckdb")
    results = "different work; the peer has no result"
    yield against_peer("`graphdb sql 'SELECT 1'`", ours, "`python -c 'import duckdb'`", theirs, results)
