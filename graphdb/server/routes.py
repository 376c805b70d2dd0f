"""The HTTP API, version 1. Each route turns its request into one call of the Python API."""

from __future__ import annotations

import dataclasses
import secrets
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, Query, Request
from fastapi.responses import FileResponse, Response
from fastapi.security import HTTPBearer
from pydantic import BaseModel, Field
from starlette.background import BackgroundTask

from graphdb.api.arguments import REQUIRED, Parameter
from graphdb.api.procedure import COMMON_OPTIONS
from graphdb.api.registry import all_procedures, find_procedure
from graphdb.database import Database
from graphdb.errors import BusyError, ForbiddenError, GraphDBError, NotFoundError, UsageError
from graphdb.frontend.guard import READ_ONLY
from graphdb.ingest.files import Upload
from graphdb.remote.wire import decode
from graphdb.report.charts import charts_of
from graphdb.result import Result
from graphdb.server.answers import Format, fetch_within, respond
from graphdb.server.tasks import Task, Tasks
from graphdb.values import json_value

UPLOAD_SECONDS = 3600
router = APIRouter(prefix="/v1", dependencies=[Depends(HTTPBearer(auto_error=False))])


@dataclasses.dataclass
class Caller:
    request: Request
    x_graphdb_task: str | None

    @property
    def tasks(self) -> Tasks:
        return self.request.app.state.tasks

    @property
    def db(self) -> Database:
        return self.tasks.db

    @property
    def may_write(self) -> bool:
        return bool(self.request.scope["role"] == "write")

    def require_write(self) -> None:
        if not self.may_write:
            raise ForbiddenError(READ_ONLY)

    def read(self, work: Callable[[Task], Any], kind: str = "catalog", writable: bool = False) -> Any:
        return self.tasks.do(kind, self.may_write and writable, work, self.x_graphdb_task)

    def write(self, work: Callable[[Task], Any], kind: str = "catalog") -> Any:
        self.require_write()
        return self.tasks.do(kind, True, work, self.x_graphdb_task)

    def download(self, make: Callable[[Path], Path], writes: bool = False) -> FileResponse:
        folder = Path(tempfile.mkdtemp(dir=self.db.scratch))
        try:
            path = (self.write if writes else self.read)(lambda _: make(folder), "download")
        except BaseException:
            shutil.rmtree(folder)
            raise
        return FileResponse(path, filename=path.name, background=BackgroundTask(shutil.rmtree, folder))


async def _caller(
    request: Request,
    x_graphdb_task: Annotated[
        str | None, Header(description="Any fresh name, by which to follow or cancel this request.")
    ] = None,
) -> Caller:
    return Caller(request, x_graphdb_task)


Who = Annotated[Caller, Depends(_caller)]
Options = Annotated[dict[str, Any], Field(default_factory=dict)]


class Sql(BaseModel):
    query: str
    parameters: list[Any] | dict[str, Any] | None = None
    first: Annotated[int | None, Field(ge=1, le=10**12, description="Give only this many rows.")] = None
    read_only: Annotated[bool, Field(description="Refuse to write, whatever the token may do.")] = False


class Ingest(BaseModel):
    graph: str
    sources: Annotated[list[str], Field(default_factory=list, description="Ids of uploads, or collection:NAME.")]
    options: Options


class Run(BaseModel):
    procedure: str
    graph: Any
    arguments: Options


class JobList(BaseModel):
    jobs: list[dict[str, Any]]
    replace: bool = False


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    for name in options.keys() & {"self", "graph", "procedure", "monitor", "output"}:
        raise UsageError(f"{name!r} is no option; leave it out.")
    return dict(decode(options))


@router.post("/sql")
def sql(who: Who, body: Sql, format: Format = "json") -> Response:
    """Run SQL, procedure calls included, and answer with the last statement's rows. Each request is a session of its own."""

    def work(task: Task) -> Result:
        with who.db.stream(body.query, decode(body.parameters), monitor=task) as cursor:
            return Result(fetch_within(cursor, who.tasks.limits, body.first), task.notes)

    return respond(who.read(work, "sql", writable=not body.read_only), format)


@router.post("/uploads", status_code=201, openapi_extra={"requestBody": {"content": {"application/octet-stream": {}}}})
async def upload(who: Who, name: Annotated[str, Query(max_length=1000)]) -> dict[str, str]:
    """Take a file's bytes as the body. It is kept until an ingest stores it, or for an hour."""
    who.require_write()
    uploads, key = who.request.app.state.uploads, secrets.token_hex(16)
    for old in [old for old, (_, since) in uploads.items() if time.monotonic() - since > UPLOAD_SECONDS]:
        uploads.pop(old)[0].path.unlink()
    path = Path(str(who.db.scratch), key)
    try:
        with path.open("wb") as file:
            async for piece in who.request.stream():
                file.write(piece)
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise GraphDBError(
                f"The server cannot store the upload ({error.strerror}); free some space there."
            ) from None
        raise
    uploads[key] = (Upload(name, path), time.monotonic())
    return {"upload": key}


@router.post("/ingest")
def ingest(who: Who, body: Ingest) -> dict[str, Any]:
    """Load uploads into a graph. The options are the flags of `graphdb ingest`, with underscores."""
    who.require_write()
    uploads = who.request.app.state.uploads
    for key in body.sources:
        if key not in uploads and not key.startswith("collection:"):
            raise NotFoundError(f"There is no upload {key!r}; send the file to /v1/uploads first.")
    sources = [uploads[key][0] if key in uploads else key for key in body.sources]
    summary = who.write(
        lambda task: who.db.ingest(sources, graph=body.graph, monitor=task, **_keywords(body.options)), "ingest"
    )
    for key in set(body.sources) & uploads.keys() if not summary.dry_run else ():
        uploads.pop(key)[0].path.unlink()
    return dataclasses.asdict(summary) | {"text": str(summary)}


@router.post("/runs", status_code=202)
def start_run(who: Who, body: Run) -> dict[str, Any]:
    """Start a procedure that saves its tables. Follow it at /v1/tasks/{task}."""
    who.require_write()
    name, graph, arguments = find_procedure(body.procedure).name, decode(body.graph), _keywords(body.arguments)
    return who.tasks.start("run", lambda task: who.db.run(name, graph, monitor=task, **arguments)).describe()


@router.get("/runs")
def runs(
    who: Who, graph: str | None = None, limit: Annotated[int, Query(ge=1, le=10**6)] = 20, format: Format = "json"
) -> Response:
    """The run log, newest first."""
    return respond(who.read(lambda _: who.db.runs(graph, limit)), format)


@router.get("/tasks/{task}")
async def follow(who: Who, task: str) -> dict[str, Any]:
    """Status, progress and notes."""
    return who.tasks.find(task).describe()


@router.get("/tasks/{task}/rows")
def task_rows(
    who: Who, task: str, format: Format = "json", top: Annotated[int | None, Query(ge=0, le=10**9)] = None
) -> Response:
    """A finished run's main table, or its top rows."""
    found = who.tasks.find(task)
    if found.error or not isinstance(found.result, Result):
        raise found.error or BusyError("The task has no rows yet; wait until it has succeeded.")
    return respond(found.result if top is None else found.result.top(top), format)


@router.delete("/tasks/{task}")
async def cancel(who: Who, task: str) -> dict[str, Any]:
    """Cancel it."""
    found = who.tasks.find(task)
    if found.may_write:
        who.require_write()
    found.cancelled.set()
    return found.describe()


@router.get("/graphs")
def graphs(who: Who, format: Format = "json") -> Response:
    """The graphs and their sizes."""
    return respond(who.read(lambda _: who.db.graphs()), format)


@router.get("/graphs/{graph}")
def snapshots(who: Who, graph: str, format: Format = "json") -> Response:
    """A graph's snapshots."""
    return respond(who.read(lambda _: who.db.graphs(graph)), format)


@router.delete("/graphs/{graph}")
def drop(who: Who, graph: str, keep_results: bool = False) -> list[str]:
    """Drop a graph, and name the tables that went."""
    return who.write(lambda _: who.db.drop(graph, keep_results=keep_results))


@router.post("/graphs/{graph}/recut")
def recut(who: Who, graph: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options are the flags of `graphdb recut`."""
    return dataclasses.asdict(who.write(lambda _: who.db.recut(graph, **_keywords(options)), "ingest"))


@router.get("/graphs/{graph}/export")
def export(
    who: Who,
    graph: str,
    format: Literal["graphml", "gexf", "csv", "parquet", "xlsx"] = "graphml",
    snapshot: str | None = None,
    results: Annotated[list[str] | None, Query()] = None,
) -> FileResponse:
    """A zip archive of the files that `graphdb export` writes."""

    def make(folder: Path) -> Path:
        with zipfile.ZipFile(folder / "graph.zip", "w") as archive:
            for path in who.db.export(graph, folder / f"graph.{format}", snapshot=snapshot, results=results or []):
                archive.write(path, Path(path).name)
        return folder / "graph.zip"

    return who.download(make)


@router.get("/graphs/{graph}/charts")
def charts(who: Who, graph: str, snapshot: str | None = None) -> dict[str, Any]:
    """The charts of `graphdb report`, as Plotly figures with their SQL."""
    return who.read(lambda _: charts_of(who.db, graph, snapshot))


@router.get("/backup")
def backup(who: Who) -> FileResponse:
    """A consistent copy of the database."""
    return who.download(lambda folder: Path(who.db.backup(folder / "backup")), writes=True)


@router.get("/procedures")
def procedures() -> dict[str, Any]:
    """Each procedure's arguments and columns."""

    def describe(one: Parameter) -> dict[str, Any]:
        required = one.default is REQUIRED
        shape = {"required": required, "default": None if required else one.default, "choices": one.choices}
        return {"name": one.name, "expects": one.expects, "help": one.help, **shape}

    return {
        name: {
            "summary": one.summary,
            "description": one.description,
            "example": one.example,
            "arguments": [describe(parameter) for parameter in one.parameters.values()],
            "options": [describe(parameter) for parameter in COMMON_OPTIONS.values()],
            "tables": {part or "": columns for part, columns in one.columns.items()},
        }
        for name, one in all_procedures().items()
    }


@router.get("/jobs")
def jobs(who: Who, format: Format = "json") -> Response:
    """The jobs, with their last outcomes."""
    return respond(who.read(lambda _: who.db.jobs.list()), format)


@router.post("/jobs", status_code=201)
def store_jobs(who: Who, body: JobList) -> list[str]:
    """Add jobs, each with `name`, `cron` and `steps` as in a TOML file."""
    return who.write(lambda _: who.db.jobs.store(body.jobs, body.replace))


@router.get("/jobs/{job}")
def show_job(who: Who, job: str) -> dict[str, Any]:
    """A job, with its latest attempts."""
    return json_value(who.read(lambda _: who.db.jobs.show(job) | {"attempts": who.db.jobs.history(job).dicts()}))


@router.post("/jobs/{job}/{action}")
def act_on_job(who: Who, job: str, action: Literal["run", "pause", "resume"]) -> dict[str, Any]:
    """`run` answers when the attempt has ended."""
    if action == "run":
        return json_value(who.write(lambda task: who.db.jobs.run(job, monitor=task), "job"))
    return who.write(lambda _: getattr(who.db.jobs, action)(job)) or {}


@router.delete("/jobs/{job}")
def remove_job(who: Who, job: str) -> dict[str, Any]:
    """Remove a job. Its history stays."""
    return who.write(lambda _: who.db.jobs.remove(job)) or {}
