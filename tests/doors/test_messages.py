"""Slips in options and job files get their cause and their fix."""

import re

import pytest

from graphdb import GraphDBError, UsageError
from helpers import edges_of, load

ROWS = "id,payer,payee,kind / t1,ann,bob,a"


def test_a_backup_needs_a_database(cli, tmp_path):
    for command in (("backup", "copy.duckdb"), ("export", "g", "-o", "g.csv"), ("report", "g"), ("recut", "g")):
        assert "There is no database typo.duckdb" in cli(*command, "--db", "typo.duckdb", status=1).stderr
    assert not list(tmp_path.iterdir())


def test_a_path_must_be_one(door):
    load(door, "a,b")
    for call in (door.backup, door.jobs.apply, lambda to: door.export("g", to), lambda to: door.report("g", to)):
        for wrong in (3, b"x.csv", "a\0.csv"):
            with pytest.raises(UsageError, match="must be a file's path, not"):
                call(wrong)


def test_flags_on_the_command_line(cli, write):
    ingest = ("ingest", write(ROWS), "--graph", "g")
    assert "--key id --key kind" in cli(*ingest, "--key", "id,kind", status=2).stderr
    assert "--window must be a whole number, not 'x'." in cli(*ingest, "--window", "x", status=2).stderr
    assert "--backoff must be a number, not 'x'." in cli("jobs", "add", "j", "--backoff", "x", status=2).stderr


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"key": "id,kind"}, "give `key` a list, ['id', 'kind']"),
        ({"undirected": True}, "no option 'undirected'; set directed=False."),
        ({"no_header": True}, "no option 'no_header'; set header=False."),
        ({"rows_where": "kind = 1"}, "`rows_where` fails on a value"),
        ({"where": "kind = 1"}, "`where` fails on a value"),
        ({"skip": "1"}, "not '1'; drop the quotes."),
    ],
    ids=str,
)
def test_options_in_python(door, write, options, said):
    with pytest.raises(UsageError, match=re.escape(said)):
        door.ingest(write(ROWS), graph="g", **options)


@pytest.mark.parametrize("options", [{"directed": True}, {"key": "kind"}], ids=str)
def test_a_snapshots_replacement_is_not_advised_to_replace(db, write, options):
    db.ingest(write(ROWS), graph="g", snapshot="w1", key="id")
    with pytest.raises(GraphDBError, match="whole graph anew with replace=True and no `snapshot`"):
        db.ingest(write(ROWS), graph="g", replace=True, snapshot="w1", **options)
    assert edges_of(db) == [("ann", "bob")]


@pytest.mark.parametrize(
    ("step", "said"),
    [
        ('ingest = "x", graph = "g", directed = "true"', "not 'true'; drop the quotes."),
        ('ingest = "x", graph = "g", undirected = true', "set directed = false."),
        ('ingst = "x", graph = "g"', "'ingst' is no kind of step; did you mean 'ingest'?"),
        ('run = "pagernk", graph = "g"', "pagerank"),
        ("sql = 1", "`sql` must be text, not 1."),
        ('sql = "SELECT 1", run = "degree"', "has both run and sql"),
    ],
)
def test_an_error_in_a_job_file_names_the_job_and_the_step(door, write, step, said):
    path = write(f'[jobs.nightly] / cron = "@daily" / steps = [{{ sql = "SELECT 1" }}, {{ {step} }}]', "jobs.toml")
    with pytest.raises(GraphDBError, match=f"^Job nightly, step 2: .*{re.escape(said)}"):
        door.jobs.apply(path)


def test_and_one_in_its_settings_names_the_job(door, write):
    with pytest.raises(UsageError, match=r"^Job nightly: `retries` must be"):
        door.jobs.apply(write('[jobs.nightly] / cron = "@daily" / retries = -1 / steps = [{ sql = "FROM t" }]'))
