"""Built graphs, kept between runs: in memory, and in files beside the database."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import duckdb

from graphdb.runtime.version import VERSION
from graphdb.storage.cache_folder import CacheFolder
from graphdb.storage.checksums import digest

if TYPE_CHECKING:
    from graphdb.graph import Graph, Records

Built = TypeVar("Built", "Graph", "Records")

CAPACITY = 20_000_000
"""Nodes plus edges of all cached graphs. The latest graph stays whatever its size."""

LEAST_ROWS_FOR_FILES = 10_000
"""A graph with fewer rows of edges is built about as fast as it is opened."""


_LAYOUT = 2  # raise it when the files, or the way in which graphs are built, change

Key = tuple[Any, ...]
"""A graph's name, then all that tells its built forms apart."""


class GraphCache:
    """The built graphs of one database, of which those used longest ago leave memory first."""

    def __init__(self, capacity: int = CAPACITY, folder: CacheFolder | None = None) -> None:
        self.capacity = capacity
        self.folder = folder
        self.builds = 0
        """Counts the graphs that had to be read from their tables."""
        self._entries: OrderedDict[Key, tuple[str, Any]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Key, fingerprint: str, build: Callable[[], Built], in_files: bool = False) -> Built:
        """Return the graph that was built for this key and fingerprint, or build it.

        With `in_files`, other processes share it.
        """
        with self._lock:
            entry = self._entries.pop(key, None)
            if entry and entry[0] == fingerprint:
                self._entries[key] = entry
                return entry[1]
            self._evict(keep=0)
        del entry  # stale and oversized graphs go before the next is built
        graph = self._through_files(key, fingerprint, build) if in_files else self._built(build)
        with self._lock:
            self._entries[key] = (fingerprint, graph)
            self._evict(keep=1)
        return graph

    def clear(self) -> None:
        """Free the memory. The files stay."""
        with self._lock:
            self._entries.clear()

    def remove_graph(self, name: str) -> None:
        """Remove every built form of a graph, from memory and from the folder."""
        with self._lock:
            for key in [key for key in self._entries if key[0].lower() == name.lower()]:
                del self._entries[key]
        if self.folder:
            self.folder.remove_graph(name)

    def trim(self) -> None:
        """Bring the folder within its size."""
        if self.folder:
            self.folder.trim()

    def _built(self, build: Callable[[], Built]) -> Built:
        graph = build()
        with self._lock:
            self.builds += 1
        return graph

    def _through_files(self, key: Key, fingerprint: str, build: Callable[[], Built]) -> Built:
        from graphdb.graph.files import GraphFiles
        from graphdb.graph.stored import read_graph, save_graph

        if not self.folder or not self.folder.make():
            return self._built(build)
        content = digest(_LAYOUT, VERSION, duckdb.__version__, key, fingerprint)
        files = GraphFiles(self.folder.stem(*key), content, 0 if self.folder.read_only else self.folder.most_bytes)
        if (stored := read_graph(files)) is not None:
            return cast(Built, stored)
        save_graph(graph := self._built(build), files)
        return graph

    def _evict(self, keep: int) -> None:
        size = sum(kept.n + kept.m for _, kept in self._entries.values())
        while size > self.capacity and len(self._entries) > keep:
            _, (_, oldest) = self._entries.popitem(last=False)
            size -= oldest.n + oldest.m
