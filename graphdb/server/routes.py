"""The HTTP API, version 1. Each route turns its request into one call of the Python API."""

from __future__ import annotations

import dataclasses
import secrets
import time
import zipfile
from pathlib import Path
from typing import Annotated, Any, Literal

import pyarrow as pa
from anyio import to_thread
from fastapi import APIRouter, Depends, Query
from fastapi.responses import FileResponse, Response
from fastapi.security import HTTPBearer
from pydantic import BaseModel, Field, StrictBool

from graphdb.api.arguments import REQUIRED, Parameter
from graphdb.api.declaration import COMMON_OPTIONS
from graphdb.api.registry import all_procedures, find_procedure
from graphdb.ingest.sources.files import Upload, UploadKind
from graphdb.remote.wire import decode, from_stream
from graphdb.result import Result
from graphdb.runtime.errors import BusyError, GraphDBError, UsageError
from graphdb.server.answers import Format, respond
from graphdb.server.caller import Caller, CurrentCaller
from graphdb.server.sql_route import ShortRoute, sql
from graphdb.server.tasks import Task
from graphdb.text.values import json_value

UPLOAD_SECONDS = 3600
router = APIRouter(prefix="/v1", dependencies=[Depends(HTTPBearer(auto_error=False))])

router.add_api_route("/sql", sql, methods=["POST"], route_class_override=ShortRoute)

Options = Annotated[dict[str, Any], Field(default_factory=dict)]


class Ingest(BaseModel):
    """The sources to load, the graph to load them into, and the options."""

    graph: str
    sources: Annotated[list[str], Field(default_factory=list, description="Ids of uploads, or collection:NAME.")]
    options: Options
    seal: Annotated[
        str | None, Field(description="From a dry run's answer. Any other outcome than it showed gets status 409.")
    ] = None


class Run(BaseModel):
    """A procedure, with the graph and the arguments to run it on."""

    procedure: str
    graph: Any
    arguments: Options


class JobList(BaseModel):
    """The jobs to store, and whether they may replace jobs of the same names."""

    jobs: list[dict[str, Any]]
    replace: StrictBool = False


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Decode a request's options as keyword arguments, and refuse the names that the route passes itself."""
    for name in options.keys() & {"self", "graph", "procedure", "monitor", "output"}:
        raise UsageError(f"{name!r} is no option; leave it out.")
    return dict(decode(options))


@router.post("/sessions", status_code=201)
def open_session(caller: CurrentCaller) -> dict[str, str]:
    """Open a session. Requests that name it in `X-Graphdb-Session` share its transaction and its temporary tables."""
    return {"session": caller.tasks.sessions.open(caller.origin.holder, caller.origin.may_write)}


@router.get("/sessions/{session}")
def show_session(caller: CurrentCaller, session: str) -> dict[str, bool]:
    """Tell whether the session has a transaction or temporary objects."""
    with caller.tasks.sessions.use(session, caller.origin.holder) as held:
        return {"in_transaction": held.has_begun, "has_temporary_objects": held.made_temporary_objects}


@router.post("/sessions/{session}/{action}")
def act_on_session(
    caller: CurrentCaller, session: str, action: Literal["begin", "commit", "rollback"]
) -> dict[str, Any]:
    """Begin or end a block, as `atomic()` does. Blocks may nest, and take turns with each other."""

    def work(_: Task) -> None:
        held = caller.db.current_session
        if action == "begin":
            held.enter_block()
        else:
            held.leave_block(succeeded=action == "commit")

    caller.in_session(session, work)
    return {}


@router.put("/sessions/{session}/frames", openapi_extra={"requestBody": {"content": {"application/octet-stream": {}}}})
async def register_frame(caller: CurrentCaller, session: str, name: str) -> dict[str, Any]:
    """Let the session's SQL read the body, an Arrow stream, under this name."""
    data = await caller.request.body()

    def work(_: Task) -> None:
        try:
            table = from_stream(data)
        except (ValueError, OSError, pa.ArrowException):
            raise UsageError("The body is no whole Arrow stream; send the frame as one.") from None
        caller.db.register(name, table)

    await to_thread.run_sync(caller.in_session, session, work)
    return {}


@router.delete("/sessions/{session}/frames")
def unregister_frame(caller: CurrentCaller, session: str, name: str) -> dict[str, Any]:
    """Forget a frame."""
    caller.in_session(session, lambda _: caller.db.unregister(name))
    return {}


@router.delete("/sessions/{session}")
def close_session(caller: CurrentCaller, session: str) -> dict[str, Any]:
    """End the session, and roll back what it has not committed."""
    caller.tasks.sessions.close(session, caller.origin.holder)
    return {}


@router.post("/uploads", status_code=201, openapi_extra={"requestBody": {"content": {"application/octet-stream": {}}}})
async def upload(
    caller: CurrentCaller, name: Annotated[str, Query(max_length=1000)], holds: UploadKind = "file"
) -> dict[str, str]:
    """Take a file's bytes as the body. It is kept until an ingest stores it, or for an hour."""
    caller.require_write()
    uploads = caller.request.app.state.uploads
    key = secrets.token_hex(16)
    for old, (_, since) in uploads.copy().items():
        if time.monotonic() - since > UPLOAD_SECONDS:
            _discard_upload(caller, old)
    path = Path(str(caller.db.scratch), key)
    try:
        with path.open("wb") as file:
            async for piece in caller.request.stream():
                file.write(piece)
                if caller.origin.session:  # a slow upload is no idleness
                    caller.tasks.sessions.keep_alive(caller.origin.session, caller.origin.holder)
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise GraphDBError(
                f"The server cannot store the upload ({error.strerror}); free some space there."
            ) from None
        raise
    uploads[key] = (Upload(name, path, holds), time.monotonic())
    return {"upload": key}


@router.delete("/uploads/{upload}")
def discard_upload(caller: CurrentCaller, upload: str) -> dict[str, Any]:
    """Remove an upload that is no longer needed, if it is still there."""
    caller.require_write()
    _discard_upload(caller, upload)
    return {}


def _discard_upload(caller: Caller, key: str) -> None:
    if found := caller.request.app.state.uploads.pop(key, None):
        found[0].path.unlink()


@router.post("/ingest")
def ingest(caller: CurrentCaller, body: Ingest) -> dict[str, Any]:
    """Load uploads into a graph. The options are the flags of `graphdb ingest`, with underscores."""
    caller.require_write()
    sources = [key if key.startswith("collection:") else caller.upload(key) for key in body.sources]
    if "seal" in body.options:
        raise UsageError("'seal' is no option; put it beside 'graph'.")
    summary = caller.write(
        lambda task: caller.db.ingest(
            sources, graph=body.graph, monitor=task, seal=body.seal, **_keywords(body.options)
        ),
        "ingest",
    )
    if not summary.dry_run:
        for key in body.sources:
            _discard_upload(caller, key)
    return dataclasses.asdict(summary) | {"text": str(summary)}


@router.post("/runs", status_code=202)
def start_run(caller: CurrentCaller, body: Run) -> dict[str, Any]:
    """Start a procedure that saves its tables. Follow it at /v1/tasks/{task}."""
    caller.require_write()
    name = find_procedure(body.procedure).name
    graph = decode(body.graph)
    arguments = _keywords(body.arguments)
    task = caller.tasks.start("run", lambda task: caller.db.run(name, graph, monitor=task, **arguments), caller.origin)
    return task.describe()


@router.get("/runs")
def runs(
    caller: CurrentCaller,
    graph: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10**6)] = 20,
    format: Format = "json",
) -> Response:
    """List the runs, newest first."""
    return respond(caller.read(lambda _: caller.db.runs(graph, limit)), format)


@router.get("/tasks/{task}")
async def follow(caller: CurrentCaller, task: str) -> dict[str, Any]:
    """Show a task's status, progress and notes."""
    return caller.tasks.find(task).describe()


@router.get("/tasks/{task}/rows")
def task_rows(
    caller: CurrentCaller, task: str, format: Format = "json", top: Annotated[int | None, Query(ge=0, le=10**9)] = None
) -> Response:
    """Return a finished run's main table, or its top rows."""
    found = caller.tasks.find(task)
    if found.error or not isinstance(found.result, Result):
        raise found.error or BusyError("The task has no rows yet; wait until it has succeeded.")
    return respond(found.result if top is None else found.result.top(top), format)


@router.delete("/tasks/{task}")
async def cancel(caller: CurrentCaller, task: str) -> dict[str, Any]:
    """Cancel a task."""
    found = caller.tasks.find(task)
    if found.may_write:
        caller.require_write()
    found.cancelled.set()
    return found.describe()


@router.get("/graphs")
def graphs(caller: CurrentCaller, format: Format = "json") -> Response:
    """List the graphs and their sizes."""
    return respond(caller.read(lambda _: caller.db.graphs()), format)


@router.get("/graphs/{graph}")
def snapshots(caller: CurrentCaller, graph: str, format: Format = "json") -> Response:
    """List a graph's snapshots."""
    return respond(caller.read(lambda _: caller.db.graphs(graph)), format)


@router.delete("/graphs/{graph}")
def drop(caller: CurrentCaller, graph: str, keep_results: bool = False) -> list[str]:
    """Drop a graph, and name the tables that went."""
    return caller.write(lambda _: caller.db.drop(graph, keep_results=keep_results))


@router.post("/graphs/{graph}/recut")
def recut(caller: CurrentCaller, graph: str, options: dict[str, Any]) -> dict[str, Any]:
    """Build a graph's edges anew from its records. The options are the flags of `graphdb recut`."""
    return dataclasses.asdict(caller.write(lambda _: caller.db.recut(graph, **_keywords(options)), "ingest"))


@router.get("/graphs/{graph}/export")
def export(
    caller: CurrentCaller,
    graph: str,
    format: Literal["graphml", "gexf", "csv", "parquet", "xlsx"] = "graphml",
    snapshot: str | None = None,
    results: Annotated[list[str] | None, Query()] = None,
) -> FileResponse:
    """Download a zip archive of the files that `graphdb export` writes."""

    def make(folder: Path) -> Path:
        with zipfile.ZipFile(folder / "graph.zip", "w") as archive:
            for path in caller.db.export(graph, folder / f"graph.{format}", snapshot=snapshot, results=results or []):
                archive.write(path, Path(path).name)
        return folder / "graph.zip"

    return caller.download(make)


@router.get("/graphs/{graph}/charts")
def charts(caller: CurrentCaller, graph: str, snapshot: str | None = None) -> dict[str, Any]:
    """Return the charts of `graphdb report`, as Plotly figures with their SQL."""
    return caller.read(lambda _: caller.db.charts(graph, snapshot))


@router.get("/backup")
def backup(caller: CurrentCaller) -> FileResponse:
    """Download a consistent copy of the database."""
    return caller.download(lambda folder: Path(caller.db.backup(folder / "backup")), writes=True)


@router.get("/procedures")
def procedures() -> dict[str, Any]:
    """Describe each procedure's arguments and columns."""

    def describe(one: Parameter) -> dict[str, Any]:
        required = one.default is REQUIRED
        shape = {"required": required, "default": None if required else one.default, "choices": one.choices}
        return {"name": one.name, "expects": one.expects, "help": one.help, **shape}

    return {
        name: {
            "question": one.question,
            "summary": one.summary,
            "description": one.description,
            "example": one.example,
            "arguments": [describe(parameter) for parameter in one.parameters.values()],
            "options": [describe(parameter) for parameter in COMMON_OPTIONS.values()],
            "backends": one.usual_backends,
            "tables": {part or "": columns for part, columns in one.columns.items()},
        }
        for name, one in all_procedures().items()
    }


@router.get("/jobs")
def jobs(caller: CurrentCaller, format: Format = "json") -> Response:
    """List the jobs, with their last outcomes."""
    return respond(caller.read(lambda _: caller.db.jobs.list()), format)


@router.post("/jobs", status_code=201)
def store_jobs(caller: CurrentCaller, body: JobList) -> list[str]:
    """Add jobs, each with `name`, `cron` and `steps` as in a TOML file."""
    return caller.write(lambda _: caller.db.jobs.store(decode(body.jobs), body.replace))


@router.get("/jobs/{job}")
def show_job(caller: CurrentCaller, job: str) -> dict[str, Any]:
    """Show a job, with its latest attempts."""
    return json_value(
        caller.read(lambda _: caller.db.jobs.show(job) | {"attempts": caller.db.jobs.history(job).dicts()})
    )


@router.post("/jobs/{job}/{action}")
def act_on_job(
    caller: CurrentCaller,
    job: str,
    action: Literal["run", "retry", "pause", "resume"],
    file: Annotated[list[str] | None, Query(description="For `retry`.")] = None,
) -> dict[str, Any]:
    """Run, retry, pause or resume a job.

    `run` answers when the attempt has ended. So does `retry`, which takes up the rejected files, or those named.
    """
    if action == "retry":
        return json_value(caller.write(lambda task: caller.db.jobs.retry(job, *file or (), monitor=task), "job"))
    if action == "run":
        return json_value(caller.write(lambda task: caller.db.jobs.run(job, monitor=task), "job"))
    return caller.write(lambda _: getattr(caller.db.jobs, action)(job)) or {}


@router.delete("/jobs/{job}")
def remove_job(caller: CurrentCaller, job: str) -> dict[str, Any]:
    """Remove a job. Its history stays."""
    return caller.write(lambda _: caller.db.jobs.remove(job)) or {}
