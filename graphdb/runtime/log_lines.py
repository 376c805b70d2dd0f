"""The log as lines of text or JSON on standard error, for the commands that run unattended."""

from __future__ import annotations

import enum
import json
import logging
import os
import queue
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

MOST_WAITING_LINES = 10_000
_SECRETS = (
    (re.compile(r"gdb_[\w-]{30,}"), "gdb_…"),
    # An address may hold a password before its host, and a key after it.
    (re.compile(r"\b([a-zA-Z][\w+]{1,20}://)(?:[^\s/@]*@)?([^\s/?#'\"]*)[^\s'\"]*"), r"\1\2"),
)
_PLAIN = re.compile(r"[\w.,:/@+-]+")


class LogFormat(enum.StrEnum):
    """The forms in which the log's lines can be written."""

    text = "text"
    json = "json"


class LogLevel(enum.StrEnum):
    """The levels from which events can be logged."""

    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def without_secrets(text: str) -> str:
    """Return the text without tokens, and with each URL cut down to its scheme and host."""
    if "gdb_" not in text and "://" not in text:
        return text
    for pattern, replacement in _SECRETS:
        text = pattern.sub(replacement, text)
    return text


class LineFormatter(logging.Formatter):
    """Formats each record as exactly one line, whatever a user's text holds."""

    def __init__(self, format: LogFormat) -> None:
        super().__init__()
        self.is_json = format == LogFormat.json

    def format(self, record: logging.LogRecord) -> str:
        """Return the record as a line of text or JSON, without secrets."""
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        event = getattr(record, "event", record.name)
        message = without_secrets(record.getMessage())
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        fields = {name: without_secrets(one) if isinstance(one, str) else one for name, one in fields.items()}
        if self.is_json:
            head = {"time": time, "level": record.levelname.lower(), "event": event, "message": message}
            return json.dumps(head | fields, default=str)
        pairs = (f"{name}={_as_word(value)}" for name, value in fields.items())
        return " ".join([time, record.levelname, f"{event}:", _on_one_line(message), *pairs])


def _as_word(value: Any) -> str:
    text = str(value)
    return text if _PLAIN.fullmatch(text) else _on_one_line(json.dumps(text, ensure_ascii=False))


def _on_one_line(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


class LineWriter(logging.Handler):
    """Writes on a thread of its own, so that a full disk or a reader that has stalled never holds up the work.

    Lines that cannot be written are counted, and the count is the first thing written afterwards.
    """

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._lines = queue.SimpleQueue[str | None]()
        self._dropped = 0
        self._thread = threading.Thread(target=self._keep_writing, daemon=True, name="graphdb-log")
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        """Queue the record's line, or count it as lost if too many are waiting."""
        try:
            if self._lines.qsize() < MOST_WAITING_LINES:
                self._lines.put(self.format(record))
            else:
                self._dropped += 1
        except Exception:
            self.handleError(record)

    def close(self) -> None:
        """Wait up to two seconds for the queued lines to be written, and close the handler."""
        self._lines.put(None)
        self._thread.join(2)
        super().close()

    def _keep_writing(self) -> None:
        failed = reported = 0
        while (line := self._lines.get()) is not None:
            lost = failed + self._dropped - reported
            failed += 1
            with suppress(OSError):
                if lost:
                    message = f"{lost:,} lines of this log could not be written, and are lost."
                    self._write(self.format(logging.LogRecord("graphdb", logging.ERROR, "", 0, message, (), None)))
                    reported += lost
                self._write(line)
                failed -= 1

    def _write(self, line: str) -> None:
        rest = f"{line}\n".encode(errors="backslashreplace")
        while rest:
            rest = rest[os.write(self._descriptor, rest) :]


@contextmanager
def logging_to_stderr(format: LogFormat, level: LogLevel = LogLevel.info) -> Iterator[None]:
    """During the block, write graphdb's events from this level up, and the libraries' warnings, to standard error."""
    writer = LineWriter(2)
    logger = logging.getLogger("graphdb")
    writer.setFormatter(LineFormatter(format))
    writer.setLevel(level.upper())
    earlier_level = logger.level
    logger.setLevel(level.upper())
    logging.root.addHandler(writer)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.root.removeHandler(writer)
        logger.setLevel(earlier_level)
        writer.close()
