"""Pickles work for another process on this machine, with the place of a stored graph instead of its arrays."""

from __future__ import annotations

import io
import os
import pickle
from typing import Any

from graphdb.graph.files import GraphFiles
from graphdb.graph.lists import Adjacency, Network
from graphdb.graph.stored import read_graph


class FileGone(Exception):
    """The file was deleted, replaced or damaged on the way; send the graph itself."""


class _Packer(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        files = item.memo.get("files") if isinstance(item, Network) else None
        return (_open_graph, (files,)) if files else NotImplemented


class _LastGraph:
    """The graph that this process read last, which spares the next run on it the reading."""

    def __init__(self) -> None:
        self.graph: Network | None = None
        self.is_wanted = False


_last = _LastGraph()


def dumps(work: Any) -> bytes:
    """Pickle work, with each stored graph as the place of its files."""
    file = io.BytesIO()
    _Packer(file, 5).dump(work)
    return file.getvalue()


def loads(request: bytes) -> Any:
    """Unpickle work, and let go of the last graph unless the work uses it."""
    _last.is_wanted = False
    work = pickle.loads(request)
    if not _last.is_wanted:
        _last.graph = None
    return work


def trim_last_graph(most_bytes: float) -> None:
    """After a run, keep only the graph and its neighbour lists, and nothing if they take over `most_bytes`."""
    graph = _last.graph
    if graph is None:
        return
    files = graph.memo["files"]
    lists = {key: one for key, one in graph.memo.copy().items() if isinstance(one, Adjacency)}
    graph.memo.clear()
    graph.memo.update(lists, files=files)
    try:
        size = os.path.getsize(files.path) + sum(array.nbytes for one in lists.values() for array in one)
    except OSError:  # the graph has been dropped
        _last.graph = None
        return
    if size > most_bytes:
        _last.graph = None


def _open_graph(files: GraphFiles) -> Network:
    if _last.graph is None or _last.graph.memo["files"] != files:
        _last.graph = None  # so that the two are not in memory together
        _last.graph = read_graph(files)
    if _last.graph is None:
        raise FileGone
    _last.is_wanted = True
    return _last.graph
