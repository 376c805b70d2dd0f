import random
import resource
import threading
from contextlib import suppress
from functools import partial

import psutil
import pytest

from graphdb import GraphDBError
from helpers import column, load
from serving import Server, wait_for

pytestmark = pytest.mark.slow

ROWS = 3000
MOMENTS = ("graphdb_runs", "graphdb_job_attempts", None)
"""Each kill waits until one of these logs shows work under way, or comes at once."""


def edges(label):
    return f"SELECT range AS source, '{label}' AS target FROM range({ROWS})"


@pytest.mark.parametrize("kills", [10, pytest.param(300, marks=pytest.mark.soak)])
def test_kills_lose_nothing_that_was_acknowledged(tmp_path, kills):
    inbox = tmp_path / "inbox"
    rng = random.Random(0)
    acknowledged = []
    saved = []
    inbox.mkdir()
    steps = [
        {"ingest": str(inbox), "graph": "dropped", "snapshot": "{file}", "settle": 0},
        {"run": "degree", "graph": "dropped"},
    ]

    def keep_writing(db, round_):
        with suppress(GraphDBError):
            for i in range(1000):
                db.ingest(graph="g", from_sql=edges(f"r{round_}x{i}"), snapshot=f"r{round_}x{i}")
                acknowledged.append(f"r{round_}x{i}")
                if i % 2 == 0:
                    db.run("degree", "g", snapshot=acknowledged[-1])
                    saved.append(acknowledged[-1])

    def is_under_way(log):
        return log is None or len(server.db.sql(f"FROM {log} WHERE status = 'running'"))

    with Server(tmp_path, "--allow-folder", inbox, "--workers", 1) as server:
        server.db.jobs.add("j", "* * * * * *", steps)
        for round_ in range(kills):
            (inbox / "next.tmp").write_text("".join(f"{i},f{round_}\n" for i in range(ROWS)))
            (inbox / "next.tmp").rename(inbox / f"f{round_}.csv")
            writer = threading.Thread(target=keep_writing, args=(server.db, round_))
            writer.start()
            wanted = len(acknowledged) + rng.randint(0, 3)
            wait_for(lambda wanted=wanted: len(acknowledged) >= wanted)
            wait_for(partial(is_under_way, MOMENTS[round_ % len(MOMENTS)]))
            server.process.kill(), server.process.wait(), writer.join()
            server.start()
            tables = column(server.db, "SHOW TABLES")
            for table, size, expected in (
                ("g_edges", ROWS, acknowledged),
                ("g_degree", ROWS + 1, saved),
                ("dropped_edges", ROWS, []),
                ("dropped_degree", ROWS + 1, []),
            ):
                counts = (
                    dict(server.db.sql(f"SELECT snapshot, count(*) FROM {table} GROUP BY 1")) if table in tables else {}
                )
                assert set(counts.values()) <= {size} and set(expected) <= set(counts)
                if table == "g_edges":
                    assert set(counts) == set(
                        column(server.db, "SELECT snapshot FROM graphdb_snapshots WHERE graph = 'g'")
                    )
        wait_for(lambda: "dropped_degree" in column(server.db, "SHOW TABLES"))
        wait_for(lambda: column(server.db, "SELECT count(DISTINCT snapshot) FROM dropped_degree") == [kills])
        assert column(server.db, "SELECT sum(count) FROM dropped_edges") == [kills * ROWS]
        assert acknowledged and not column(server.db, "FROM graphdb_runs WHERE status = 'running' AND graph = 'g'")
        for log in ("graphdb_runs", "graphdb_job_attempts"):
            assert "interrupted" in column(server.db, f"SELECT status FROM {log}")


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="a running process's limits can be set only on Linux")
def test_a_full_disk_gives_an_error_and_loses_nothing(tmp_path):
    """A limit on the size of files makes writes fail as a full disk does."""
    noise = "SELECT md5(range::TEXT) AS source, md5((-range)::TEXT) AS target FROM range({})"
    with Server(tmp_path) as server:
        load(server.db, "a,b")
        process = psutil.Process(server.process.pid)
        process.rlimit(resource.RLIMIT_FSIZE, (1_000_000, resource.RLIM_INFINITY))
        for rows in (30_000, 300_000):
            with pytest.raises(GraphDBError, match="too large"):
                server.db.ingest(graph="g", from_sql=noise.format(rows), append=True)
            assert column(server.db, "SELECT count(*) FROM g_edges") == [1]
        process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
        assert load(server.db, "b,c", append=True).edges == 2
        server.process.kill(), server.process.wait()
        server.start()
        assert column(server.db, "SELECT count(*) FROM g_edges") == [2]
