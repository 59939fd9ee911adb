"""The library through ctypes, with its two callbacks in Python."""

import ctypes
import re
import socket
import subprocess
from contextlib import contextmanager
from ctypes import byref, c_char_p, c_int, c_size_t, c_uint8, c_uint16, c_uint64, c_void_p

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.clients import connect
from backlit.protocols.bridge import Decoder, ErrorCode, Reply, Request, encode_frame
from support import ROOT, need
from support.daemon import daemon

OK, LINK_FAILED, NO_REPLY, BAD_REPLY = 0, -1, -2, -3
Callback = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t)


class State(ctypes.Structure):
    _fields_ = (
        ("attempts", c_uint8), ("hold_ms", c_uint16), ("bus", c_uint8),
        ("pointers", c_void_p * 3),
        ("sequence", c_uint16), ("wall_clock", c_uint8),
    )  # fmt: skip


class Message(ctypes.Structure):
    _fields_ = (("address", c_uint8), ("out", c_char_p), ("into", c_void_p), ("size", c_size_t))


@pytest.fixture(scope="module")
def library(copied):
    built = copied / "libbacklit.so"
    subprocess.run([need("gcc"), "-shared", "-fPIC", copied / "backlit.c", "-o", built], check=True)
    return ctypes.CDLL(str(built))


class Client:
    """`answer(frame)` gives the bytes that follow each request. Empty input is a time-out."""

    def __init__(self, library, answer, piece=10**6):
        self.library, self.answer, self.piece = library, answer, piece
        self.state, self.sent, self.waiting = State(), b"", b""
        self._decoder = Decoder()
        self._callbacks = Callback(self._read), Callback(self._write)

    def _read(self, _, to, size):
        data = self.waiting[: min(size, self.piece)]
        self.waiting = self.waiting[len(data) :]
        ctypes.memmove(to, data, len(data))
        return len(data)

    def _write(self, _, source, size):
        data = ctypes.string_at(source, min(size, self.piece))
        self.sent += data
        self.waiting += b"".join(map(self.answer, self._decoder.feed(data)))
        return len(data)

    def connect(self, token=None):
        return self("connect_with_token", *self._callbacks, None, token)

    def __call__(self, name, *arguments):
        wide = [c_uint64(each) if isinstance(each, int) else each for each in arguments]
        return getattr(self.library, f"backlit_{name}")(byref(self.state), *wide)


def ok(frame, payload=b""):
    hello = frame.type == Request.HELLO
    return encode_frame(Reply.OK, frame.sequence, frame.payload[:4] + b"\0" if hello else payload)


def scripted(library, *replies):
    """A connected client whose next requests get these replies, and then none."""
    client, script = Client(library, ok), iter(replies)
    assert client.connect() == OK
    client.answer, client.sent = lambda _: next(script, b""), b""
    return client


@pytest.mark.parametrize("piece", [1, 5, 1000])
def test_the_byte_vectors_that_the_python_codec_shares(library, piece):
    page = (ROOT / "docs" / "bridge.md").read_text()
    pairs = [map(bytes.fromhex, pair) for pair in re.findall(r"^> (.*)\n< (.*)$", page, re.M)]
    vectors = {Decoder().feed(request)[0].type: (request, reply) for request, reply in pairs}
    client = Client(library, lambda frame: vectors[frame.type][1], piece)
    byte, now_ns = ctypes.create_string_buffer(1), c_uint64()
    messages = (Message * 2)((0x36, b"\x11", None, 1), (0x36, None, ctypes.addressof(byte), 1))

    def check(kind, name, *arguments, status=OK):
        request = vectors[kind][0]
        client.state.sequence, client.sent = Decoder().feed(request)[0].sequence - 1, b""
        assert (client(name, *arguments), client.sent.hex()) == (status, request.hex())

    assert (client.connect(), client.sent) == (OK, vectors[Request.HELLO][0])
    check(Request.ADVANCE, "delay_ms", 10)
    check(Request.ADVANCE, "delay_us", 10_000)
    check(Request.I2C_WRITE_READ, "i2c_write_read", 0x36, b"\x11", 1, byte, 1)
    assert byte.raw == b"\x65"
    check(Request.I2C_WRITE, "i2c_write", 0x36, b"\x11\x05", 2)
    check(Request.I2C_TRANSFER, "i2c_transfer", messages, 2)
    assert byte.raw == b"\x05"
    check(Request.I2C_READ, "i2c_read", 0x50, byte, 1, status=ErrorCode.NACK)
    check(Request.PIN_DRIVE, "pin_write", 7, 1)
    check(Request.PIN_PWM, "pwm", 5, 40_000, 20_000)
    check(Request.NOW, "now_ns", byref(now_ns))
    assert now_ns.value == 10_970_000


def test_every_error_code_has_its_name(library):
    library.backlit_status_name.restype = c_char_p
    for code in ErrorCode:
        client = scripted(library, encode_frame(Reply.ERROR, 2, bytes([code, 0]) + b"why" * 99))
        name = library.backlit_status_name(client("delay_us", 1)).decode()
        assert name == code.name.lower().replace("_", "-")


GOOD = encode_frame(Reply.OK, 2, b"\x65")
BUSY = encode_frame(Reply.BUSY, 2)


@pytest.mark.parametrize(
    ("replies", "status", "requests"),
    [
        ([b"", b"", GOOD], OK, 3),
        ([GOOD[:9], GOOD], OK, 2),
        ([GOOD[:8] + b"\x66" + GOOD[9:], GOOD], OK, 2),
        ([encode_frame(Reply.OK, 1, b"\x11") + b"\xb1\x17\x01\x80\xb1" + GOOD], OK, 1),
        ([*[BUSY] * 20, GOOD], OK, 21),
        ([], NO_REPLY, 5),
        ([bytes(110_000)] * 5, NO_REPLY, 5),
        ([encode_frame(Reply.OK, 2, b"too much")], BAD_REPLY, 1),
    ],
    ids=["lost", "cut", "damaged", "stale", "busy", "silent", "babbling", "wrong length"],
)
def test_a_poor_link(library, replies, status, requests):
    client, byte = scripted(library, *replies), ctypes.create_string_buffer(1)
    assert client("i2c_read", 0x36, byte, 1) == status
    assert client.sent == encode_frame(Request.I2C_READ, 2, b"\x36\x01\x00") * requests
    assert byte.raw == (b"\x65" if status == OK else b"\0")


def test_a_damaged_reply_never_changes_what_is_sent_again(library):
    client = scripted(library, GOOD[:8] + b"\x66" + GOOD[9:], GOOD)
    both = ctypes.create_string_buffer(b"\x11", 1)
    assert client("i2c_write_read", 0x36, both, 1, both, 1) == NO_REPLY
    assert len(Decoder().feed(client.sent)) == 1


def test_an_earlier_clients_replies_are_passed_over(library):
    client = Client(library, ok)
    client.waiting = encode_frame(Reply.OK, 1, b"other") + encode_frame(Reply.ERROR, 1, b"\x10\x36")
    assert (client.connect(), client.waiting) == (OK, b"")


def test_the_sequence_number_skips_zero(library):
    client = scripted(library, encode_frame(Reply.OK, 1))
    client.state.sequence = 0xFFFF
    assert client("delay_us", 1) == OK


def test_a_failing_callback_and_bad_arguments(library):
    client = scripted(library)
    assert client("i2c_write", 0x36, bytes(8193), 8193) == ErrorCode.TOO_LONG
    assert client("i2c_read", 0x36, None, 1) == ErrorCode.BAD_VALUE
    assert client.sent == b""
    client.piece = 0
    assert client("delay_us", 1) == LINK_FAILED


_FRAMES = st.builds(encode_frame, st.integers(0x7F, 0x84), st.integers(1, 2), st.binary(max_size=9))
_NOISE = st.lists(st.binary(max_size=9) | _FRAMES | _FRAMES.map(lambda frame: frame[:-3]))


@given(_NOISE)
def test_no_reply_overruns_a_buffer_and_the_next_request_works(library, noise):
    client, guarded = scripted(library, b"".join(noise)), ctypes.create_string_buffer(16)
    client("i2c_read", 0x36, guarded, 4)
    assert guarded.raw[4:] == bytes(12)
    client.answer = lambda frame: ok(frame, b"good")
    assert (client("i2c_read", 0x36, guarded, 4), guarded.raw[:4]) == (OK, b"good")


@contextmanager
def on_tcp(library, running):
    host, port = running.urls["tcp"].removeprefix("tcp://").split(":")
    with socket.create_connection((host, port)) as link:

        def relay(frame):
            link.sendall(encode_frame(frame.type, frame.sequence, frame.payload))
            decoder, replies = Decoder(), []
            while not replies:
                replies = decoder.feed(link.recv(65536))
            return encode_frame(*replies[0][:3])

        yield Client(library, relay)


def test_another_bus_and_a_restart_of_pwm(library):
    with daemon() as running, on_tcp(library, running) as client:
        with connect(running.urls["tcp"]) as bench:
            bench.add("i2c-memory", address=0x50, bus=2)
        value = ctypes.create_string_buffer(1)
        assert client.connect() == OK
        assert client("i2c_write", 0x50, b"\x07\x2a", 2) == ErrorCode.NACK
        client.state.bus = 2
        assert client("i2c_write", 0x50, b"\x07\x2a", 2) == OK
        assert (client("i2c_write_read", 0x50, b"\x07", 1, value, 1), value.raw) == (OK, b"\x2a")
        level = c_int()
        assert client("pwm", 5, 1_000_000, 100_000) == client("delay_us", 500) == OK
        for call, high in (("pwm", 0), ("pwm_restart", 1)):
            assert client(call, 5, 1_000_000, 900_000) == client("pin_read", 5, byref(level)) == OK
            assert level.value == high


def test_each_call_on_a_real_daemon(library):
    token = "a-token-of-some-length"
    with daemon(env={"BACKLIT_TOKEN": token}) as running:
        with on_tcp(library, running) as client:
            assert client.connect(b"wrong") == ErrorCode.DENIED
        with on_tcp(library, running) as client, connect(running.urls["tcp"], token=token) as bench:
            level, block = c_int(), ctypes.create_string_buffer(8192)
            assert client.connect(token.encode()) == OK
            assert (client("i2c_set_speed", 100_000), bench.i2c.speed_hz) == (OK, 100_000)
            assert client("i2c_write", 0x36, None, 0) == OK
            assert client("i2c_write", 0x80, None, 0) == ErrorCode.BAD_VALUE
            assert client("i2c_write_read", 0x36, b"\x10", 1, block, 8192) == OK
            assert block.raw[:2] == b"\x1f\x65"
            for pull_up in (1, 0):
                assert (
                    client("pin_release", 7, pull_up) == client("pin_read", 7, byref(level)) == OK
                )
                assert level.value == pull_up
            assert client("pwm", 5, 50_000, 12_500) == client("delay_ms", 5000) == OK
            assert bench["ktd3156"].state.current_ma[0] == pytest.approx(1065 / 53 / 4, rel=0.01)
            assert bench.now_ns == 5 * 10**9 + (1 + 3 + 8192) * 90_000
