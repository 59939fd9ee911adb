"""The daemon's side of the protocol, in raw bytes."""

import json
import os
import socket
import struct
import termios
from contextlib import ExitStack, suppress

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from backlit.clients import connect
from backlit.emulator import Bench
from backlit.emulator.bench.calls import OPERATIONS
from backlit.emulator.daemon import bridge as sessions
from backlit.protocols.bridge import LAYOUTS, Request
from support import wait_for
from support.bridge import (
    ADVANCE,
    BATCH,
    CALL,
    DRIVE,
    ERROR,
    HELLO,
    LONG,
    MORE,
    NOW,
    OK,
    PART,
    READ_0X11,
    WRITE_READ,
    Raw,
    frame,
    header,
    item,
    ns,
)  # fmt: skip

INTERNAL = b"\x09"


@pytest.fixture
def raw(url):
    with Raw(url) as client:
        yield client


def test_a_request_sent_again_is_carried_out_once(raw):
    for _ in range(3):
        assert raw.ask(ADVANCE, ns(5), sequence=1) == (OK, b"")
    assert raw.now_ns() == 5


def test_a_damaged_repeat_does_not_make_the_daemon_forget(raw):
    raw.ask(ADVANCE, ns(5), sequence=1)
    raw.send(header(ADVANCE, 1, 0x8008) + frame(ADVANCE, 1, ns(5))[8:])
    raw.ask(ADVANCE, ns(5), sequence=1)
    assert raw.now_ns() == 5


def test_what_is_no_repeat(raw):
    for sequence, length_ns in ((0, 1), (0, 1), (1, 10), (2, 10), (2, 100)):
        raw.ask(ADVANCE, ns(length_ns), sequence)
    assert raw.now_ns() == 122


def test_a_client_that_reboots_is_not_taken_for_a_repeat(raw):
    for _ in range(3):
        assert raw.ask(HELLO, b"boot", sequence=1) == (OK, b"boot\0")
        raw.ask(ADVANCE, ns(5), sequence=2)
    assert raw.now_ns() == 15


@pytest.mark.parametrize(
    "junk",
    [
        b"U-Boot 2024.01\r\n\xb1\xb1",
        bytes(range(256)) * 40,
        frame(ADVANCE, 9, ns(5))[:-1] + b"\0",
        header(ADVANCE, 9, 16000) + b"half",
        header(ADVANCE, 9, 16000) * 3,
        b"\xb1\x17\x01",
        frame(OK, 9),
    ],
    ids=["text", "all bytes", "bad CRC", "half", "three halves", "half a header", "an echo"],
)
def test_the_next_request_works_after(raw, junk):
    raw.send(junk + frame(NOW, 1))
    assert raw.reply() == (OK, 1, ns(0))


def test_a_sender_that_never_pauses_gets_past_half_a_frame(raw):
    raw.send(header(ADVANCE, 9, 16000))
    os.set_blocking(raw.fd, False)

    def answered():
        raw.send(frame(NOW, 1))
        with suppress(BlockingIOError):
            return os.read(raw.fd, 20)

    assert wait_for(answered, timeout_s=10) == frame(OK, 1, ns(0))


def test_a_client_that_died_mid_frame_does_not_block_the_next(url):
    for cut in (1, 5, 8, 30):
        with Raw(url) as dying:
            dying.send(frame(NOW, 1) + frame(CALL, 2, bytes(5000))[:cut])
        with connect(url) as bench:
            assert bench.now_ns == 0


def test_a_tty_client_that_never_read_does_not_block_the_next(serve):
    tty = serve()["tty"]
    with Raw(tty) as deaf:
        deaf.send(frame(CALL, 0, b'{"op":"device_info","device":"sc656"}') * 4000)
    with connect(tty) as bench:
        assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"


def test_a_tcp_client_that_reads_late_holds_up_nobody_and_loses_nothing(serve):
    url, count = serve()["tcp"], 1500
    with Raw(url) as late, connect(url) as bench:
        assert late.ask(0x13, struct.pack("<BBHH", 0x36, 1, 8000, 0) * 3)[0] == LONG
        late.send(b"".join(frame(MORE, n + 1, bytes(4)) for n in range(count)))  # 24 MB of replies
        assert [bench.line(4).read() for _ in range(200)] == [1] * 200
        assert [late.reply()[1] for _ in range(count)] == list(range(1, count + 1))


def test_a_client_may_close_its_sending_half_first(serve):
    with Raw(serve(clock="wall")["tcp"]) as raw:
        raw.send(frame(ADVANCE, 1, ns(1_000_000)) + frame(WRITE_READ, 2, READ_0X11))
        raw.socket.shutdown(socket.SHUT_WR)
        assert raw.read(100) == frame(OK, 1) + frame(OK, 2, b"\x65")


def test_the_tty_can_be_opened_again_at_any_baud_rate(serve):
    tty = serve()["tty"]
    for baud_rate in (9600, 115_200, 1_000_000):
        with serial.Serial(tty, baud_rate, timeout=30) as port:
            port.write(frame(WRITE_READ, 0, READ_0X11))
            assert port.read(13) == frame(OK, 0, b"\x65")


def test_the_tty_is_raw(serve):
    with Raw(serve()["tty"]) as raw:
        assert not termios.tcgetattr(raw.fd)[3] & (termios.ECHO | termios.ICANON)
        assert raw.ask(HELLO, b"\r\n\x03\x13") == (OK, b"\r\n\x03\x13\0")


def part(type, total, offset, data):
    return struct.pack("<BII", type, total, offset) + data


@pytest.mark.parametrize(
    ("request_", "code", "words"),
    [
        (frame(DRIVE, 0, bytes(6) + b"\2"), 1, "level must be 0 or 1"),
        (frame(0x14, 0, b"\4\0\0"), 1, "step must be from 0 to 3"),
        (frame(MORE, 0, bytes(4)), 1, "nothing more"),
        (frame(CALL, 0, b"{"), 1, "must be JSON"),
        (frame(CALL, 0, b"[" * 10000), 1, "must be JSON"),
        (frame(CALL, 0, b'{"op":"state"}'), 1, "needs 'device'"),
        (frame(CALL, 0, b'{"op":"schedule","entry":3}'), 1, "must be a table"),
        (frame(CALL, 0, b'{"op":"sync"}'), 2, "choose from info"),
        (frame(DRIVE, 0, b"\0\0\3\0lcd\0\0\1"), 2, "choose from sgm37604a"),
        (frame(ADVANCE, 0, bytes(7)), 3, "length_ns"),
        (frame(NOW, 0, b"x"), 3, "too many"),
        (frame(0x13, 0, b"\x36\1\1\0\1\0x"), 3, "not both"),
        (frame(BATCH, 0, item(ADVANCE, ns(5)) + item(NOW, b"xx")[:-1]), 3, "items"),
        (frame(PART, 0, part(CALL, 10, 5, b"x")), 3, "part at 0"),
        (frame(0x7F, 0), 4, "0x7F is not known"),
        (frame(PART, 0, part(HELLO, 4, 0, b"abcd")), 4, "in parts"),
        (frame(NOW, 0, version=2), 5, "speaks version 1"),
        (header(CALL, 7, 16385), 6, "at most 16384"),
        (frame(PART, 0, part(CALL, 2**24 + 1, 0, b"x")), 6, "at most 16777216"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause_and_changes_nothing(serve, request_, code, words):
    with Raw(serve()["tcp"]) as raw:
        raw.send(request_)
        type, payload = raw.reply_to(0)
        assert (type, payload[0]) == (ERROR, code)
        assert words in payload[2:].decode()
        assert raw.now_ns() == 0


def test_a_batch_ends_at_its_first_error(raw):
    _, reply = raw.ask(BATCH, item(ADVANCE, ns(5)) + item(HELLO, bytes(4)) + item(ADVANCE, ns(7)))
    assert reply == item(OK) + item(ERROR, reply[10:])
    assert raw.now_ns() == 5


def test_parts_left_by_another_client_are_not_joined_on(raw):
    assert raw.ask(PART, part(ADVANCE, 8, 0, b"\5\0\0\0")) == (OK, b"")
    raw.ask(HELLO, bytes(4))
    assert raw.ask(PART, part(ADVANCE, 8, 4, bytes(4)))[0] == ERROR
    raw.ask(PART, part(ADVANCE, 8, 0, b"\7\0\0\0"))
    for _ in range(2):
        assert raw.ask(PART, part(ADVANCE, 8, 4, bytes(4)), sequence=5) == (OK, b"")
    assert raw.now_ns() == 7


def test_a_long_reply_comes_in_pieces(raw):
    type, first = raw.ask(0x13, struct.pack("<BBHH", 0x36, 1, 8000, 0) * 3)
    assert (type, first[:4], len(first)) == (LONG, struct.pack("<I", 24000), 16384)
    type, rest = raw.ask(MORE, struct.pack("<I", 16380))
    assert (type, len(rest)) == (OK, 24000 - 16380)


def test_the_limit_on_clients(serve, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_CLIENTS", 3)
    urls = serve()
    with ExitStack() as stack:
        benches = [stack.enter_context(connect(urls["tcp"])) for _ in range(3)]
        with pytest.raises(ConnectionRefusedError, match="limit of 3 clients"):
            connect(urls["tcp"])
        assert stack.enter_context(connect(urls["tty"])).now_ns == 0
        benches[0].close()

        def gets_in():
            with Raw(urls["tcp"]) as raw:
                return raw.ask(NOW)[0] == OK

        wait_for(gets_in)


def test_a_bug_in_a_model_is_an_error_reply(serve, monkeypatch, caplog):
    bench = Bench.demo()
    monkeypatch.setattr(bench._engine._world.chips["sc656"], "state", lambda: 1 / 0)
    with connect(serve(bench)["tcp"]) as remote:
        with pytest.raises(OSError, match="the daemon failed: ZeroDivisionError"):
            _ = remote["sc656"].state
        assert remote["ktd3156"].state.status == "off"
    assert "a request failed" in caplog.text


# Fuzzing. Each example gets a fresh bench.

small_bytes = st.lists(st.sampled_from([0, 0, 0, 1, 2, 5, 7, 0x36, 0x6C, 255]), max_size=24)
fuzzed_payloads = small_bytes.map(bytes) | st.binary(max_size=30)
requests = st.tuples(st.sampled_from([*map(int, Request), 0, 0x7F]), fuzzed_payloads)


def test_an_oversized_call_and_batch_are_refused(serve):
    with connect(serve()["tcp"]) as bench:
        with pytest.raises(ValueError, match="a call holds at most 1048576 bytes"):
            bench.schedule(at=[[]] * 2**19)
        assert bench.now_ns == 0
    [items] = LAYOUTS[BATCH].request.parse(item(0x30, b"") * 70_000)
    assert len(items) == 65_537  # one over the limit, and the rest is not read


words = st.sampled_from(
    [
        "sc656",
        "sgm37604a",
        "i2c",
        "nack",
        "led-open",
        "pin-stuck",
        "vin_v",
        "string",
        "pin",
        "PWM",
        "wiring",
        "pull_up",
        "waive",
        "at",
        "until",
        "device",
        "fault",
        "set",
        "1ms",
        "count",
        "blink",
        "corner",
    ]
)
values = st.recursive(
    words | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=4),
    max_leaves=6,
)
calls = st.sampled_from(list(OPERATIONS)).flatmap(
    lambda op: st.fixed_dictionaries(
        {"op": st.just(op)} | dict.fromkeys(OPERATIONS[op].parameters, words | values)
    )
)
batches = st.lists(requests, max_size=4).map(lambda items: b"".join(item(*i) for i in items))
framed = st.one_of(
    requests,
    batches.map(lambda payload: (BATCH, payload)),
    calls.map(lambda call: (CALL, json.dumps(call).encode())),
)


@pytest.fixture
def fresh(serve):
    """Gives a client of a bench as it was at the start."""
    url = serve()["tcp"]
    with Raw(url) as other:
        mark = other.call(op="snapshot")

        def client():
            other.call(op="restore", mark=mark)
            return Raw(url)

        yield client


@given(st.lists(framed, max_size=12))
def test_fuzzed_requests_each_get_a_reply_and_none_is_a_crash(fresh, caplog, sent):
    with fresh() as raw:
        for type, payload in sent:
            kind, reply = raw.ask(type, payload)
            assert kind in (OK, LONG) or (kind == ERROR and not reply.startswith(INTERNAL)), reply
        assert raw.call(op="info")["name"] == "demo"
    assert "a request failed" not in caplog.text


@given(st.lists(st.tuples(framed, st.integers(0, 40), st.binary(max_size=12)), max_size=6))
def test_after_fuzzed_bytes_the_next_request_works(fresh, pieces):
    with fresh() as raw:
        for (type, payload), cut, junk in pieces:
            raw.send(frame(type, 1, payload)[:cut] + junk)
        raw.send(b"\0" + frame(HELLO, 0xBEEF, b"next"))
        assert raw.reply_to(0xBEEF) == (OK, b"next\0")
