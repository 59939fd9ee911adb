"""The packets between the guest and the host. guest/module/ is the other end."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from backlit.emulator.bench.ops import Message

BOOT_DATE_NS = 1_704_067_200 * 10**9  # 2024-01-01, the same in every run

_HEADER = struct.Struct("<IIqQQII")
_REPLY = struct.Struct("<qQQ")
_I2C_MESSAGE = struct.Struct("<HHH")  # address, whether it reads, length

# A packet's flags: interrupts are masked, and they have been unmasked since the last call.
MASKED, WAS_UNMASKED = 1, 2


class Kind(IntEnum):
    """Those before `START` carry text. The others are calls, which wait for a reply."""

    LOG = 0
    STDOUT = 1
    STDERR = 2
    TASKS = 3
    START = 4
    DRIVE = 5
    RELEASE = 6
    READ = 7
    PWM = 8
    I2C_SPEED = 9
    I2C = 10
    ASLEEP = 11
    COMMAND = 12


class Packet(NamedTuple):
    kind: int
    number: int  # of a line or a bus
    first: int
    second: int
    guest_ns: int  # when a call was made
    flags: int
    data: bytes

    def i2c_messages(self) -> Iterator[Message]:
        at = 0
        while at < len(self.data):
            address, reads, length = _I2C_MESSAGE.unpack_from(self.data, at)
            at += _I2C_MESSAGE.size
            yield address, length if reads else self.data[at : at + length]
            at += 0 if reads else length


def take_packet(received: bytearray) -> Packet | None:
    """Remove the first packet from `received`, if it is whole."""
    if len(received) < _HEADER.size:
        return None
    kind, number, first, second, date_ns, flags, length = _HEADER.unpack_from(received)
    if len(received) < (end := _HEADER.size + length):
        return None
    data = bytes(received[_HEADER.size : end])
    del received[:end]
    return Packet(kind, number, first, second, date_ns - BOOT_DATE_NS, flags, data)


def reply(value: int, held_ns: int, data: bytes = b"") -> bytes:
    """`held_ns` is how long the guest must wait, to reach the bench's time."""
    return _REPLY.pack(value, held_ns, len(data)) + data
