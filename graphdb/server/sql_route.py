"""POST /v1/sql, the one route that is asked hundreds of times a second."""

from __future__ import annotations

import json
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, get_args

from anyio import to_thread
from fastapi import Request
from fastapi.responses import Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, Field

from graphdb.remote.wire import decode
from graphdb.result import Result
from graphdb.runtime.errors import UsageError
from graphdb.runtime.spelling import Spelling
from graphdb.server.answers import AS_TEXT, FewRows, Format, fetch_few, fetch_within, respond
from graphdb.server.caller import CurrentCaller, caller_of
from graphdb.server.tasks import Task
from graphdb.sql_frontend.scan import split_script
from graphdb.sql_frontend.script import execute_script

_FEW = 1000
_SHORT_QUERY = 5000


class Sql(BaseModel):
    """A script of SQL with its parameters."""

    query: str
    parameters: list[Any] | dict[str, Any] | None = None
    first: Annotated[int | None, Field(ge=1, le=10**12, description="Give only this many rows.")] = None
    read_only: Annotated[bool, Field(description="Refuse to write, whatever the token may do.")] = False


def sql(caller: CurrentCaller, body: Sql, format: Format = "json") -> Response:
    """Run SQL, procedure calls included, and answer with the last statement's rows."""
    if body.read_only and caller.origin.session and caller.origin.may_write:
        raise UsageError("read_only cannot be kept to in a session that may write; send the request without it.")

    def work(task: Task) -> Result | FewRows:
        session = caller.db.current_session
        limits = caller.tasks.limits
        is_few = format in AS_TEXT and _has_small_limit(body.query)
        with execute_script(session, body.query, decode(body.parameters), task, lazy=not is_few) as rows:
            if is_few and (few := fetch_few(rows, limits, body.first, task.notes)) is not None:
                return few
            return Result(fetch_within(rows, limits, body.first), task.notes)

    return respond(caller.read(work, "sql", writable=not body.read_only), format)


def _has_small_limit(script: str) -> bool:
    """Tell whether the script is short and ends in a query with a LIMIT of at most `_FEW` rows."""
    statements = split_script(script) if len(script) < _SHORT_QUERY else None
    if not statements or statements[-1].verb not in ("SELECT", "FROM"):
        return False
    word = statements[-1].word
    end = len(statements[-1].tokens)
    return word(end - 2) == "LIMIT" and word(end - 1).isdecimal() and float(word(end - 1)) <= _FEW


class ShortRoute(APIRoute):
    """A route that reads a well-formed request itself, which is faster than FastAPI's resolving of arguments.

    Any other request takes FastAPI's usual way, which words the error.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Return the fast handler, which falls back on FastAPI's own."""
        usual = super().get_route_handler()

        async def handle(request: Request) -> Response:
            header = request.headers.get
            format = request.query_params.get("format", "json")
            if header("content-type") != "application/json" or format not in get_args(Format):
                return await usual(request)
            try:
                body = Sql.model_validate(json.loads(await request.body()))
                spelling = Spelling(header("x-graphdb-spelling", Spelling.KEYWORD))
            except (ValueError, RecursionError):
                return await usual(request)
            caller = await caller_of(request, header("x-graphdb-task"), header("x-graphdb-session"), spelling)
            return await to_thread.run_sync(sql, caller, body, format)  # type: ignore[arg-type]

        return handle
