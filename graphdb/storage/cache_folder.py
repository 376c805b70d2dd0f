"""The folder beside a database that holds its built graphs. All in it can be made again, so no failure here is an error."""

from __future__ import annotations

import json
import math
import os
import shutil
import stat
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from graphdb.runtime.errors import UsageError
from graphdb.storage.checksums import digest

DEFAULT_MB = 16_384
_STATE = "state"
_ABANDONED_SECONDS = 3600


class CacheFolder:
    """The folder of one database's built graphs, which may hold up to `most_bytes`."""

    def __init__(self, database: str, most_bytes: float, read_only: bool = False) -> None:
        self.read_only = read_only
        self.most_bytes = most_bytes
        # Its files are trusted as code is, so users who share a database do not share a folder.
        owner = os.stat(database).st_uid
        self.path = f"{database}.cache" if owner == os.geteuid() else f"{database}.cache-{os.geteuid()}"
        self._trimmed_at: int | None = None

    @property
    def is_usable(self) -> bool:
        """Whether the folder exists, and no other user can reach it."""
        try:
            status = os.lstat(self.path)
        except OSError:
            return False
        is_private = status.st_uid == os.geteuid() and not status.st_mode & 0o077
        return bool(self.most_bytes) and stat.S_ISDIR(status.st_mode) and is_private

    def make(self) -> bool:
        """Make the folder if that is allowed, and return whether it can be used."""
        if self.most_bytes and not self.read_only:
            with suppress(OSError):
                os.mkdir(self.path, 0o700)
        return self.is_usable

    def stem(self, graph: str, *view: object) -> str:
        """Return the path, without an ending, of the files for one view of a graph."""
        return os.path.join(self.path, f"{digest(graph.lower())[:16]}-{digest(*view)}")

    def remove_graph(self, graph: str) -> None:
        """Remove the files of every view of a graph."""
        self._remove(entry for entry in self._entries() if entry.name.startswith(digest(graph.lower())[:16]))

    def keep_graphs(self, graphs: Iterable[str]) -> None:
        """Remove the files of all graphs but these, since another program may have dropped some."""
        kept = (*(digest(graph.lower())[:16] for graph in graphs), _STATE)
        self._remove(entry for entry in self._entries() if not entry.name.startswith(kept))

    def clear(self) -> None:
        """Remove the folder with all that is in it."""
        if self.is_usable:
            shutil.rmtree(self.path, ignore_errors=True)

    def trim(self) -> None:
        """Remove the files that were used longest ago until the folder is within its size."""
        with suppress(OSError):
            if (changed_at := os.stat(self.path).st_mtime_ns) == self._trimmed_at:
                return
            self._trimmed_at = changed_at if time.time_ns() - changed_at > 10**9 else None
            total = 0
            surplus = []
            for entry in sorted(self._entries(), key=lambda entry: -entry.stat().st_mtime_ns):
                is_left = (
                    entry.name.endswith(".unfinished") and time.time() - entry.stat().st_mtime > _ABANDONED_SECONDS
                )
                if is_left or total + entry.stat().st_size > self.most_bytes:
                    surplus.append(entry)
                else:
                    total += entry.stat().st_size
            self._remove(surplus)

    def read_state(self) -> Any:
        """Return what `write_state` stored, or None if that is missing or damaged."""
        with suppress(OSError, ValueError):
            if self.is_usable:
                with open(os.path.join(self.path, _STATE), "rb") as file:
                    checksum, _, content = file.read().partition(b"\n")
                return json.loads(content) if int(checksum) == zlib.crc32(content) else None
        return None

    def write_state(self, state: Any) -> None:
        """Store JSON for the next program.

        Only the holder of the database's lock may; a checksum tells if it was cut off.
        """
        content = json.dumps(state).encode()
        with suppress(OSError):
            if self.is_usable:
                with open(os.path.join(self.path, _STATE), "wb", opener=_private) as file:
                    file.write(b"%d\n%s" % (zlib.crc32(content), content))

    def _entries(self) -> list[os.DirEntry[str]]:
        with suppress(OSError):
            if self.is_usable:
                with os.scandir(self.path) as entries:
                    return [*entries]
        return []

    def _remove(self, entries: Iterable[os.DirEntry[str]]) -> None:
        for entry in entries:
            with suppress(OSError):
                os.remove(entry.path)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def size_limit() -> float:
    """Return the most bytes that the folder may hold, from $GRAPHDB_CACHE_MB."""
    text = os.environ.get("GRAPHDB_CACHE_MB") or str(DEFAULT_MB)
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text) * 2**20
    raise UsageError(f"GRAPHDB_CACHE_MB must be a number of 0 or more, not {text!r}; correct it, or unset it.")
