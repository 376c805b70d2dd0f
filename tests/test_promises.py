"""Released names keep working, and the stored layout changes only with a migration.

`python tests/test_promises.py` adds new names to tests/pinned, and writes the layout of a new format version.
"""

import importlib
import inspect
import subprocess
import sys
import tempfile
from pathlib import Path

import typer

import graphdb
from graphdb.api.procedure import COMMON_OPTIONS
from graphdb.api.registry import all_procedures
from graphdb.cli.main import app
from graphdb.database import Database
from graphdb.moved import MOVED
from graphdb.result import Result
from graphdb.server import form_routes
from graphdb.server.routes import router

PINNED = Path(__file__).parent / "pinned"


def command_lines(command, path):
    yield " ".join([f"{path}:", *(flag for parameter in command.params for flag in parameter.opts)])
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_lines(inner, f"{path} {name}")


def public_lines():
    yield from command_lines(typer.main.get_command(app), "graphdb")
    yield " ".join(["common options:", *COMMON_OPTIONS])
    yield " ".join(["graphdb.api:", *graphdb.api.__all__])
    for name, procedure in all_procedures().items():
        yield " ".join([f"{name} arguments:", *(f"{i}={key}" for i, key in enumerate(procedure.parameters))])
        for part, columns in procedure.columns.items():
            yield " ".join([f"{name} columns of {part or 'main'}:", *columns])
    for route in (*router.routes, *form_routes.router.routes):
        yield f"{min(route.methods)} {route.path}:"
    for function in (graphdb.connect, graphdb.api.procedure):
        yield " ".join([f"{function.__name__}:", *inspect.signature(function).parameters])
    for owner in (Database, Result, graphdb.api.Context, graphdb.api.Graph):
        for name, method in inspect.getmembers(owner, inspect.isfunction):
            if not name.startswith("_"):
                yield " ".join([f"{owner.__name__}.{name}:", *list(inspect.signature(method).parameters)[1:]])


def names_in(lines):
    split = (line.partition(":") for line in lines)
    return {(owner, name) for owner, _, names in split for name in ["", *names.split()]}


def stored_layout(folder):
    (folder / "pay.csv").write_text(
        "source,target,weight,time,memo\na,b,1,2024-01-01,x\nb,c,2,2024-02-01,y\nb,c,2,never,y\n"
    )
    with graphdb.connect(":memory:") as db:
        options = {"directed": True, "weight": "weight", "time": "time", "every": "month", "skip_bad_rows": True}
        db.ingest(folder / "pay.csv", graph="pay", **options)
        db.ingest({"authors": ["a;b;c"]}, graph="papers", members="authors")
        db.jobs.add("nightly", "@daily", [{"run": "communities", "graph": "papers"}, {"run": "degree", "graph": "pay"}])
        assert db.jobs.run("nightly")["status"] == "succeeded"
        (version,) = db.sql("SELECT max(version) FROM graphdb_migrations").fetchone()
        tables = db.sql(
            """SELECT table_name || ': ' || string_agg(column_name || ' ' || data_type, ', ' ORDER BY column_index)
               FROM duckdb_columns() WHERE NOT internal AND database_name <> 'temp' GROUP BY table_name ORDER BY 1"""
        )
        return PINNED / f"layout-{version}.txt", "".join(f"{line}\n" for (line,) in tables)


def test_every_released_name_is_still_there_and_every_new_one_is_pinned():
    pinned = names_in((PINNED / "names.txt").read_text().splitlines())
    current = names_in(public_lines())
    assert not pinned - current, "released names must keep working"
    assert not current - pinned, "run `python tests/test_promises.py`"


def test_every_released_module_imports_and_a_moved_one_is_the_same():
    for name in (PINNED / "modules.txt").read_text().split():
        assert importlib.import_module(name) is importlib.import_module(MOVED.get(name, name))
    script = "import graphdb; print(graphdb.progress.Monitor, graphdb.database.Database, graphdb.memory.Memory((1, 2), (3, 4)))"
    assert "thread_per_node=4" in subprocess.check_output([sys.executable, "-P", "-c", script], text=True)


def test_the_stored_layout_is_that_of_its_format_version(tmp_path):
    path, layout = stored_layout(tmp_path)
    assert layout == path.read_text(), "add a migration to sql/migrations"


if __name__ == "__main__":
    names = PINNED / "names.txt"
    assert names_in(names.read_text().splitlines()) <= names_in(public_lines()), "released names must keep working"
    lines = names.read_text().splitlines()
    added = names_in(public_lines()) - names_in(lines)
    for owner in {owner for owner, _ in added}:  # as further lines, so that none of the released ones changes
        lines.append(" ".join([f"{owner}:", *sorted(name for other, name in added if other == owner and name)]))
    names.write_text("".join(f"{line}\n" for line in sorted(lines)))
    with tempfile.TemporaryDirectory() as scratch:
        path, layout = stored_layout(Path(scratch))
    if not path.exists():
        path.write_text(layout)
