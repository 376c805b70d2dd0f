"""The order of messages, and those that no client should send."""

import random
import socket
import struct
from contextlib import ExitStack, suppress

import pytest

from graphdb.errors import GraphDBError
from graphdb.server.postgres import messages
from graphdb.server.postgres.decoding import parameter
from graphdb.server.postgres.listener import MOST_LOGINS
from graphdb.server.postgres.types import BY_OID
from wire import FLUSH, SYNC, Wire, bind, execute, message, parse, query, startup

SAMPLES = [
    query("SELECT 1; SHOW TimeZone"),
    query("BEGIN READ ONLY; SAVEPOINT a; DECLARE c CURSOR FOR SELECT 1; FETCH 1 FROM c; ROLLBACK"),
    query("COPY (SELECT 1) TO STDOUT (FORMAT csv, DELIMITER ';')"),
    parse("SELECT $1::INTEGER + 1"),
    bind(b"41"),
    message(b"D", b"S\0"),
    message(b"D", b"P\0"),
    execute(1),
    message(b"C", b"P\0"),
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, len(data))
        data[at : at + rng.randint(0, 2)] = rng.choice([b"", b"\0", b"\xff\xff", b"'", b"(", rng.randbytes(2)])
    return bytes(data)


def test_execute_gives_as_many_rows_as_it_is_asked_for(server):
    with Wire(server) as wire:
        assert wire.kinds(parse("FROM range(5)") + bind() + execute(2) + FLUSH, until=b"s") == "12DDs"
        assert wire.kinds(execute(2) + execute(2) + SYNC) == "DDsDCZ"


def test_after_an_error_all_is_skipped_until_sync(server):
    with Wire(server) as wire:
        assert (
            wire.kinds(parse("FROM nowhere") + bind() + execute() + parse("SELECT 1") + bind() + execute() + SYNC)
            == "12EZ"
        )
        assert wire.kinds(query("-- nothing")) == "IZ"
        assert wire.kinds(parse("SELECT $1") + bind() + SYNC) == "1EZ"
        assert wire.kinds(message(b"Q", b"SELECT '\xff'\0")) == "EZ"


def test_a_newer_minor_version_is_negotiated_down(server):
    with Wire(server, log_in=False) as wire:
        assert wire.kinds(startup(3 << 16 | 2), until=b"R") == "vR"


@pytest.mark.parametrize(
    ("log_in", "data"),
    [
        (False, b"GET / HTTP/1.1\r\n\r\n"),
        (False, b"\0\0\0\0"),
        (False, startup(options=b"user")),
        (False, startup() + query("SELECT 1")),
        (False, startup() + b"p\x7f\xff\xff\xff"),
        (True, b"Q\x7f\xff\xff\xff"),
        (True, b"Q\0\0\0\3"),
        (True, message(b"?")),
        (True, message(b"Q", b"no end")),
        (True, message(b"B", b"\0\0\xff\xff")),
    ],
)
def test_a_malformed_message_ends_that_connection_alone(server, pg, log_in, data):
    with Wire(server, log_in) as wire:
        assert wire.last_words(data)[0] == "08P01"
    assert pg.execute("SELECT 1").fetchone() == (1,)


def test_those_who_stall_before_login_keep_nobody_out(server):
    with ExitStack() as stack:
        for _ in range(MOST_LOGINS + 20):
            stack.enter_context(Wire(server, log_in=False))
        with server.psycopg() as connection:
            assert connection.execute("SELECT 1").fetchone() == (1,)


def test_a_cancel_with_a_wrong_key_stops_nothing(server):
    with Wire(server) as wire, Wire(server, log_in=False) as other:
        process = int(wire.ask(query("SELECT pg_backend_pid()"))[1][1][6:])
        wire.socket.sendall(query("SELECT count(*) FROM range(1000000000)"))
        assert other.ask(message(b"", struct.pack("!III", 80877102, process, 0))) == []
        assert wire.kinds(b"") == "TDCZ"


def test_the_parser_reads_or_refuses_damaged_messages():
    rng = random.Random(1)
    outcomes = set()
    for _ in range(30_000):
        sample = rng.choice(SAMPLES)
        try:
            outcomes.add(type(messages.read_message(sample[:1], damaged(sample[5:], rng))).__name__)
        except GraphDBError as error:
            outcomes.add(error.code)
    assert outcomes == {"Query", "Parse", "Bind", "Describe", "Execute", "Close", "08P01", "22021"}


def test_damaged_values_are_read_or_refused():
    rng = random.Random(2)
    refused = 0
    texts = [
        b"{1,NULL,{2}}",
        b"1.5e3",
        b"\\x00",
        b"2024-01-01 BC",
        struct.pack("!iiiiii", 1, 0, 23, 1, 1, 4) + bytes(4),
    ]
    for _ in range(30_000):
        data = damaged(rng.choice([*texts, rng.randbytes(rng.choice([2, 4, 8, 12, 16]))]), rng)
        try:
            parameter(data, rng.choice([*BY_OID.values()]), rng.randint(0, 1))
        except GraphDBError:
            refused += 1
    assert 0 < refused < 30_000


def test_a_server_outlives_damaged_conversations(server, pg):
    rng = random.Random(3)
    for _ in range(300):
        sent = [
            message(one[:1], damaged(one[5:], rng)) if rng.random() < 0.3 else one for one in rng.choices(SAMPLES, k=6)
        ]
        with Wire(server) as wire:
            with suppress(OSError):
                wire.socket.sendall(b"".join(sent) + SYNC + message(b"X"))
                wire.socket.shutdown(socket.SHUT_WR)
            assert not any(b"CXX000" in body for _, body in wire.ask(b"", until=None)), sent
    assert pg.execute("SELECT 1").fetchone() == (1,) and "Traceback" not in server.log.read_text()
