"""Released import paths of modules that now live elsewhere. Each gives the very same module.

Only the names that `tests/pinned` lists are kept; the others in these modules are internal.
"""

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
    "graphdb.ingest.aliases": "graphdb.ingest.sources.aliases",
    "graphdb.ingest.amounts": "graphdb.ingest.columns.amounts",
    "graphdb.ingest.attributes": "graphdb.ingest.columns.attributes",
    "graphdb.ingest.cautions": "graphdb.ingest.staging.cautions",
    "graphdb.ingest.cells": "graphdb.ingest.columns.cells",
    "graphdb.ingest.code_pages": "graphdb.ingest.sources.code_pages",
    "graphdb.ingest.conditions": "graphdb.ingest.writing.conditions",
    "graphdb.ingest.digests": "graphdb.ingest.sources.digests",
    "graphdb.ingest.edges": "graphdb.ingest.writing.edges",
    "graphdb.ingest.faults": "graphdb.ingest.sources.faults",
    "graphdb.ingest.files": "graphdb.ingest.sources.files",
    "graphdb.ingest.formats": "graphdb.ingest.sources.formats",
    "graphdb.ingest.formats.bibliography": "graphdb.ingest.sources.formats.bibliography",
    "graphdb.ingest.formats.bibtex": "graphdb.ingest.sources.formats.bibtex",
    "graphdb.ingest.formats.dblp": "graphdb.ingest.sources.formats.dblp",
    "graphdb.ingest.formats.delimited": "graphdb.ingest.sources.formats.delimited",
    "graphdb.ingest.formats.dot": "graphdb.ingest.sources.formats.dot",
    "graphdb.ingest.formats.foreign": "graphdb.ingest.sources.formats.foreign",
    "graphdb.ingest.formats.header": "graphdb.ingest.sources.formats.header",
    "graphdb.ingest.formats.json_papers": "graphdb.ingest.sources.formats.json_papers",
    "graphdb.ingest.formats.json_records": "graphdb.ingest.sources.formats.json_records",
    "graphdb.ingest.formats.matrix": "graphdb.ingest.sources.formats.matrix",
    "graphdb.ingest.formats.network": "graphdb.ingest.sources.formats.network",
    "graphdb.ingest.formats.objects": "graphdb.ingest.sources.formats.objects",
    "graphdb.ingest.formats.pajek": "graphdb.ingest.sources.formats.pajek",
    "graphdb.ingest.formats.paper_tables": "graphdb.ingest.sources.formats.paper_tables",
    "graphdb.ingest.formats.parquet": "graphdb.ingest.sources.formats.parquet",
    "graphdb.ingest.formats.spells": "graphdb.ingest.sources.formats.spells",
    "graphdb.ingest.formats.tagged": "graphdb.ingest.sources.formats.tagged",
    "graphdb.ingest.formats.text_graphs": "graphdb.ingest.sources.formats.text_graphs",
    "graphdb.ingest.formats.ucinet": "graphdb.ingest.sources.formats.ucinet",
    "graphdb.ingest.formats.workbook": "graphdb.ingest.sources.formats.workbook",
    "graphdb.ingest.formats.xml_graphs": "graphdb.ingest.sources.formats.xml_graphs",
    "graphdb.ingest.growth": "graphdb.ingest.deliveries.growth",
    "graphdb.ingest.inputs": "graphdb.ingest.staging.inputs",
    "graphdb.ingest.keys": "graphdb.ingest.deliveries.keys",
    "graphdb.ingest.ledger": "graphdb.ingest.deliveries.ledger",
    "graphdb.ingest.naming": "graphdb.ingest.names.naming",
    "graphdb.ingest.nodes": "graphdb.ingest.writing.nodes",
    "graphdb.ingest.overtaken": "graphdb.ingest.deliveries.later_files",
    "graphdb.ingest.papers": "graphdb.ingest.deliveries.papers",
    "graphdb.ingest.readers": "graphdb.ingest.sources.readers",
    "graphdb.ingest.reading": "graphdb.ingest.staging.reading",
    "graphdb.ingest.recipe": "graphdb.storage.recipe",
    "graphdb.ingest.removal": "graphdb.ingest.writing.removal",
    "graphdb.ingest.renaming": "graphdb.ingest.writing.renaming",
    "graphdb.ingest.repeats": "graphdb.ingest.deliveries.repeats",
    "graphdb.ingest.roles": "graphdb.ingest.columns.roles",
    "graphdb.ingest.spellings": "graphdb.ingest.names.spellings",
    "graphdb.ingest.stage": "graphdb.ingest.staging.stage",
    "graphdb.ingest.store": "graphdb.ingest.writing.store",
    "graphdb.ingest.times": "graphdb.ingest.columns.times",
    "graphdb.ingest.words": "graphdb.ingest.columns.words",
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
        """Claim the import if the name is that of a moved module."""
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make its usual empty module, which `exec_module` replaces."""
        return

    def exec_module(self, module: ModuleType) -> None:
        """Import the module from its new place, and register it under the old name too."""
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
