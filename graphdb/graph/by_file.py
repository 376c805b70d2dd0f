"""Pickles work for another process on this machine, with the place of a stored graph instead of its arrays."""

from __future__ import annotations

import io
import pickle
from typing import Any

from graphdb.graph.files import GraphFiles
from graphdb.graph.lists import Network
from graphdb.graph.stored import map_graph


class FileGone(Exception):
    """The file was deleted, replaced or damaged on the way; send the graph itself."""


class _Packer(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        files = item.memo.get("files") if isinstance(item, Network) else None
        return (_open_graph, (files,)) if files else NotImplemented


def dumps(work: Any) -> bytes:
    file = io.BytesIO()
    _Packer(file, 5).dump(work)
    return file.getvalue()


def _open_graph(files: GraphFiles) -> Network:
    if (graph := map_graph(files)) is None:
        raise FileGone
    return graph
