"""Following and cancelling work from Python."""

from graphdb.runtime.progress import Monitor, PieceMonitor, current_monitor

__all__ = ["Monitor", "PieceMonitor", "current_monitor"]
