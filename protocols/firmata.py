"""Firmata 2.5, from the board's side: bytes in, messages out.

As in MIDI, only the first byte of a message has its top bit set. So a message that is cut short
is dropped when the next one begins, and noise cannot outlast it.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from construct import (
    BitsInteger,
    BitStruct,
    Byte,
    Const,
    ConstructError,
    Default,
    Enum,
    ExprAdapter,
    Flag,
    GreedyBytes,
    GreedyRange,
    Padding,
    Struct,
    Terminated,
    obj_,
)

__all__: list[str] = []

VERSION = (2, 5)
MAX_PINS = 128
MAX_SYSEX_BYTES = 1024
NO_CHANNEL = 0x7F

_START_SYSEX, _END_SYSEX = 0xF0, 0xF7


class Mode(IntEnum):
    INPUT = 0
    OUTPUT = 1
    ANALOG = 2
    PWM = 3
    I2C = 6
    PULL_UP = 11


class FirmataMessage(NamedTuple):
    name: str
    fields: Mapping[str, Any]


def _from_septets(septets: Iterable[int], _: object = None) -> int:
    return sum(septet << 7 * index for index, septet in enumerate(septets))


def _to_septets(value: int, count: int) -> list[int]:
    return [value >> 7 * index & 0x7F for index in range(count)]


_WORD = ExprAdapter(Byte[2], _from_septets, lambda value, _: _to_septets(value, 2))
_WORDS = GreedyRange(_WORD)
_WIDE = ExprAdapter(
    GreedyBytes, _from_septets, lambda v, _: bytes(_to_septets(v, max(-(-v.bit_length() // 7), 1)))
)
_CHANNEL = ExprAdapter(Byte, obj_ & 0x0F, obj_)
_I2C_FLAGS = BitStruct(
    Padding(1),
    "restart" / Flag,
    "ten_bit" / Flag,
    "action" / Enum(BitsInteger(2), write=0, read=1, read_continuously=2, stop_reading=3),
    Padding(3),
)

# By first byte. Under 0xF0, its low four bits are a port or a pin.
_SHORT = {
    first: (name, frame, frame.sizeof())
    for first, name, frame in (
        (0x90, "write_port", Struct("port" / _CHANNEL, "levels" / _WORD)),
        (0xC0, "report_analog", Struct("channel" / _CHANNEL, "on" / Flag)),
        (0xD0, "report_port", Struct("port" / _CHANNEL, "on" / Flag)),
        (0xE0, "write_pwm", Struct("pin" / _CHANNEL, "value" / _WORD)),
        (0xF4, "set_mode", Struct(Padding(1), "pin" / Byte, "mode" / Byte)),
        (0xF5, "write_pin", Struct(Padding(1), "pin" / Byte, "level" / Flag)),
        (0xF9, "query_version", Struct(Padding(1))),
        (0xFF, "reset", Struct(Padding(1))),
    )
}
# By the byte after the start of a sysex message.
_SYSEX = {
    0x51: ("query_instance", Struct()),  # FirmataExpress, which pymata4 expects by default
    0x69: ("query_analog_map", Struct()),
    0x6B: ("query_capabilities", Struct()),
    0x6D: ("query_pin", Struct("pin" / Byte)),
    0x6F: ("write_pwm", Struct("pin" / Byte, "value" / _WIDE)),
    0x76: ("i2c", Struct("address" / Byte, "flags" / _I2C_FLAGS, "words" / _WORDS, Terminated)),
    0x78: ("configure_i2c", Struct("words" / _WORDS)),
    0x79: ("query_firmware", Struct()),
    0x7A: ("set_sampling", Struct("interval_ms" / _WORD)),
}


class Decoder:
    """Unknown and malformed messages are dropped, as StandardFirmata drops them."""

    def __init__(self) -> None:
        self._frame = bytearray()

    def feed(self, data: bytes) -> list[FirmataMessage]:
        return [message for byte in data if (message := self._take(byte))]

    def _take(self, byte: int) -> FirmataMessage | None:
        frame = self._frame
        if byte == _END_SYSEX and len(frame) > 1 and frame[0] == _START_SYSEX:
            return self._end(_SYSEX.get(frame[1]), frame[2:])
        if byte & 0x80:
            frame.clear()
        elif not frame:
            return None
        frame.append(byte)
        if frame[0] == _START_SYSEX:
            if len(frame) > MAX_SYSEX_BYTES:
                frame.clear()
            return None
        short = _SHORT.get(frame[0] if frame[0] >= 0xF0 else frame[0] & 0xF0)
        if short and len(frame) < short[2]:
            return None
        return self._end(short and short[:2], frame[:])

    def _end(self, known: tuple[str, Any] | None, body: bytearray) -> FirmataMessage | None:
        self._frame.clear()
        if known is None:
            return None
        try:
            fields = known[1].parse(body)
        except ConstructError:
            return None
        return FirmataMessage(
            known[0], {key: value for key, value in fields.items() if key != "_io"}
        )


def _sysex(command: int, *fields: Any) -> Any:
    return Struct(Const(bytes([_START_SYSEX, command])), *fields, Const(bytes([_END_SYSEX])))


_VERSION_FIELDS = ("major" / Default(Byte, VERSION[0]), "minor" / Default(Byte, VERSION[1]))
_VERSION = Struct(Const(b"\xf9"), *_VERSION_FIELDS)
_VALUE = Struct("first" / Byte, "value" / _WORD)
_FIRMWARE = _sysex(0x79, *_VERSION_FIELDS, "name" / _WORDS)
_INSTANCE = _sysex(0x52, "instance" / Byte)
_ANALOG_MAP = _sysex(0x6A, "channels" / GreedyRange(Byte))
_PIN_MODES = Struct("modes" / GreedyRange(Byte[2]), Const(b"\x7f"))
_CAPABILITIES = _sysex(0x6C, "pins" / GreedyRange(_PIN_MODES))
_PIN_STATE = _sysex(0x6E, "pin" / Byte, "mode" / Byte, "state" / _WIDE)
_TEXT = _sysex(0x71, "text" / _WORDS)
_I2C_REPLY = _sysex(0x77, "address" / _WORD, "register" / _WORD, "data" / _WORDS)


def _build(frame: Any, **fields: object) -> bytes:
    return bytes(frame.build(fields))


def version() -> bytes:
    return _build(_VERSION)


def firmware(name: str) -> bytes:
    return _build(_FIRMWARE, name=name.encode("ascii"))


def instance(number: int) -> bytes:
    return _build(_INSTANCE, instance=number)


def analog_map(channels: Sequence[int]) -> bytes:
    """Each pin's analog channel, or `NO_CHANNEL`."""
    return _build(_ANALOG_MAP, channels=channels)


def capabilities(pins: Iterable[Mapping[Mode, int]]) -> bytes:
    """Each pin's modes, with their resolution in bits."""
    return _build(_CAPABILITIES, pins=[{"modes": list(modes.items())} for modes in pins])


def pin_state(pin: int, mode: Mode, state: int) -> bytes:
    return _build(_PIN_STATE, pin=pin, mode=mode, state=state)


def port_levels(port: int, levels: int) -> bytes:
    return _build(_VALUE, first=0x90 | port, value=levels)


def analog_value(channel: int, value: int) -> bytes:
    return _build(_VALUE, first=0xE0 | channel, value=value)


def text(words: str) -> bytes:
    return _build(_TEXT, text=words.encode("ascii"))


def i2c_reply(address: int, register: int, data: bytes) -> bytes:
    return _build(_I2C_REPLY, address=address, register=register, data=data)
