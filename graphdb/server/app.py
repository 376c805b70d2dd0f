"""`graphdb serve`: puts the database, the workers, the scheduler and the routes together, and takes them down."""

from __future__ import annotations

import ipaddress
import json
import os
import secrets
import signal
import socket
import ssl
import threading
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import anyio.to_thread
import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException

from graphdb.cluster import on_cluster
from graphdb.precompile.background import compiling_in_background
from graphdb.public.embedded import EmbeddedDatabase
from graphdb.remote.discovery import find_server, held_file, server_file
from graphdb.runtime import errors
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.runtime.events import log_event
from graphdb.runtime.version import VERSION
from graphdb.server import console, form_routes
from graphdb.server.gate import Admission, Gate
from graphdb.server.health import Health, described
from graphdb.server.metrics import Metrics
from graphdb.server.routes import router
from graphdb.server.scheduler import Scheduler
from graphdb.server.settings import Limits, megabytes_or_share
from graphdb.server.tasks import Tasks
from graphdb.server.tokens import Tokens, new_token, write_privately
from graphdb.server.workers import WorkerExecutor
from graphdb.session.webhook_addresses import Addresses

_STATUS = {
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.CancelledError: 409,
    errors.ConflictError: 409,
    errors.LimitError: 413,
    errors.BusyError: 429,
}


def build_app(tasks: Tasks, local_token: str, instance: str) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        # More threads than requests may be under way, so that a refusal or a cancel never waits for one.
        anyio.to_thread.current_default_thread_limiter().total_tokens = (
            int(tasks.limits.max_requests + tasks.limits.max_sessions) + 20
        )
        yield

    app = FastAPI(title="graphdb", version=VERSION, docs_url=None, redoc_url=None, lifespan=lifespan)
    app.state.tasks = tasks
    app.state.uploads = {}
    app.include_router(router)
    app.include_router(form_routes.router)
    app.include_router(console.router)
    app.add_middleware(Gate, tokens=Tokens(tasks.db.path), local_token=local_token, limits=tasks.limits)
    for kind in (GraphDBError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refusal)

    app.state.health = Health(tasks)
    figures = Metrics(tasks, app.state.health)

    @app.get("/health", responses={503: {"description": "The database or the scheduler is failing."}})
    async def health(response: Response) -> dict[str, str]:
        """Needs no token."""
        answer = {"status": "ok", "version": VERSION, "instance": instance}
        if problems := app.state.health.problems():
            response.status_code = 503
            answer |= {"status": "failing", "error": described(problems), "kind": "GraphDBError"}
        return answer

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        """For Prometheus."""
        return Response(figures.text(), media_type=CONTENT_TYPE_LATEST)

    return app


def _status(error: Exception) -> int:
    return next((status for kind, status in _STATUS.items() if isinstance(error, kind)), 400)


async def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, GraphDBError):
        request.app.state.tasks.report(error, error, "request")
    status = _status(error)
    kind = type(error).__name__
    message = str(error)
    headers = None
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        status = 422
        kind = "UsageError"
        message = f"{'.'.join(map(str, first['loc']))}: {first['msg']}; see /openapi.json."
        if tuple(first["loc"]) == ("body",):
            message = "The body must be a JSON object; send one, with the header Content-Type: application/json."
    elif isinstance(error, HTTPException):
        status = error.status_code
        kind = "LimitError" if error.status_code == 413 else "GraphDBError"
        message = error.detail
        headers = error.headers
    return Response(json.dumps({"error": message, "kind": kind}), status, headers, JSONResponse.media_type)


def serve(
    path: str,
    host: str = "127.0.0.1",
    port: int = 8470,
    *,
    folders: Sequence[str] = (),
    certificate: str | None = None,
    key: str | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
    cluster: str | None = None,
    compile: bool = True,
    postgres_port: int | None = None,
    webhooks: Sequence[str] = (),
    say: Callable[[str], Any] = print,
) -> None:
    """Serve until SIGTERM or Ctrl-C."""
    limits = limits or Limits()
    if (
        "://" in path
        or path == ":memory:"
        or bool(certificate) != bool(key)
        or min(vars(limits).values()) < 0
        or limits.workers < 1
    ):
        raise UsageError(
            "serve needs a database file, --tls-cert and --tls-key together, one worker or more, and no limit below 0."
        )
    if running := find_server(path):
        raise GraphDBError(f"{path} is already served at {running.url}; use that server, or stop it first.")
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(host, port, "--port"))
        bound = ipaddress.ip_address(listener.getsockname()[0])
        if postgres_port is not None and not bound.is_loopback and not certificate:
            raise UsageError(
                f"On {bound}, the PostgreSQL port needs TLS, since tokens are its passwords; add --tls-cert and --tls-key."
            )
        postgres = (
            None if postgres_port is None else stack.enter_context(_listen(host, postgres_port, "--postgres-port"))
        )
        db = stack.enter_context(EmbeddedDatabase(path, threads=threads))
        db.confine(folders, megabytes_or_share(limits.query_memory_mb))
        db.file.bounds = limits.bounds()
        db.file.webhooks = Addresses.of(webhooks)
        # The database closes its executor, so it holds the workers even if the scheduler cannot be reached.
        db.executor = WorkerExecutor(int(limits.workers), megabytes_or_share(limits.run_memory_mb), threads, cluster)
        db.executor = on_cluster(cluster, db.executor)
        tasks = Tasks(db, limits)
        token = new_token()
        instance = secrets.token_hex(16)
        stack.callback(_drain, tasks)
        app = build_app(tasks, token, instance)
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="warning",
            access_log=False,
            ssl_certfile=certificate,
            ssl_keyfile=key,
            timeout_graceful_shutdown=10,
            timeout_keep_alive=30,
        )
        try:
            config.load()
        except OSError as error:
            raise GraphDBError(
                f"Cannot use the TLS files ({error.strerror or error}); check --tls-cert and --tls-key."
            ) from None
        address, port = listener.getsockname()[:2]
        if not bound.is_loopback and not certificate:
            say(f"Warning: on {address}, tokens and data cross the network in the clear; add --tls-cert and --tls-key.")
        nearby = ("::1" if bound.version == 6 else "127.0.0.1") if bound.is_unspecified else address
        nearby = f"[{nearby}]" if bound.version == 6 else nearby
        url = f"{'https' if certificate else 'http'}://{nearby}:{port}"
        postgres_url = postgres and f"postgresql://{nearby}:{postgres.getsockname()[1]}/{Path(db.path).stem}"
        where = {
            "url": url,
            "token": token,
            "instance": instance,
            "postgres": postgres_url,
            "certificate": certificate and os.path.abspath(certificate),
        }
        if os.access(os.path.dirname(db.path), os.W_OK):
            write_privately(Path(server_file(path)), where | held_file(db.path) | {"pid": os.getpid()})
            stack.callback(Path(server_file(path)).unlink, missing_ok=True)
            access = "Commands on this file now go through the server; `graphdb tokens add` admits others."
        elif Tokens(path).all():
            access = "Its folder is read-only, so only the tokens that it has are admitted."
        else:
            raise GraphDBError(
                f"The folder of {path} is read-only and holds no tokens, so nobody could be admitted; serve a copy, "
                "or run `graphdb tokens add` as a user who may write there."
            )
        if not db.read_only:
            app.state.health.scheduler = Scheduler(tasks, limits.keep_history_days)
        if postgres:
            from graphdb.server.postgres.listener import Listener

            admission = Admission(Tokens(db.path), token)
            stack.callback(Listener(postgres, tasks, admission, _tls(certificate, key), not bound.is_loopback).close)
        say(f"Serving {path} at {url}{f' and {postgres_url}' if postgres else ''}. {access}")
        if compile:
            stack.enter_context(compiling_in_background())
        _run(uvicorn.Server(config), listener, tasks)
        log_event("server", "Stopping.")


def _tls(certificate: str | None, key: str | None) -> ssl.SSLContext | None:
    if not certificate:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    return context


def _listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=512
        )
    except (OSError, OverflowError) as error:
        raise GraphDBError(
            f"Cannot listen on {host}:{port} ({getattr(error, 'strerror', error)}); choose another {flag} or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _run(server: uvicorn.Server, listener: socket.socket, tasks: Tasks) -> None:
    def stop(*_: object) -> None:
        tasks.stopping.set()
        server.should_exit = True

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    # On another thread uvicorn leaves the signals to us, so that work is cancelled before it waits for requests.
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    thread.join()


def _drain(tasks: Tasks) -> None:
    tasks.stopping.set()
    deadline = time.monotonic() + 10
    with suppress(KeyboardInterrupt):
        while tasks.running() and time.monotonic() < deadline:
            time.sleep(0.05)
