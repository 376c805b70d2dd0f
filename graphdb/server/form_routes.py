"""The routes that the console needs beside SQL, so that its pages and forms follow the engine's own tables."""

from __future__ import annotations

import dataclasses
from typing import Any

from fastapi import APIRouter, Depends
from fastapi.security import HTTPBearer

from graphdb.api.registry import find_procedure
from graphdb.engine.overwriting import would_replace
from graphdb.ingest.options import VOCABULARY, IngestOptions
from graphdb.ingest.pipeline import first_rows
from graphdb.remote.wire import decode
from graphdb.report.outline import all_columns, outline_of
from graphdb.server.caller import CurrentCaller
from graphdb.server.routes import Run
from graphdb.server.tasks import Task
from graphdb.sql import examples_for
from graphdb.storage.catalog import all_graphs

router = APIRouter(prefix="/v1", dependencies=[Depends(HTTPBearer(auto_error=False))])


@router.get("/outline")
def outline(caller: CurrentCaller) -> dict[str, Any]:
    """Tell whether the token may write, and list each graph's snapshots, columns and saved results."""

    def work(_: Task) -> list[dict[str, Any]]:
        session = caller.db.current_session
        with session.read():
            columns = all_columns(session.cursor)
            return [dataclasses.asdict(outline_of(session.cursor, one, columns)) for one in all_graphs(session.cursor)]

    return {"may_write": caller.origin.may_write, "graphs": caller.read(work)}


@router.get("/examples")
def examples(graph: str) -> list[dict[str, str]]:
    """List the example queries, written for this graph."""
    return [{"question": question, "query": query} for question, query in examples_for(graph)]


@router.get("/ingest/options")
def ingest_options() -> list[dict[str, Any]]:
    """List each option of an ingest, with its help."""
    return [{"name": one.name, "type": one.type, **one.metadata} for one in dataclasses.fields(IngestOptions)]


@router.post("/uploads/{upload}/columns")
def upload_columns(caller: CurrentCaller, upload: str, options: dict[str, Any]) -> dict[str, Any]:
    """Show an upload's columns and first rows, as an ingest with these options would read them."""
    caller.require_write()
    source = caller.upload(upload)

    def work(task: Task) -> dict[str, Any]:
        with VOCABULARY.in_errors():
            return first_rows(caller.db.current_session, source, IngestOptions.of(decode(options)), task)

    return caller.write(work, "ingest")


@router.post("/runs/check")
def check_run(caller: CurrentCaller, body: Run) -> list[str]:
    """Say which saved rows, made with other arguments, this run would replace. Nothing runs."""
    procedure = find_procedure(body.procedure)

    def work(_: Task) -> list[str]:
        with procedure.vocabulary.in_errors():
            arguments = procedure.bind(decode(body.arguments))
        return would_replace(caller.db.current_session.cursor, procedure.name, str(body.graph), arguments)

    return caller.read(work)
