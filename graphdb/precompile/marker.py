"""A file in the kernel cache which says that nothing is left to compile. Reading it imports no numba."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata, util
from pathlib import Path

from graphdb.runtime.kernel import cache_folder

_PACKAGE = Path(__file__).parents[1]


def path() -> Path:
    """Return the marker's path. Its name depends on the installation, since several may share one cache folder."""
    return cache_folder() / f"graphdb-{_digest(str(_PACKAGE), sys.implementation.cache_tag)[:16]}.compiled"


def is_current() -> bool:
    """Tell whether the marker matches the code as it is now, and all kernels that it lists still exist."""
    try:
        found = json.loads(path().read_text())
        return found["stamp"] == stamp(found["plug_ins"]) and all(map(os.path.exists, found["kernels"]))
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write(stamped: str, plug_ins: list[str], kernels: list[str]) -> None:
    """Write the marker.

    `stamped` must be taken before compiling, so that a source edited meanwhile does not pass for compiled.
    """
    path().write_text(json.dumps({"stamp": stamped, "plug_ins": plug_ins, "kernels": kernels}))


def stamp(plug_ins: Iterable[str]) -> str:
    """Return a hash of all that decides which kernels are needed, and whether numba accepts the saved ones."""
    own = [
        os.path.join(folder, name)
        for folder, _, names in os.walk(_PACKAGE, followlinks=True)
        for name in names
        if name.endswith(".py")
    ]
    sources = [(file, (status := os.stat(file)).st_mtime_ns, status.st_size) for file in sorted([*own, *plug_ins])]
    entries = metadata.entry_points(group="graphdb.procedures")
    return _digest(
        sources,
        sorted((entry.value, entry.dist.version if entry.dist else "") for entry in entries),
        [metadata.version(name) for name in ("numba", "llvmlite", "numpy")],
        [bool(util.find_spec(name)) for name in ("graph_tool", "textblob")],
        [os.environ.get(name) for name in ("GRAPHDB_NO_GRAPH_TOOL", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")],
        _processor(),
    )


def _processor() -> list[str]:
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return sorted({line for line in lines if line.startswith(("model name", "flags", "Features"))})
    return [platform.machine()]


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()
