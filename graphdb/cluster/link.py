"""The connection to a scheduler: which workers it has, and which payloads each of them holds."""

from __future__ import annotations

import logging
import os
import re
import sys
import threading
import time
import warnings
from collections import OrderedDict, defaultdict
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import distributed

from graphdb.cluster.payloads import Payload
from graphdb.cluster.versions import PACKAGES, check_cluster, installed
from graphdb.cluster.worker import graphdb_task
from graphdb.runtime.errors import GraphDBError, UsageError

CONNECT_SECONDS = 5
_ROLL_CALL_SECONDS = 0.5
_SPARE_BYTES = 2**29  # of payloads that a worker keeps beside those in use


class Link:
    """A Dask client that sends each payload to a worker once, and remembers that it is there."""

    def __init__(self, address: str) -> None:
        if not isinstance(address, str) or not re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\w:.]+\]):\d{1,5}", address):
            raise UsageError(f"{address!r} is no scheduler's address; write it as tcp://host:8786 or tls://host:8786.")
        self.address = address
        self._held: defaultdict[str, OrderedDict[str, tuple[Any, int]]] = defaultdict(OrderedDict)
        self._workers: dict[str, Any] = {}
        self._asked = 0.0
        self._lock = threading.RLock()
        self._client = _connect(address)

    @property
    def is_open(self) -> bool:
        """Whether the scheduler is still connected."""
        return bool(self._client.status == "running")

    def workers(self) -> Mapping[str, Any]:
        """Return Dask's description of each worker, by address. The scheduler is asked at most twice a second."""
        with self._lock:
            if self.is_open and time.monotonic() - self._asked > _ROLL_CALL_SECONDS:
                self._workers = self._client.scheduler_info(n_workers=-1)["workers"]
                self._asked = time.monotonic()
                for gone in self._held.keys() - self._workers.keys():
                    del self._held[gone]
            if not self.is_open:
                raise GraphDBError(
                    f"The scheduler at {self.address} was lost, and nothing was saved; start it and its workers again."
                )
            return self._workers

    def forget(self, worker: str) -> None:
        """Assume that a worker has lost its payloads, so that they are sent again."""
        with self._lock:
            self._held.pop(worker, None)
            self._asked = 0.0

    def submit(self, worker: str, request: bytes, payloads: Mapping[str, Payload]) -> Future[bytes]:
        """Start a task on one worker. If that is gone, the future is cancelled, or never ends."""
        try:
            with self._lock, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                held = self._send(worker, payloads)
                executor = self._client.get_executor(workers=[worker], pure=False)
                return executor.submit(graphdb_task, installed(), request, *held)
        except (OSError, KeyError, distributed.client.ClosedClientError, distributed.CancelledError):
            lost: Future[bytes] = Future()
            lost.cancel()
            return lost

    def _send(self, worker: str, payloads: Mapping[str, Payload]) -> list[Any]:
        """Send a worker the payloads that it lacks, drop the least recently used spare ones, and return Dask's futures
        for those given.
        """
        # Each worker's copy has a key of its own, for Dask deletes replicas that are idle for two seconds.
        held = self._held[worker]
        if missing := [payload for key, payload in payloads.items() if key not in held]:
            sent = self._client.scatter(missing, workers=[worker], hash=False, timeout=_ROLL_CALL_SECONDS)
            held.update({one.key: (future, sys.getsizeof(one)) for one, future in zip(missing, sent, strict=True)})
        for key in payloads:
            held.move_to_end(key)
        spare = sum(size for key, (_, size) in held.items() if key not in payloads)
        while spare > _SPARE_BYTES:
            spare -= held.popitem(last=False)[1][1]
        return [held[key][0] for key in payloads]

    def close(self) -> None:
        """Disconnect from the scheduler."""
        with suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)


def _require_certificates() -> None:
    """Raise `ValueError` if Dask has no TLS certificates.

    Without them its client fails half made, and hangs when it is collected.
    """
    security = distributed.Security()
    for file in filter(None, security.get_tls_config_for_role("client").values()):
        if file.endswith((".pem", ".crt", ".key")) and not os.path.exists(file):
            raise ValueError(f"there is no file {file}")
    if not security.get_connection_args("client")["ssl_context"]:
        raise ValueError("no certificate is set")


def _connect(address: str) -> Any:
    # Dask logs tracebacks of the very failures that we put into one sentence.
    for name in ("distributed.client", "distributed.batched", "distributed.comm", "distributed.core"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        if address.startswith("tls://"):
            _require_certificates()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            client: Any = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="graphdb")
    except (OSError, ValueError, RuntimeError) as error:
        if address.startswith("tls://"):
            raise GraphDBError(
                f"Cannot reach a Dask scheduler at {address} ({error.__cause__ or error}); check the address, "
                "and the certificates in Dask's configuration."
            ) from None
        raise GraphDBError(
            f"No Dask scheduler answers at {address}; start one with `dask scheduler`, or correct --cluster "
            "(tls:// if it has certificates)."
        ) from None
    try:
        check_cluster(client.get_versions(packages=list(PACKAGES)))
    except BaseException:
        client.close()
        raise
    return client
