"""Failures, the marker, the lock and the server's process, with few procedures or none."""

import fcntl
import importlib
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Literal

import psutil
import pytest

from graphdb.api import Count, Graph, GraphDBError, Nodes, Rows, procedure
from graphdb.api.registry import all_procedures
from graphdb.errors import CancelledError
from graphdb.precompile import calls, marker
from graphdb.precompile.ahead import WAITING_NOTE, compile_kernels
from graphdb.precompile.background import compiling_in_background
from graphdb.progress import Monitor
from serving import Server, wait_for


@pytest.fixture
def offer(tmp_path, monkeypatch):
    """Makes the given procedures the only ones, with a marker of the test's own."""
    monkeypatch.setattr(marker, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(calls, "MODELS", {})

    def only(*procedures):
        for module in (calls, importlib.import_module("graphdb.api.registry")):
            monkeypatch.setattr(module, "all_procedures", lambda: {one.name: one for one in procedures})

    only()
    return only


def failing(error, module):
    def function(graph, context=None, **arguments):
        raise error

    function.__module__ = module
    return replace(all_procedures()["kcore"], function=function)


@contextmanager
def lock_held():
    with marker.path().with_suffix(".lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def test_a_new_procedure_gets_each_choice_on_each_kind_of_graph(offer):
    seen = set()
    monitor = Monitor()

    @procedure("node")
    def new(graph: Graph, sources: Nodes, size: Count, way: Literal["a", "b"] = "a", fast: bool = False) -> Rows:
        seen.add((way, fast, graph.directed, graph.weights is None, graph.m > 1000))
        sizes = sorted(map(list(graph.components(strong=True)).count, range(4)))
        assert not graph.directed or (sizes[0] == 1 and sizes[1] > 1)
        return {"node": sources[:size]}

    offer(new)
    assert compile_kernels(monitor) and not monitor.notes
    assert {one[:2] for one in seen} == {("a", False), ("b", False), ("a", True)} and len(seen) == 3 * 8


@pytest.mark.parametrize(
    ("error", "words"),
    [(KeyError("x"), r"kcore\(\) failed on an undirected graph .*KeyError"), (GraphDBError("No."), "refused every")],
)
def test_a_built_in_failure_is_an_error_and_a_plug_ins_is_a_note(offer, error, words):
    offer(failing(error, "graphdb.procedures.scores"))
    with pytest.raises(GraphDBError, match=words):
        compile_kernels()
    assert not marker.is_current()
    offer(failing(error, "theirs"))
    assert compile_kernels(monitor := Monitor()) and marker.is_current()
    assert len(monitor.notes) == 1 and monitor.notes[0].startswith("The plug-in's kcore()")


def test_it_works_without_graph_tool(offer, monkeypatch):
    monkeypatch.setenv("GRAPHDB_NO_GRAPH_TOOL", "1")
    offer(*map(all_procedures().get, ("layout", "epidemic", "components")))
    assert compile_kernels(monitor := Monitor()) and not monitor.notes
    monkeypatch.delenv("GRAPHDB_NO_GRAPH_TOOL")
    assert not marker.is_current()


@pytest.mark.parametrize("change", ["source", "new source", "plug-in", "kernel", "numba", "marker"])
def test_the_marker_holds_until_something_changes(offer, tmp_path, monkeypatch, change):
    (tmp_path / "package").mkdir()
    monkeypatch.setattr(marker, "_PACKAGE", tmp_path / "package")
    source, plug_in, saved = files = [tmp_path / name for name in ("package/a.py", "b.py", "a.nbc")]
    for file in files:
        file.touch()
    marker.write(marker.stamp([str(plug_in)]), [str(plug_in)], [str(saved)])
    assert not compile_kernels()
    {
        "source": lambda: source.write_text("pass"),
        "new source": source.with_name("c.py").touch,
        "plug-in": lambda: plug_in.write_text("pass"),
        "kernel": saved.unlink,
        "numba": lambda: monkeypatch.setattr(marker.metadata, "version", lambda _: "0"),
        "marker": lambda: marker.path().write_text("{"),
    }[change]()
    assert compile_kernels() and not compile_kernels()


def test_it_waits_for_another_process(offer):
    monitor = Monitor()
    monitor.show_note = lambda _: monitor.cancelled.set()
    with lock_held(), pytest.raises(CancelledError):
        compile_kernels(monitor)
    assert monitor.notes == [WAITING_NOTE] and not marker.is_current()


def test_no_process_starts_where_all_is_compiled(offer, monkeypatch):
    started = []
    compile_kernels()
    monkeypatch.setattr(subprocess, "Popen", lambda *command, **_: started.append(command))
    with compiling_in_background() as thread:
        thread.join()
    assert not started


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setup", "said"),
    [
        ("calls.all_procedures, calls.MODELS = dict, {}", ""),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))", "File too large"),
        ("marker.path().with_suffix('.lock').mkdir()", "Is a directory"),
    ],
    ids=["success", "full", "unwritable"],
)
def test_the_background_process_says_one_sentence_or_nothing(tmp_path, setup, said):
    script = f"""import os, resource
from graphdb.precompile import background, calls, marker
os.dup2(os.pipe()[0], 0)
os.nice = abs  # or a busy machine would starve the test
{setup}
background.main()
print(marker.is_current())"""
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-P", "-B", "-c", script], env=env, capture_output=True, text=True)
    advice = "set NUMBA_CACHE_DIR to a writable folder with space to spare."
    assert done.stderr == (said and f"Warning: Compiled kernels cannot be saved ({said}); {advice}\n")
    assert done.stdout == f"{not said}\n"


def compilers(server):
    with suppress(psutil.Error):
        return [one for one in server.workers() if "graphdb.precompile.background" in one.cmdline()]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_server_compiles_at_low_priority_in_a_process_that_ends_with_it(tmp_path, monkeypatch, stop):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("GRAPHDB_COMPILE")
    with lock_held(), Server(tmp_path, "--workers", 1) as server:  # the lock keeps it from ever finishing
        (compiler,) = wait_for(lambda: compilers(server))
        wait_for(lambda: compiler.nice() == 19)
        assert server.db.sql("SELECT 1").fetchone() == (1,)
        server.process.send_signal(stop)
        assert server.process.wait(60) == (0 if stop == signal.SIGTERM else -stop)
        wait_for(lambda: has_ended(compiler))
    assert server.complaints() == []


def test_a_server_can_be_told_not_to(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("GRAPHDB_COMPILE")
    with Server(tmp_path, "--workers", 1, "--no-compile") as server:
        assert server.db.sql("SELECT 1").fetchone() == (1,) and compilers(server) == []
