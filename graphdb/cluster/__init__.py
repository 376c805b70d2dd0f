"""Spreads work over the workers of a Dask scheduler. Workers get arrays and give back arrays; none sees the database."""

from __future__ import annotations

from importlib.util import find_spec

from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.executor import Executor


def on_cluster(address: str | None, local: Executor, connect: bool = True) -> Executor:
    """Return an executor for the scheduler at this address or, without an address, `local` itself."""
    if not address:
        return local
    if not find_spec("distributed"):
        raise GraphDBError("--cluster needs Dask; run `pip install '.[cluster]'` in graphdb's folder.")
    from graphdb.cluster.executor import ClusterExecutor

    executor = ClusterExecutor(address, local)
    if connect:
        executor.link()
    return executor
