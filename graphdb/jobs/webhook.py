"""Posts an attempt's outcome as JSON."""

from __future__ import annotations

import html
import http.client
import json
import time
import urllib.request
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from graphdb.ingest.summary import counted
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.events import log_event
from graphdb.runtime.version import VERSION
from graphdb.text.values import json_value

SECONDS = 10
PAUSES = (1, 3)
"""The seconds to wait before the second try and before the third."""
_LONGEST_TEXT = 2000
_WORDS = {"failed": "failed", "partial": "met a bad file"}


def summary(outcome: Mapping[str, Any]) -> str:
    """Return the outcome in words, for chat services, which show the key `text`.

    Angle brackets are escaped, since those services would read links and mentions in them.
    """
    sentences = [f"The job {outcome['job']} {_WORDS[outcome['status']]}."] if outcome["status"] in _WORDS else []
    sentences += [f"{outcome['job']}: {one['name']} found {counted(one['rows'], 'row')}." for one in outcome["checks"]]
    return html.escape(" ".join([*sentences, outcome["error"] or ""]).strip()[:_LONGEST_TEXT], quote=False)


def post(address: str, outcome: Mapping[str, Any]) -> str:
    """Post the outcome, in up to three tries. Return the host, since the rest of the address may be a secret."""
    body = json.dumps(json_value({"text": summary(outcome), **outcome})).encode()
    host = str(urlsplit(address).hostname)
    for pause in (0, *PAUSES):
        time.sleep(pause)
        try:
            status = _send(address, body)
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            reason = getattr(cause, "strerror", None) or type(cause).__name__
            continue
        if 200 <= status < 300:
            log_event("webhook", f"Posted the outcome to {host}.")
            return host
        reason = f"status {status}"
        if status < 500 and status not in (408, 429):
            break
    raise GraphDBError(
        f"The outcome could not be posted to {host} ({reason}); check the webhook's address and service."
    )


def _send(address: str, body: bytes) -> int:
    """Post once, and return the status.

    No redirect is followed, since it could lead to an address that nobody allowed.
    """
    opener = urllib.request.OpenerDirector()
    is_nearby = urlsplit(address).hostname in ("localhost", "127.0.0.1", "::1")
    proxies = urllib.request.ProxyHandler({} if is_nearby else None)
    for handler in (proxies, urllib.request.HTTPHandler(), urllib.request.HTTPSHandler()):
        opener.add_handler(handler)
    headers = {"Content-Type": "application/json", "User-Agent": f"graphdb/{VERSION}"}
    with opener.open(urllib.request.Request(address, body, headers), timeout=SECONDS) as response:
        return int(response.status)
