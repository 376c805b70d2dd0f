"""Released import paths of modules that now live elsewhere. Each gives the very same module."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "graphdb.blas": "graphdb.runtime.blas",
    "graphdb.executor": "graphdb.runtime.executor",
    "graphdb.kernel": "graphdb.runtime.kernel",
    "graphdb.memory": "graphdb.runtime.memory",
    "graphdb.subprocesses": "graphdb.runtime.subprocesses",
    "graphdb.scripts": "graphdb.text.scripts",
    "graphdb.spreadsheet": "graphdb.text.spreadsheet",
    "graphdb.values": "graphdb.text.values",
    "graphdb.frontend.guard": "graphdb.session.guard",
    "graphdb.ingest.recipe": "graphdb.storage.recipe",
    "graphdb.engine.cache": "graphdb.storage.cache",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
