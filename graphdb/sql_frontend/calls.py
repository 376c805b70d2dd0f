"""A procedure called by its name, outside SQL."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from graphdb.api.registry import find_procedure
from graphdb.engine.run import Run
from graphdb.result import Result
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.sql_frontend.script import gather


def run_procedure(session: Session, name: str, graph: Any, arguments: Mapping[str, Any], monitor: Monitor) -> Result:
    """Run the named procedure on a graph, and save its tables."""
    procedure = find_procedure(name)
    with procedure.vocabulary.in_errors(), session.working(monitor):
        return Run(session, procedure, graph, arguments, monitor, partial(gather, session, monitor=monitor)).save()
