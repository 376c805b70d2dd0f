"""Pickles work so that its large parts can travel apart, and once.

Each large buffer, and each graph, becomes a payload named by a hash of its content. A worker keeps an opened payload, so
whatever it derives from a graph serves all later tasks too.
"""

from __future__ import annotations

import hashlib
import io
import pickle
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from graphdb.graph import Graph

_SMALLEST = 16_384  # bytes: less than this goes with every task


class Packed(NamedTuple):
    """A pickle, and the keys of the buffers that were left out of it."""

    head: bytes
    buffers: tuple[str, ...]


class Payload:
    """A large buffer or a packed graph, which is sent to a worker once. Its key is a hash of its content."""

    def __init__(self, key: str, content: Any) -> None:
        self.key = key
        self.content = content
        self._opened: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Payload, (self.key, self.content)

    def __sizeof__(self) -> int:
        return len(self.content.head if isinstance(self.content, Packed) else self.content)

    def open(self, payloads: Mapping[str, Payload]) -> Any:
        """Return the buffer or the graph. It is unpacked on first use, and then kept."""
        with self._lock:
            if self._opened is None and isinstance(self.content, Packed):
                self._opened = unpack(self.content, payloads)
            elif self._opened is None:
                # Off the network a buffer may be unaligned or read-only, and numba would compile anew for that.
                self._opened = self.content = self.content.copy()
        return self._opened


def pack(value: Any, payloads: dict[str, Payload], graphs_apart: bool = True) -> Packed:
    """Pickle a value, and add the payloads that it needs to `payloads`."""
    file = io.BytesIO()
    buffers = []

    def add(content: Any, hashed: Any) -> str:
        key = hashlib.sha256(hashed).hexdigest()
        payloads.setdefault(key, Payload(key, content))
        return key

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        raw = buffer.raw()
        if raw.nbytes >= _SMALLEST:
            buffers.append(add(np.frombuffer(raw, np.uint8), raw))
        return raw.nbytes < _SMALLEST

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> str | None:
            if not isinstance(item, Graph) or (item is value and not graphs_apart):
                return None
            graph = pack(item, payloads, graphs_apart=False)
            return add(graph, graph.head + "".join(graph.buffers).encode())

    Packer(file, 5, buffer_callback=stays_inside).dump(value)
    return Packed(file.getvalue(), tuple(buffers))


def unpack(packed: Packed, payloads: Mapping[str, Payload]) -> Any:
    """Rebuild a value that `pack` pickled, and take its large parts from `payloads`."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: str) -> Any:
            return payloads[key].open(payloads)

    return Unpacker(io.BytesIO(packed.head), buffers=[payloads[key].open(payloads) for key in packed.buffers]).load()
