"""The host's side of the guest's GPIO, PWM and I²C. Each call acts at the guest's time."""

import errno
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from enum import IntEnum

from backlit.emulator.bench.ops import I2cError, Message, Ops
from backlit.emulator.hosts.clock import ClockFollower

_CALL = struct.Struct("<IIQQ")
_REPLY = struct.Struct("<qQ")


class Packet(IntEnum):
    """The kinds of packet that guest/backlit_bench.c sends."""

    LOG = 0
    STDOUT = 1
    STDERR = 2
    REPORT = 3
    START = 4
    DRIVE = 5
    RELEASE = 6
    READ = 7
    PWM = 8
    I2C_RESULT = 9


class Peripherals:
    """The bench follows the guest's clock from the end of the boot until `close`."""

    def __init__(self, ops: Ops) -> None:
        self._clock = ClockFollower(ops)
        self.stride_ns = self._clock.stride_ns  # how far the guest may run ahead of the bench
        self._following = ExitStack()
        self._booted = False
        self._waves: dict[int, tuple[int, int]] = {}
        self._i2c_errno = 0

    def close(self) -> None:
        self._following.close()

    def at(self, guest_ns: int) -> Ops:
        """The bench, once its clock has reached the guest's."""
        clock = self._clock
        while self._booted and guest_ns > clock.reached_ns:
            clock.at(min(guest_ns, clock.reached_ns + clock.stride_ns))
        return clock.ops

    def call(self, guest_ns: int, packet: bytes) -> bytes:
        """The reply holds the result, and how long the guest must wait to reach the bench."""
        kind, line, first, second = _CALL.unpack(packet)
        ops, value = self.at(guest_ns), 0
        if kind == Packet.START:
            self._following.enter_context(self._clock.following(guest_ns))
            self._booted = True
            if first:
                ops.set_i2c_speed_hz(first)
        elif kind == Packet.DRIVE:
            self._waves.pop(line, None)
            ops.drive(line, first)
        elif kind == Packet.RELEASE:
            self._waves.pop(line, None)
            ops.release(line, bool(first))
        elif kind == Packet.READ:
            value = ops.read(line)
        elif kind == Packet.PWM:
            value = self._pwm(ops, line, first, second)
        else:
            value, self._i2c_errno = -self._i2c_errno, 0
        return _REPLY.pack(value, max(self._clock.catch_up() - guest_ns, 0))

    def transfer(self, guest_ns: int, messages: Sequence[Message]) -> list[bytes] | None:
        """What the reads got, or None after a failure, whose errno waits for `I2C_RESULT`."""
        ops = self.at(guest_ns)
        try:
            return ops.transfer(messages)
        except ValueError:  # a 10-bit address
            self._i2c_errno = errno.EOPNOTSUPP
        except I2cError as error:
            self._i2c_errno = error.errno or errno.EIO
        finally:
            self._clock.catch_up()
        return None

    def _pwm(self, ops: Ops, line: int, period_ns: int, high_ns: int) -> int:
        if self._waves.get(line) != (period_ns, high_ns):  # or the same wave would start afresh
            try:
                ops.pwm(line, period_ns, high_ns)
            except ValueError:
                return -errno.EINVAL
            self._waves[line] = period_ns, high_ns
        return 0
