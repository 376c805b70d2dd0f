"""The command `demo`."""

from __future__ import annotations

import textwrap

from graphdb.cli.common import DEFAULT_DB, Db, Threads, session
from graphdb.cli.output import show_result


def demo(db: Db = DEFAULT_DB, threads: Threads = None) -> None:
    """Load real networks, answer some questions with SQL, and leave the database to explore.

    Example: `graphdb demo --db demo.duckdb`
    """
    from graphdb.demo import load_graphs, questions, write_report

    with session(db, threads=threads) as (database, monitor):
        for line in load_graphs(database):
            print(line, flush=True)
        for question, query in questions():
            print(f"\n{question}\n\n{textwrap.indent(query, '    ')}\n", flush=True)
            result = database.sql(query, monitor=monitor)
            monitor.clear()
            show_result(result)
        report = write_report(database)
    flag = "" if db == DEFAULT_DB else f" --db {db}"
    print(f"\nThe graphs and results are in {db}. Explore them with `graphdb sql{flag}` and `graphdb procedures`.")
    print(f"Open {report} in a browser to see charts of the co-authors.")
