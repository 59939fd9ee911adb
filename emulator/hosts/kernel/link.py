"""The bench as the guest meets it: its clock, lines and bus, at the guest's time."""

import errno
import struct
from collections.abc import Sequence
from enum import IntEnum

from backlit.devices import MS
from backlit.emulator.bench.ops import MAX_PULSES, Message, Ops

_CALL = struct.Struct("<IIQQ")
_REPLY = struct.Struct("<qQ")
_TRAIN_ENDS_NS = 5 * MS  # longer than any phase of a single-wire entry or frame


class Kind(IntEnum):
    """The packets of guest/backlit_bench.c."""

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


class Link:
    """For a bench on the virtual clock, which follows the guest's from the end of its boot."""

    stride_ns = 1000 * MS  # how far the guest may run before the bench catches up

    def __init__(self, ops: Ops) -> None:
        self._ops = ops
        self._told_ns: int | None = None  # the guest's time that the bench has reached
        self._waves: dict[int, tuple[int, int]] = {}
        self._i2c_errno = 0

    def call(self, guest_ns: int, packet: bytes) -> bytes:
        """The reply holds the result, and how long the guest must wait to draw level."""
        kind, line, first, second = _CALL.unpack(packet)
        value = 0
        if kind == Kind.START:
            self._told_ns = guest_ns
            if first:
                self._ops.set_i2c_speed_hz(first)
        elif kind == Kind.DRIVE or kind == Kind.RELEASE:
            self._waves.pop(line, None)
            self._put(guest_ns, line, first if kind == Kind.DRIVE else None, pull_up=bool(first))
        elif kind == Kind.READ:
            self.reach(guest_ns)
            value = self._ops.read(line)
        elif kind == Kind.PWM:
            value = self._pwm(guest_ns, line, first, second)
        else:
            value, self._i2c_errno = -self._i2c_errno, 0
        return _REPLY.pack(value, max((self._told_ns or 0) - guest_ns, 0))

    def transfer(self, guest_ns: int, messages: Sequence[Message]) -> list[bytes] | None:
        """What the reads got, or None after a failure, whose errno waits for `I2C_RESULT`."""
        self.reach(guest_ns)
        before_ns = self._ops.now_ns()
        try:
            return self._ops.transfer(messages)
        except ValueError:  # a 10-bit address
            self._i2c_errno = errno.EOPNOTSUPP
        except OSError as error:
            if not hasattr(error, "failure"):
                raise
            self._i2c_errno = error.errno or errno.EIO
        finally:
            self._took(self._ops.now_ns() - before_ns)
        return None

    def idle(self, guest_ns: int) -> None:
        """The guest has run its stride."""
        self.reach(guest_ns)

    def reach(self, guest_ns: int) -> None:
        while self._told_ns is not None and guest_ns > self._told_ns:
            step_ns = min(guest_ns - self._told_ns, self.stride_ns)
            self._ops.advance(step_ns)
            self._told_ns += step_ns

    def _took(self, length_ns: int) -> None:
        if self._told_ns is not None:
            self._told_ns += max(length_ns, 0)

    def _put(self, guest_ns: int, line: int, level: int | None, *, pull_up: bool) -> None:
        self.reach(guest_ns)
        before_ns = self._ops.now_ns()
        if level is None:
            self._ops.release(line, pull_up)
        else:
            self._ops.drive(line, level)
        self._took(self._ops.now_ns() - before_ns)

    def _pwm(self, guest_ns: int, line: int, period_ns: int, high_ns: int) -> int:
        if self._waves.get(line) != (period_ns, high_ns):  # or the same wave would start afresh
            self.reach(guest_ns)
            try:
                self._ops.pwm(line, period_ns, high_ns)
            except ValueError:
                return -errno.EINVAL
            self._waves[line] = period_ns, high_ns
        return 0


class WallLink(Link):
    """For a bench on the wall clock. A line's edges go as one pulse train, so they stay exact."""

    stride_ns = 20 * MS

    def __init__(self, ops: Ops) -> None:
        super().__init__(ops)
        self._line = 0
        self._edges: list[tuple[int | None, int]] = []  # level, and the guest's time

    def idle(self, guest_ns: int) -> None:
        if not self._edges or guest_ns - self._edges[-1][1] >= _TRAIN_ENDS_NS:
            self.reach(guest_ns)

    def reach(self, guest_ns: int) -> None:
        edges, self._edges = self._edges, []
        if edges:
            ends_ns = [at_ns for _, at_ns in edges[1:]] + [guest_ns]
            pulses = [(level, end - at) for (level, at), end in zip(edges, ends_ns, strict=True)]
            self._ops.play(self._line, pulses)
            self._told_ns = guest_ns
        super().reach(guest_ns)

    def _put(self, guest_ns: int, line: int, level: int | None, *, pull_up: bool) -> None:
        if level is None and pull_up:
            super()._put(guest_ns, line, level, pull_up=pull_up)
            return
        if line != self._line or len(self._edges) % (MAX_PULSES // 100) == 0:
            self.reach(guest_ns)
        self._line = line
        self._edges.append((level, guest_ns))
