"""A client's socket, cut into messages. No wait is without a limit."""

from __future__ import annotations

import select
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress

from graphdb.server.gate import MAX_REQUEST_MB
from graphdb.server.postgres.messages import CLIENT_KINDS
from graphdb.server.postgres.sqlstate import PROTOCOL, FatalError, malformed

_POLL_SECONDS = 0.25
_PIECE = 2**18
_MOST_BEFORE_LOGIN = 10_000
_HUNG_UP = getattr(select, "POLLRDHUP", 0) | select.POLLHUP | select.POLLERR


class Channel:
    """Reads whole messages from a client's socket, and buffers those sent to it."""

    def __init__(self, connection: socket.socket, stall_seconds: float) -> None:
        self.socket = connection
        self.stall_seconds = stall_seconds
        self.check: Callable[[], None] = lambda: None
        """Called during a wait, and raises if the connection is to end."""
        self.on_traffic: Callable[[], None] = lambda: None
        """Called whenever bytes move, so that a long message or answer does not count as idle time."""
        self._received = bytearray()
        self._unsent = bytearray()
        self._is_cut_short = False
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connection.settimeout(_POLL_SECONDS)

    @property
    def is_encrypted(self) -> bool:
        """Whether the connection uses TLS."""
        return isinstance(self.socket, ssl.SSLSocket)

    @property
    def peer(self) -> str | None:
        """The client's IP address, or None if it has gone."""
        with suppress(OSError):
            return str(self.socket.getpeername()[0])
        return None

    def encrypt(self, context: ssl.SSLContext) -> None:
        """Accept the client's request for TLS, and do the handshake."""
        if self._received:  # anybody on the way could have put it there
            raise malformed("plain text after asking for TLS")
        self.send(b"S")
        self.flush()
        self.socket = secure = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        while True:
            self.check()
            with suppress(TimeoutError):
                return secure.do_handshake()

    def read_before_login(self, kind: bytes = b"") -> bytes:
        """Read a short message of this kind, and return its body. A connection's first messages have no kind."""
        self._fill(len(kind) + 4)
        if not self._received.startswith(kind):
            raise malformed("something else than a password")
        return self._body(len(kind), _MOST_BEFORE_LOGIN)

    def next_kind(self) -> bytes:
        """Wait for the next message, and return its kind without consuming it."""
        self._fill(1)
        return bytes(self._received[:1])

    def read(self) -> tuple[bytes, bytes]:
        """Wait for the next message, and return its kind and its body."""
        if (kind := self.next_kind()) not in CLIENT_KINDS:
            raise malformed("a message of an unknown kind")
        self._fill(5)
        return kind, self._body(1, MAX_REQUEST_MB * 2**20)

    def has_arrived(self, kind: bytes, start: bytes) -> bool:
        """Tell whether the next message has arrived already, is of this kind, and has a body that begins with `start`."""
        return self._received.startswith(kind) and self._received.startswith(start, 5)

    def _body(self, at: int, most: int) -> bytes:
        """Consume a message whose length stands at offset `at`, and return its body."""
        size = int.from_bytes(self._received[at : at + 4])
        if not 4 <= size <= most:
            raise FatalError(
                PROTOCOL, f"A message of {size:,} bytes is outside the limit of {most:,}; send less at once."
            )
        self._fill(at + size)
        body = bytes(self._received[at + 4 : at + size])
        del self._received[: at + size]
        return body

    def _fill(self, size: int) -> None:
        """Receive until at least `size` bytes are buffered."""
        since = time.monotonic()
        while len(self._received) < size:
            self.flush()
            self.check()
            try:
                piece = self.socket.recv(_PIECE)
            except TimeoutError:
                if self._received:
                    self._check_stall(since)
                continue
            if not piece:
                raise ConnectionResetError
            self._received += piece
            since = time.monotonic()
            self.on_traffic()

    def _check_stall(self, since: float) -> None:
        if time.monotonic() - since > self.stall_seconds:
            raise FatalError(
                "08006",
                f"A message stalled for {self.stall_seconds:g} seconds; connect again, or raise --max-idle-seconds.",
            )

    def send(self, data: bytes | memoryview) -> None:
        """Buffer the data, and write it out once much has gathered."""
        if len(data) > _PIECE:
            self.flush()
            self._write(data)
            return
        self._unsent += data
        if len(self._unsent) > _PIECE:
            self.flush()

    def flush(self) -> None:
        """Write out all that is buffered."""
        if self._unsent:
            data = self._unsent
            self._unsent = bytearray()
            self._write(data)

    def _write(self, data: bytes | bytearray | memoryview) -> None:
        rest = memoryview(data)
        since = time.monotonic()
        self._is_cut_short = True
        while rest:
            try:
                rest = rest[self.socket.send(rest[: 4 * _PIECE]) :]
            except TimeoutError:
                self.check()
                self._check_stall(since)
            else:
                since = time.monotonic()
                self.on_traffic()
        self._is_cut_short = False

    def has_hung_up(self) -> bool:
        """Tell whether the client has gone. Another thread calls this while the connection's own is busy."""
        with suppress(OSError, ValueError):
            poll = select.poll()
            poll.register(self.socket, _HUNG_UP)
            return bool(poll.poll(0))
        return True

    def hang_up(self) -> None:
        """Shut the socket down from another thread. The connection's own thread then finds it closed."""
        with suppress(OSError):
            socket.socket.shutdown(self.socket, socket.SHUT_RDWR)

    def close(self, last_words: bytes = b"") -> None:
        """Send `last_words`, unless an earlier message was cut short, and close the socket."""
        with suppress(OSError), self.socket:
            if last_words and not self._is_cut_short:
                self.socket.sendall(self._unsent + last_words)
                self.socket.shutdown(socket.SHUT_WR)
                self.socket.recv(_PIECE)  # closing on unread bytes would reset the connection, and lose the words
            elif isinstance(self.socket, ssl.SSLSocket) and self.socket.version() and not self._is_cut_short:
                self.socket.unwrap()  # or a client that waits for the end, as after a cancel, takes it for a fault
