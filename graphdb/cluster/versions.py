"""What must be alike on every machine for the rows to be the same."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Mapping
from importlib import metadata, util
from pathlib import Path
from typing import Any

from graphdb.runtime.errors import GraphDBError

_SCHEDULER_NEEDS: tuple[str, ...] = ("python", "distributed", "graphdb-analytics")
PACKAGES = ("graphdb-analytics", "numpy", "scipy", "numba", "pyarrow", "networkit")


def check_cluster(found: Mapping[str, Any]) -> None:
    """Raise an error if the scheduler or a worker has other versions than this machine.

    `found` is Dask's own report, which it can give even for a machine that lacks graphdb.
    """
    machines = [("The scheduler", found["scheduler"], _SCHEDULER_NEEDS)]
    machines += [(f"Worker {name}", one, (*_SCHEDULER_NEEDS, *PACKAGES)) for name, one in found["workers"].items()]
    for machine, theirs, names in machines:
        require_same(machine, *(_chosen(one["packages"], names) for one in (theirs, found["client"])))


def _chosen(packages: Mapping[str, str | None], names: tuple[str, ...]) -> dict[str, str | None]:
    return {name: packages.get(name) for name in names} | {"python": ".".join(str(packages["python"]).split(".")[:2])}


@functools.cache
def installed() -> dict[str, str | None]:
    """Return this machine's package versions and a hash of graphdb's code.

    Every task carries them, since a worker may join at any time.
    """
    from graphdb.graph import graph_tool

    code = hashlib.sha256()
    for package in ("graphdb", "graphdb.procedures"):
        spec = util.find_spec(package)
        root = Path(str(spec and spec.origin)).parent
        for file in sorted(root.rglob("*.py")):
            # A wheel holds these inside graphdb, and a checkout beside it.
            if file.relative_to(root).parts[0] not in ("cli", "procedures", "sql"):
                code.update(file.read_bytes())
    return {name: metadata.version(name) for name in PACKAGES} | {
        "graphdb's code": code.hexdigest()[:8],
        "graph-tool": graph_tool.module().__version__.split()[0] if graph_tool.available() else None,
    }


def require_same(machine: str, theirs: Mapping[str, str | None], ours: Mapping[str, str | None]) -> None:
    """Raise an error that names the first package whose version on `machine` differs from ours."""
    for name in ours:
        if theirs.get(name) != ours[name]:
            there, here = (f"{name} {one[name]}" if one.get(name) else f"no {name}" for one in (theirs, ours))
            raise GraphDBError(f"{machine} has {there}, but this machine has {here}; install the same on both.")
