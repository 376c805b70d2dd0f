"""Loading data, and starting the command."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb

from graphdb.generate import generate
from harness import RATIO_HEADER, THREADS, Row, benchmark, duration, in_new_process, seconds, under, within


@benchmark
def ingest() -> Iterator[Row]:
    yield RATIO_HEADER
    with tempfile.TemporaryDirectory() as folder:
        # Regular partners, as in real payments; then the worst case, in which no pair repeats.
        generate("payments", nodes=200_000, rows=10_000_000).write(f"{folder}/regular.csv")
        duckdb.execute(
            f"""COPY (SELECT 'acct' || hash(i) % 1000000 AS payer, 'acct' || hash(-i - 1) % 1000000 AS payee,
                             hash(3 * i) % 100000 / 100 AS amount, TIMESTAMP '2023-01-01' + to_seconds(3 * i) AS date
                      FROM range(10000000) t(i)) TO '{folder}/scattered.csv'"""
        )
        for name, about in (("regular", "regular partners"), ("scattered", "no pair twice")):
            file = f"{folder}/{name}.csv"
            bare, _ = in_new_process(
                f"import duckdb; db = duckdb.connect('{file}.bare.duckdb', config={{'threads': {THREADS}}})",
                f"""db.execute("CREATE TABLE t AS FROM read_csv('{file}')"); db.close()""",
            )
            ours, peak = in_new_process(
                f"import graphdb; db = graphdb.connect('{file}.duckdb', threads={THREADS})",
                f"db.ingest('{file}', graph='g', directed=True, weight='amount', time='date', every='month'); db.close()",
            )
            yield within(
                f"10 million generated payments by month, {about}", ours, "DuckDB's `read_csv` into a table", bare, 3.5
            )
            yield under("its peak memory", peak, 4)


@benchmark
def keyed_append() -> Iterator[Row]:
    yield RATIO_HEADER
    with tempfile.TemporaryDirectory() as folder:
        generate("payments", nodes=200_000, rows=10_030_000).write(f"{folder}/regular.parquet")
        scattered = """(SELECT 'acct' || hash(i) % 1000000 AS payer, 'acct' || hash(-i - 1) % 1000000 AS payee,
            hash(3 * i) % 100000 / 100 AS amount, DATE '2024-01-01' + (i * 366 // 10030000)::INT AS date FROM range(10030000) t(i))"""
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
            yield within(f"a day appended to 10 million keyed payments, {about}", day, "the first load", first, 0.2)


@benchmark
def papers_ingest() -> Iterator[Row]:
    yield "generated papers", "edges", "time", "per million edges", "peak memory"
    for papers in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            generate("coauthorship", nodes=papers // 2, rows=papers).write(f"{folder}/papers.csv")
            elapsed, peak = in_new_process(
                f"import graphdb; db = graphdb.connect('{folder}/db.duckdb', threads={THREADS})",
                f"db.ingest('{folder}/papers.csv', graph='g', members='authors', every='year'); db.close()",
            )
            with duckdb.connect(f"{folder}/db.duckdb") as db:
                (edges,) = db.execute("SELECT count(*) FROM g_edges").fetchall()[0]
        yield f"{papers:,}", f"{edges:,}", duration(elapsed), duration(elapsed / edges * 1e6), f"{peak:.2f} GB"


@benchmark
def start_up() -> Iterator[Row]:
    yield RATIO_HEADER
    with tempfile.TemporaryDirectory() as folder:

        def command(*words: object) -> float:
            return seconds(
                lambda: subprocess.run(list(map(str, words)), cwd=folder, capture_output=True, check=True), 10
            )

        ours = command(Path(sys.executable).with_name("graphdb"), "sql", "SELECT 1")
        yield within(
            "`graphdb sql 'SELECT 1'`",
            ours,
            "`python -c 'import duckdb'`",
            command(sys.executable, "-c", "import duckdb"),
            4,
        )
