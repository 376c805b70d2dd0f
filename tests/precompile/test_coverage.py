"""`graphdb compile` leaves nothing to compile."""

import ast
import importlib
import itertools
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import networkx as nx
import pytest

import graphdb
from graphdb.api.arguments import REQUIRED, Kind
from graphdb.api.registry import all_procedures
from graphdb.generate import MODELS, generate
from graphdb.precompile import marker
from graphdb.precompile.ahead import compile_kernels
from graphdb.procedures.seeds.selection import METHODS
from graphdb.progress import Monitor, current_monitor
from graphdb.runtime.kernel import COMPILING_NOTE, Kernel
from serving import Server, wait_for

pytestmark = pytest.mark.slow

PACKAGE = Path(graphdb.__file__).parent


def kernels_that_python_uses():
    """Those named anywhere but in a kernel or an import."""
    found = set()
    for folder, _, names in os.walk(PACKAGE, followlinks=True):
        for file in (Path(folder, name) for name in names if name.endswith(".py") and name != "__main__.py"):
            parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
            scope = vars(importlib.import_module(".".join(parts).removesuffix(".__init__")))
            for statement in ast.parse(file.read_text()).body:
                if not isinstance(scope.get(getattr(statement, "name", None)), Kernel):
                    named = (value_of(node, scope) for node in ast.walk(statement))
                    found |= {one for one in named if isinstance(one, Kernel) and not one.options.get("forceinline")}
    return found


def value_of(node, scope):
    if isinstance(node, ast.Attribute) and isinstance(module := value_of(node.value, scope), type(graphdb)):
        return vars(module).get(node.attr)
    return scope.get(node.id) if isinstance(node, ast.Name) else None


def test_it_calls_every_kernel_that_python_calls(monkeypatch, cli, tmp_path):
    called = set()
    call = Kernel.__call__
    monitor = Monitor()
    monkeypatch.setattr(Kernel, "__call__", lambda self, *arguments: called.add(self) or call(self, *arguments))
    assert compile_kernels(monitor, force=True) and marker.is_current()
    assert not [note for note in monitor.notes if "waiting" not in note]
    wanted = kernels_that_python_uses()
    assert len(wanted) > 30
    missed = sorted(f"{one.__module__}.{one.__name__}" for one in wanted - called)
    assert not missed, "reach these from graphdb/precompile/calls.py"
    assert cli("compile", "--db", "mine.duckdb").stdout == "The kernels are already compiled.\n"
    assert not list(tmp_path.iterdir())


def engine_calls():
    """Written apart from the package's own calls: every pair of choices, with arguments as a user gives them."""
    values = "SELECT node, (node::INT % 3) / 4 FROM g_nodes"
    by_kind = {Kind.NODES: ["1"], Kind.TABLE: "SELECT node::INT % 2 AS community, node FROM g_nodes"}
    small = {"runs": 10, "samples": 2, "observations": 2, "passes": 2, "prior": values}
    own = {
        "select_seeds": {"k": 2},
        "audit_rank": {"k": 2},
        "fit_cascade": {"features": ["weight"], "max_iterations": 2},
    }
    for name, procedure in all_procedures().items():
        known = procedure.parameters
        given = {key: by_kind.get(one.lookup, values) for key, one in known.items() if one.default is REQUIRED}
        given |= {key: small[key] for key in small if key in known} | own.get(name, {})
        choices = {key: [False, True] if one.is_flag else one.choices for key, one in known.items()}
        choices |= {"method": METHODS} if name == "select_seeds" else {}
        choices |= {"score": ["pagerank", "clustering", "degree"]} if name == "perturb_combine" else {}
        changes = [(key, one) for key in choices for one in choices[key] if one != known[key].default]
        pairs = [] if name == "audit_rank" else [*itertools.combinations(changes, 2)]
        for varied in [(), *zip(changes), *(pair for pair in pairs if pair[0][0] != pair[1][0])]:
            yield name, given | dict(varied)


def calls_that_compile():
    """Prints them. Only in a new process does the note show what the disk lacks."""
    shapes = [
        nx.path_graph(4),
        nx.karate_club_graph(),
        nx.gnm_random_graph(400, 1500, seed=1, directed=True),
    ]
    for shape, directed in itertools.product(shapes, (False, True)):
        with graphdb.connect(":memory:") as db:
            rows = [(label, u, v, 1 + (u + v) % 3) for u, v in shape.edges for label in ("a", "b")]
            db.ingest(rows, graph="g", snapshot_column=1, source=2, target=3, weight=4, directed=directed)
            for (name, arguments), weight in itertools.product(engine_calls(), (None, "weight")):
                if name in ("keywords", "tune_keywords") or (len(shape) > 4 and arguments.get("method") == "sbm"):
                    continue
                monitor = Monitor()
                snapshot = None if name == "community_events" else "all"
                with suppress(graphdb.GraphDBError):
                    db.run(name, "g", monitor=monitor, weight=weight, snapshot=snapshot, **arguments)
                if COMPILING_NOTE in monitor.notes:
                    print(name, arguments, shape, directed, weight, flush=True)
    current_monitor.set(monitor := Monitor())
    for model in MODELS:
        generate(model)
    print(*monitor.notes, "Checked.")


@pytest.mark.soak
def test_nothing_compiles_after_a_server_has_filled_an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    with Server(tmp_path, "--compile") as server:
        wait_for(lambda: marker.path().exists() or server.complaints(), 3000)
    assert server.complaints() == [] and marker.is_current()
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output([sys.executable, "-P", __file__], text=True, env=env) == "Checked.\n"


if __name__ == "__main__":
    calls_that_compile()
