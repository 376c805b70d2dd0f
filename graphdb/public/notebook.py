"""Progress bars under a notebook's cell, for work that was given no monitor."""

from __future__ import annotations

import html
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from graphdb.runtime.progress import Monitor

_FIRST_SECONDS = 1.0
_NEXT_SECONDS = 0.2


class NotebookMonitor(Monitor):
    """Draws progress bars under the cell, once the work has taken a second."""

    def __init__(self) -> None:
        super().__init__()
        self._steps: dict[str, tuple[int, int]] = {}
        self._due = time.monotonic() + _FIRST_SECONDS
        self._display: Any = None
        self._lock = threading.Lock()

    def progress(self, label: str, done: int, total: int) -> None:
        """Record the progress, and redraw the bars at most five times a second."""
        with self._lock:
            self._steps[label] = (done, total)
            if time.monotonic() >= self._due:
                self._due = time.monotonic() + _NEXT_SECONDS
                self._show()

    def clear(self) -> None:
        """Remove the bars, and draw no more."""
        with self._lock:
            self._steps = {}
            self._due = float("inf")
            if self._display:
                self._show()

    def _show(self) -> None:
        from IPython.display import display

        bars = "".join(
            f'<div><progress value="{done}" max="{total}"></progress> {html.escape(label)}</div>'
            for label, (done, total) in self._steps.items()
            if done < total
        )
        if self._display:
            self._display.update({"text/html": bars}, raw=True)
        else:
            self._display = display({"text/html": bars}, raw=True, display_id=True)


@contextmanager
def or_default(monitor: Monitor | None) -> Iterator[Monitor]:
    """Yield the given monitor. Without one, yield progress bars in a notebook, and a silent monitor elsewhere."""
    if monitor or not is_in_notebook():
        yield monitor or Monitor()
        return
    bars = NotebookMonitor()
    try:
        yield bars
    finally:
        bars.clear()


def is_in_notebook() -> bool:
    """Tell whether this process is a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
