"""Where one built graph, and the lists derived from it, are kept on disk."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from graphdb.graph.array_files import read_arrays, write_arrays

_LISTS = {(True, False): "out", (False, True): "in", (True, True): "both"}


class GraphFiles(NamedTuple):
    stem: str
    key: str
    """Names the content. A file with another key is out of date, and is written over."""
    most_bytes: float

    @property
    def path(self) -> str:
        return f"{self.stem}.graph"

    def lists(self, directions: tuple[bool, bool], build: Callable[[], Sequence[Any]]) -> Sequence[Any]:
        path = f"{self.stem}.{_LISTS[directions]}"
        if found := read_arrays(path, self.key):
            return [*found[1].values()]
        built = build()
        if os.path.exists(self.path):  # or the graph has been dropped meanwhile
            write_arrays(path, self.key, None, {str(i): array for i, array in enumerate(built)}, self.most_bytes)
        return built

    def remove(self) -> None:
        for ending in ("graph", *_LISTS.values()):
            with suppress(OSError):
                os.remove(f"{self.stem}.{ending}")
