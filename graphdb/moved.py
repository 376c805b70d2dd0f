"""Released import paths of modules that now live elsewhere. Each gives the very same module."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "graphdb.blas": "graphdb.runtime.blas",
    "graphdb.cluster.dealing": "graphdb.cluster.scheduling",
    "graphdb.cluster.parcels": "graphdb.cluster.payloads",
    "graphdb.engine.cache": "graphdb.storage.cache",
    "graphdb.executor": "graphdb.runtime.executor",
    "graphdb.frontend": "graphdb.sql_frontend",
    "graphdb.frontend.arguments": "graphdb.sql_frontend.arguments",
    "graphdb.frontend.calls": "graphdb.sql_frontend.calls",
    "graphdb.frontend.columns": "graphdb.sql_frontend.columns",
    "graphdb.frontend.correlation": "graphdb.sql_frontend.correlation",
    "graphdb.frontend.describe": "graphdb.sql_frontend.describe",
    "graphdb.frontend.frames": "graphdb.sql_frontend.frames",
    "graphdb.frontend.guard": "graphdb.session.guard",
    "graphdb.frontend.length": "graphdb.sql_frontend.length",
    "graphdb.frontend.macros": "graphdb.sql_frontend.macros",
    "graphdb.frontend.outline": "graphdb.sql_frontend.outline",
    "graphdb.frontend.parameter_types": "graphdb.sql_frontend.parameter_types",
    "graphdb.frontend.rewrite": "graphdb.sql_frontend.rewrite",
    "graphdb.frontend.scan": "graphdb.sql_frontend.scan",
    "graphdb.frontend.script": "graphdb.sql_frontend.script",
    "graphdb.frontend.sharing": "graphdb.sql_frontend.sharing",
    "graphdb.frontend.statement": "graphdb.sql_frontend.statement",
    "graphdb.ingest.recipe": "graphdb.storage.recipe",
    "graphdb.kernel": "graphdb.runtime.kernel",
    "graphdb.memory": "graphdb.runtime.memory",
    "graphdb.scripts": "graphdb.text.scripts",
    "graphdb.session.addresses": "graphdb.session.webhook_addresses",
    "graphdb.session.knowledge": "graphdb.session.fact_cache",
    "graphdb.spreadsheet": "graphdb.text.spreadsheet",
    "graphdb.subprocesses": "graphdb.runtime.subprocesses",
    "graphdb.text.periods": "graphdb.text.period_labels",
    "graphdb.values": "graphdb.text.values",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
