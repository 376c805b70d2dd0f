"""A PostgreSQL client of bare messages, for what no real client would send."""

import socket
import struct


def message(kind, body=b""):
    return kind + struct.pack("!I", len(body) + 4) + body


def startup(version=3 << 16, options=b"user\0analyst\0"):
    return message(b"", struct.pack("!I", version) + options + b"\0")


def query(text):
    return message(b"Q", text.encode() + b"\0")


def parse(text, name=b""):
    return message(b"P", name + b"\0" + text.encode() + b"\0\0\0")


def bind(*values, portal=b"", statement=b""):
    given = b"".join(struct.pack("!I", len(value)) + value for value in values)
    return message(b"B", portal + b"\0" + statement + b"\0\0\0" + struct.pack("!H", len(values)) + given + b"\0\0")


def execute(most_rows=0, portal=b""):
    return message(b"E", portal + b"\0" + struct.pack("!I", most_rows))


SYNC = message(b"S")
FLUSH = message(b"H")


class Wire:
    def __init__(self, server, log_in=True):
        self.socket = socket.create_connection(("127.0.0.1", server.postgres_port), timeout=60)
        self.file = self.socket.makefile("rb")
        if log_in:
            assert self.ask(startup(), until=b"R") == [(b"R", b"\0\0\0\3")]
            assert self.ask(message(b"p", server.token.encode() + b"\0"))[-1] == (b"Z", b"I")

    def ask(self, data, until=b"Z"):
        """The messages up to one of that kind, or up to the connection's end."""
        answers = []
        try:
            self.socket.sendall(data)
            while len(head := self.file.read(5)) == 5:
                answers.append((head[:1], self.file.read(int.from_bytes(head[1:]) - 4)))
                if head[:1] == until:
                    break
        except ConnectionError:
            pass
        return answers

    def kinds(self, data, until=b"Z"):
        return b"".join(kind for kind, _ in self.ask(data, until)).decode()

    def last_words(self, data=b""):
        """The code and the text of the error with which the server ends the connection."""
        kind, body = self.ask(data, until=None)[-1]
        fields = {field[:1]: field[1:].decode() for field in body.split(b"\0")}
        assert (kind, fields[b"S"]) == (b"E", "FATAL")
        return fields[b"C"], fields[b"M"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()
        self.socket.close()
