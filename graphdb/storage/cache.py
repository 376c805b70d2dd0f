"""Graphs kept in memory between runs."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from graphdb.graph import Graph

CAPACITY = 20_000_000
"""Nodes plus edges of all cached graphs. The latest graph stays whatever its size."""


class GraphCache:
    def __init__(self, capacity: int = CAPACITY) -> None:
        self.capacity = capacity
        self.builds = 0
        self._entries: OrderedDict[Hashable, tuple[str, Graph]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, fingerprint: str, build: Callable[[], Graph]) -> Graph:
        with self._lock:
            entry = self._entries.pop(key, None)
            if entry and entry[0] == fingerprint:
                self._entries[key] = entry
                return entry[1]
            self._evict(keep=0)
        del entry  # stale and oversized graphs go before the next is built
        graph = build()
        with self._lock:
            self.builds += 1
            self._entries[key] = (fingerprint, graph)
            self._evict(keep=1)
        return graph

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()

    def _evict(self, keep: int) -> None:
        size = sum(kept.n + kept.m for _, kept in self._entries.values())
        while size > self.capacity and len(self._entries) > keep:
            _, (_, oldest) = self._entries.popitem(last=False)
            size -= oldest.n + oldest.m
