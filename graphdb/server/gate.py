"""Checks a request's token and size before anything reads its body."""

from __future__ import annotations

import logging
import secrets
from functools import partial
from typing import Any

from fastapi import HTTPException
from fastapi.responses import JSONResponse

from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.events import acting_as, log_error
from graphdb.server.request_log import logged
from graphdb.server.settings import Limits
from graphdb.server.tokens import Holder, Tokens, digest

MAX_REQUEST_MB = 256
_LOCAL = Holder("(local)", "write")
_PROTECTED = ("/v1/", "/metrics")


class Admission:
    """Decides which tokens are admitted, over HTTP and the PostgreSQL protocol alike."""

    def __init__(self, tokens: Tokens, local_token: str) -> None:
        self.tokens = tokens
        self.local = digest(local_token)

    def holder_of(self, token: str) -> Holder | None:
        """Return the holder of a stored token or of the server's local one, or None for any other."""
        try:
            return _LOCAL if secrets.compare_digest(digest(token), self.local) else self.tokens.holder_of(token)
        except GraphDBError as error:
            log_error(error, logging.ERROR)
            raise GraphDBError("The server cannot read its tokens; ask its owner to see its log.") from None


class Gate:
    """ASGI middleware that logs each request, and refuses one to the API that lacks a valid token or is too large."""

    def __init__(self, app: Any, tokens: Tokens, local_token: str, limits: Limits) -> None:
        self.app = app
        self.admission = Admission(tokens, local_token)
        self.limits = limits

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        """Handle one ASGI connection. The role and the digest of its token are added to the scope, for the routes."""
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        if not scope["path"].startswith(_PROTECTED):
            await logged(scope, send, partial(self.app, scope, receive))
            return
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]}
        token = headers.get("authorization", "").removeprefix("Bearer ").strip()
        try:
            holder = self.admission.holder_of(token)
        except GraphDBError as error:
            refusal = JSONResponse({"error": str(error), "kind": "GraphDBError"}, 503)
            await logged(scope, send, partial(refusal, scope, receive))
            return
        admitted = {**scope, "role": holder and holder.role, "holder": digest(token)}
        with acting_as(token=holder and holder.name):
            await logged(scope, send, partial(self._answer, admitted, int(headers.get("content-length", 0)), receive))

    async def _answer(self, scope: dict[str, Any], size: int, receive: Any, send: Any) -> None:
        """Refuse the request, or pass it on and count its bytes as they arrive, since its header may understate them."""
        if scope["path"] == "/v1/uploads":
            limit_mb = self.limits.max_upload_mb
            advice = "pack or split the file, or raise --max-upload-mb"
        else:
            limit_mb = MAX_REQUEST_MB
            advice = "send less at once, or load the rows with ingest"
        too_large = f"The request is over the limit of {limit_mb:g} MB; {advice}."
        if scope["role"] is None:
            message = "The server needs a valid token; make one with `graphdb tokens add`, and set GRAPHDB_TOKEN or send it as a Bearer."
            refusal = JSONResponse({"error": message, "kind": "ForbiddenError"}, 401, {"WWW-Authenticate": "Bearer"})
        elif size > limit_mb * 2**20:
            refusal = JSONResponse({"error": too_large, "kind": "LimitError"}, 413)
        else:
            received = 0

            async def counted() -> Any:
                nonlocal received
                message = await receive()
                received += len(message.get("body", b""))
                if received > limit_mb * 2**20:
                    raise HTTPException(413, too_large)
                return message

            await self.app(scope, counted, send)
            return
        await refusal(scope, receive, send)
