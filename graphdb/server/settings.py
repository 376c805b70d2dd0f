"""The server's limits. This one table gives the flags of `serve` and their help."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

from graphdb.session.bounds import Bounds


def _limit(default: float, help: str) -> float:
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True)
class Limits:
    """The limits that a server sets on its clients. Each field is a flag of `graphdb serve`."""

    max_upload_mb: float = _limit(2048, "The size of one uploaded file.")
    max_query_seconds: float = _limit(120, "The time that a script of SQL may take, apart from its procedures.")
    max_rows: float = _limit(10_000_000, "The rows of one answer.")
    query_memory_mb: float = _limit(
        0, "DuckDB's memory for all queries, and the size of one answer. 0: 40% of the machine's."
    )
    run_memory_mb: float = _limit(0, "The memory of one procedure's worker. 0: 40% of the machine's.")
    max_requests: float = _limit(100, "Queries, runs and ingests that may be under way or waiting.")
    workers: float = _limit(2, "Procedures that run at once.")
    max_statement_kb: float = _limit(1024, "The length of one SQL statement.")
    max_unpacked_mb: float = _limit(0, "What one packed file may unpack to. 0: ten times --max-upload-mb.")
    max_idle_seconds: float = _limit(60, "How long an open transaction may wait for its client's next request.")
    max_sessions: float = _limit(100, "Clients' transactions, and sets of temporary tables, held at once.")
    keep_history_days: float = _limit(0, "Forget runs and job attempts that ended longer ago. 0: keep all.")

    def bounds(self) -> Bounds:
        """Return the limits that sessions enforce, in seconds, characters and bytes."""
        return Bounds(
            query_seconds=self.max_query_seconds,
            statement_characters=self.max_statement_kb * 1024,
            gathered_bytes=megabytes_or_share(self.query_memory_mb),
            unpacked_bytes=(self.max_unpacked_mb or 10 * self.max_upload_mb) * 2**20,
            conflict_seconds=self.max_idle_seconds + 10,
        )


@functools.cache
def megabytes_or_share(megabytes: float) -> int:
    """Return these megabytes in bytes or, for 0, 40% of the machine's memory."""
    import psutil

    return int(megabytes * 2**20 or 0.4 * psutil.virtual_memory().total)
