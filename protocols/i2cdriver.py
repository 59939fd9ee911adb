"""The serial protocol of Excamera's I2CDriver, from the adapter's side: bytes in, commands out.

A command is one byte, which fixes how many more follow. Nothing marks where a command begins, so
clients find their place by sending enough `FILLER` to complete the longest one.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from construct import (
    BitsInteger,
    BitStruct,
    Byte,
    Bytes,
    Const,
    ExprAdapter,
    Flag,
    GreedyBytes,
    Padded,
    Padding,
    Struct,
    obj_,
    this,
)

__all__: list[str] = []

FILLER = b"@"
LONGEST_BURST = 64
SCANNED = range(0x08, 0x78)

_COUNT = ExprAdapter(Byte, lambda value, _: value or 256, obj_ & 0xFF)
_BURST_COUNT = ExprAdapter(Byte, obj_ % LONGEST_BURST + 1, obj_ - 1)


def _frame(*fields: Any) -> Any:
    return Struct(Padding(1), *fields)


_FIXED = {
    ord(letter): (name, frame, frame.sizeof())
    for letter, name, frame in (
        ("?", "status", _frame()),
        ("1", "speed_100k", _frame()),
        ("4", "speed_400k", _frame()),
        ("J", "introspect", _frame()),
        ("_", "reboot", _frame()),
        ("a", "read", _frame("count" / _COUNT)),
        ("b", "bitbang", _frame()),
        ("c", "capture", _frame()),
        ("d", "scan", _frame()),
        ("e", "echo", _frame("byte" / Byte)),
        ("f", "fade", _frame()),
        ("i", "restore", _frame()),
        ("m", "monitor", _frame()),
        ("p", "stop", _frame()),
        ("r", "read_register", _frame("address" / Byte, "register" / Byte, "count" / _COUNT)),
        ("s", "start", _frame("address_byte" / Byte)),
        ("u", "pull_ups", _frame("mask" / Byte)),
        ("v", "start_weighing", _frame("mask" / Byte)),
        ("w", "weigh", _frame()),
        ("x", "reset_bus", _frame()),
    )
}
_READ = Struct("count" / _BURST_COUNT)  # 0x80 to 0xBF
_WRITE = Struct("count" / _BURST_COUNT, "data" / Bytes(this.count))  # 0xC0 to 0xFF
_PINS = BitStruct(Padding(3), "report" / Flag, "scl" / Flag, Padding(1), "sda" / Flag, Padding(1))

# Both of these replies are an ASCII digit.
_RESULT = BitStruct(
    Const(0b00110, BitsInteger(5)), "arbitration_lost" / Flag, "timeout" / Flag, "ack" / Flag
)
_LINES = BitStruct(Const(0b001100, BitsInteger(6)), "sda" / Flag, "scl" / Flag)
_SAMPLED_PINS = BitStruct(Padding(6), "scl" / Flag, "sda" / Flag)
_BRACKETED = Struct(Const(b"["), "text" / Padded(78, GreedyBytes, b" "), Const(b"]"))
_TOKENS = BitStruct("first" / BitsInteger(4), "second" / BitsInteger(4))
_IDLE, _START, _STOP, _THREE_BITS = 0, 1, 2, 8


class I2cDriverCommand(NamedTuple):
    name: str
    fields: Mapping[str, Any]


class Decoder:
    """Unknown bytes are dropped, as the adapter drops them."""

    def __init__(self) -> None:
        self._pending = b""  # the start of a command
        self._mode: str | None = None  # a command that changes what the next bytes mean

    def feed(self, data: bytes) -> list[I2cDriverCommand]:
        data, commands, at = self._pending + data, [], 0
        while at < len(data):
            name, frame, size = self._expected(data[at])
            if at + size > len(data):
                break
            if name:
                fields = frame.parse(data[at : at + size]) if frame else {}
                commands.append(
                    I2cDriverCommand(name, {k: v for k, v in fields.items() if k != "_io"})
                )
                if name != "pins":
                    self._mode = name if name in ("bitbang", "capture", "monitor") else None
            at += size
        self._pending = data[at:]
        return commands

    def _expected(self, first: int) -> tuple[str, Any, int]:
        """The name, frame and size of what begins with this byte."""
        if self._mode == "bitbang" and first != FILLER[0]:
            return "pins", _PINS, 1
        if self._mode:
            return "leave_mode", None, 1
        if first >= 0xC0:
            return "write", _WRITE, 2 + first % LONGEST_BURST
        if first >= 0x80:
            return "read", _READ, 1
        return _FIXED.get(first, ("", None, 1))


def result(*, ack: bool = False, timeout: bool = False, arbitration_lost: bool = False) -> bytes:
    """The reply to `start` and `write`, and to `scan` for each address."""
    return bytes(
        _RESULT.build({"ack": ack, "timeout": timeout, "arbitration_lost": arbitration_lost})
    )


def lines(*, sda: bool, scl: bool) -> bytes:
    """The reply to `reset_bus`."""
    return bytes(_LINES.build({"sda": sda, "scl": scl}))


def sampled_pins(*, sda: bool, scl: bool) -> bytes:
    """The reply to `pins`, where it asks for one."""
    return bytes(_SAMPLED_PINS.build({"sda": sda, "scl": scl}))


def bracketed(*words: object) -> bytes:
    """The reply to `status` and `introspect`."""
    return bytes(_BRACKETED.build({"text": " ".join(map(str, words)).encode("ascii")}))


def captured(messages: Iterable[Iterable[tuple[int, bool]]]) -> bytes:
    """One transfer in capture mode. A message is `(byte, acknowledged)` pairs, address first."""
    tokens = []
    for message in messages:
        tokens.append(_START)
        for byte, acknowledged in message:
            bits = byte << 1 | (not acknowledged)
            tokens += [_THREE_BITS | bits >> shift & 7 for shift in (6, 3, 0)]
    tokens += [_STOP, _IDLE]
    pairs = zip(tokens[::2], tokens[1::2], strict=False)
    return b"".join(_TOKENS.build({"first": first, "second": second}) for first, second in pairs)
