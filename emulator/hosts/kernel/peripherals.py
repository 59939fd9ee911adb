"""The host's side of the guest's GPIO, PWM and I²C. Each call acts at the guest's time."""

import errno
import math
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from backlit.emulator.bench.ops import I2cError, Ops
from backlit.emulator.hosts.clock import ClockFollower
from backlit.emulator.hosts.kernel.packets import MASKED, WAS_UNMASKED, Kind, Packet


def is_driven_high(device: Mapping[str, Any], pin: str) -> bool:
    """`device` is a `device_info`. Before the guest starts, that stands for a bootloader."""
    return bool(device["pins"].get(pin) == 1 and pin not in device["pull_up"])


def _outputs(ops: Ops) -> set[int]:
    return {
        line
        for device in map(ops.device_info, ops.info()["devices"])
        for pin, line in device["wiring"].items()
        if isinstance(line, int) and is_driven_high(device, pin)
    }


class OutOfTime(Exception):
    """The wall clock has passed the deadline."""


class Peripherals:
    """The bench follows the guest's clock from the end of the boot until `close`."""

    def __init__(self, ops: Ops) -> None:
        self.deadline_s = math.inf  # on the host's monotonic clock
        self._clock = ClockFollower(ops)
        self.stride_ns = self._clock.stride_ns  # how far the guest may run ahead of the bench
        self._following = ExitStack()
        self._booted = self._masked = False

    def close(self) -> None:
        with self._following:
            self._mask(False)

    def check_deadline(self) -> None:
        if time.monotonic() > self.deadline_s:
            raise OutOfTime

    def at(self, guest_ns: int) -> Ops:
        """The bench, once its clock has reached the guest's."""
        clock = self._clock
        while self._booted and guest_ns > clock.reached_ns:
            self.check_deadline()
            clock.at(min(guest_ns, clock.reached_ns + clock.stride_ns))
        return clock.ops

    def run_ahead(self, length_ns: int) -> None:
        """Move the bench alone. The guest makes up for it when its call returns."""
        self.at(self._clock.reached_ns + length_ns)

    def lead_ns(self, guest_ns: int) -> int:
        """How far the bench is ahead of the guest."""
        return max(self._clock.catch_up() - guest_ns, 0)

    def call(self, packet: Packet) -> tuple[int, bytes]:
        """Returns a result or a negative errno, and the data of the reply."""
        kind, number, first, second, guest_ns, flags, _ = packet
        ops = self.at(guest_ns)
        if flags & WAS_UNMASKED:
            self._mask(False)
        self._mask(bool(flags & MASKED))
        try:
            if kind == Kind.DRIVE:
                ops.drive(number, first)
            elif kind == Kind.I2C:
                return 0, b"".join(ops.transfer(list(packet.i2c_messages()), number))
            elif kind == Kind.RELEASE:
                ops.release(number, bool(first))
            elif kind == Kind.READ:
                return ops.read(number), b""
            elif kind == Kind.PWM:
                ops.pwm(number, first, second)
            elif kind == Kind.I2C_SPEED:
                ops.set_i2c_speed_hz(first, number)
            elif kind == Kind.START:
                self._following.enter_context(self._clock.following(guest_ns))
                self._booted = True
                bitmap = sum(1 << line for line in _outputs(ops) if line < 8 * first)
                return 0, bitmap.to_bytes(first, "little")
        except I2cError as error:
            return -(error.errno or errno.EIO), b""
        except ValueError:
            if kind not in (Kind.I2C, Kind.PWM):  # only these take their values from a driver
                raise
            return -errno.EINVAL, b""
        return 0, b""

    def _mask(self, masked: bool) -> None:
        if masked != self._masked:
            self._masked = masked
            self._clock.ops.mask_interrupts(masked)
