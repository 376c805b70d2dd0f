"""Accepts connections, logs them in, and gives each a thread."""

from __future__ import annotations

import itertools
import logging
import secrets
import socket
import ssl
import struct
import threading
import time
from contextlib import ExitStack, closing

from graphdb.runtime.errors import BusyError, GraphDBError, SessionEndedError
from graphdb.runtime.events import acting_as, log_error, log_event
from graphdb.server.gate import Admission
from graphdb.server.postgres import messages
from graphdb.server.postgres.catalog import SideCatalog
from graphdb.server.postgres.channel import Channel
from graphdb.server.postgres.client import Client
from graphdb.server.postgres.connection import Connection
from graphdb.server.postgres.messages import Fields
from graphdb.server.postgres.sqlstate import UNSUPPORTED, FatalError, malformed
from graphdb.server.tasks import Tasks

LOGIN_SECONDS = 10
MOST_LOGINS = 200
_TICK = 0.2
_CANCEL = 80877102
_WANTS_TLS = 80877103
_WANTS_GSSAPI = 80877104
_ASKS_FOR_PASSWORD, _ADMITTED = (messages.message(b"R", code.to_bytes(4)) for code in (3, 0))


class Listener:
    """Serves the PostgreSQL port. It starts accepting connections as soon as it is made."""

    def __init__(
        self, server: socket.socket, tasks: Tasks, admission: Admission, tls: ssl.SSLContext | None, demands_tls: bool
    ) -> None:
        self.server = server
        self.tasks = tasks
        self.admission = admission
        self.tls = tls
        self.demands_tls = demands_tls
        self.catalog = SideCatalog()
        self._logging_in: dict[Channel, None] = {}  # oldest first
        self._clients: dict[bytes, Client] = {}  # by the key that cancels
        self._processes = itertools.count(1)
        self._threads: list[threading.Thread] = []
        self._accepting = threading.Thread(target=self._accept, daemon=True, name="graphdb-postgres")
        self._accepting.start()

    def close(self) -> None:
        """Stop accepting, and wait up to ten seconds for the connections to end."""
        self.tasks.stopping.set()
        self._accepting.join()
        deadline = time.monotonic() + 10
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))
        self.catalog.close()

    def _accept(self) -> None:
        """Accept connections until the server stops. In between, cancel the work of clients that have hung up."""
        self.server.settimeout(_TICK)
        while not self.tasks.stopping.is_set():
            try:
                self._welcome(self.server.accept()[0])
            except TimeoutError:
                pass
            except (OSError, RuntimeError) as error:  # out of handles or threads, for now
                logging.getLogger("graphdb").warning("A PostgreSQL connection could not be accepted: %s", error)
                time.sleep(_TICK)
            for client in [*self._clients.values()]:
                if client.task and client.channel.has_hung_up():
                    client.cancel()

    def _welcome(self, connection: socket.socket) -> None:
        channel = Channel(connection, self.tasks.limits.max_idle_seconds)
        # The oldest gives way, so that those who stall cannot keep out those who log in at once.
        for oldest in [*self._logging_in][: 1 - MOST_LOGINS]:
            self._logging_in.pop(oldest, None)
            oldest.hang_up()
        self._logging_in[channel] = None
        thread = threading.Thread(target=self._serve, args=(channel,), daemon=True, name="graphdb-postgres-client")
        thread.start()
        self._threads = [*(one for one in self._threads if one.is_alive()), thread]

    def _serve(self, channel: Channel) -> None:
        with acting_as(client=channel.peer):
            channel.close(self._last_words(channel))

    def _last_words(self, channel: Channel) -> bytes:
        """Serve the connection to its end, and return the error message to close it with, if any."""
        last_words = b""
        try:
            with ExitStack() as stack:
                stack.callback(self._logging_in.pop, channel, None)
                if client := self._log_in(channel):
                    stack.enter_context(closing(client))
                    self._logging_in.pop(channel, None)
                    stack.enter_context(acting_as(token=client.name))
                    log_event("request", "postgres login", status="succeeded")
                    self._converse(client)
        except OSError:
            pass  # the client has gone, or its TLS is broken
        except SessionEndedError:
            last_words = messages.error_response(self._why_ended(), "FATAL")
        except GraphDBError as error:
            log_error(error, during="postgres")
            last_words = messages.error_response(error, "FATAL")
        except Exception:
            logging.getLogger("graphdb").exception("A PostgreSQL connection failed.")
            failure = FatalError(
                "XX000", "The connection failed, and is rolled back; connect again, and see the server's log."
            )
            last_words = messages.error_response(failure, "FATAL")
        return last_words

    def _why_ended(self) -> FatalError:
        if self.tasks.stopping.is_set():
            return FatalError("57P01", "The server is stopping, and has rolled back; connect again once it is back.")
        return FatalError(
            "25P03",
            f"The connection was idle for {self.tasks.limits.max_idle_seconds:g} seconds in a transaction, which is rolled "
            "back, or for an hour outside one; connect again, and use autocommit or raise --max-idle-seconds.",
        )

    def _converse(self, client: Client) -> None:
        process = next(self._processes) % 2**31
        key = process.to_bytes(4) + secrets.token_bytes(4)
        client.channel.check = client.check_session
        client.channel.on_traffic = client.keep_alive
        client.channel.send(_ADMITTED + messages.message(b"K", key))
        self._clients[key] = client
        try:
            with closing(Connection(client, self.catalog, process)) as connection:
                connection.converse()
        finally:
            del self._clients[key]

    def _log_in(self, channel: Channel) -> Client | None:
        """Log a client in. Return None for a connection that only cancels another's work."""
        seconds = min(LOGIN_SECONDS, max(self.tasks.limits.max_idle_seconds, 1))
        deadline = time.monotonic() + seconds

        def check() -> None:
            if time.monotonic() > deadline or self.tasks.stopping.is_set():
                raise FatalError("57014", f"The login was not done within {seconds:g} seconds; connect again.")

        channel.check = check
        if (startup := self._negotiate(channel)) is None:
            return None
        if self.demands_tls and not channel.is_encrypted:
            raise FatalError("28000", "This server demands TLS; connect with sslmode=require, or verify-full.")
        channel.send(_ASKS_FOR_PASSWORD)
        token = Fields(channel.read_before_login(b"p")).text().strip()
        try:
            return Client(channel, self.tasks, self.admission, token, startup)
        except BusyError as error:
            raise FatalError("53300", str(error)) from None

    def _negotiate(self, channel: Channel) -> dict[str, str] | None:
        """Answer requests for encryption, and return the startup options.

        For a cancel request, carry it out and return None.
        """
        asked = set()
        while (code := (fields := Fields(channel.read_before_login())).number(4)) in (_WANTS_TLS, _WANTS_GSSAPI):
            if code in asked:
                raise malformed("the same request twice")
            asked.add(code)
            if code == _WANTS_TLS and self.tls:
                channel.encrypt(self.tls)
            else:
                channel.send(b"N")
        if code == _CANCEL:
            if client := self._clients.get(fields.take(8)):
                client.cancel()
            return None
        if code >> 16 != 3:
            raise FatalError(
                UNSUPPORTED, f"This server speaks protocol 3.0, not {code >> 16}.{code & 0xFFFF}; use another client."
            )
        startup = messages.read_startup(fields)
        unknown = [name for name in startup if name.startswith("_pq_.")]
        if code & 0xFFFF or unknown:
            channel.send(messages.message(b"v", struct.pack("!II", 3 << 16, len(unknown)) + messages.strings(*unknown)))
        return startup
