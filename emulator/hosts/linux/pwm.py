"""/sys/class/pwm/pwmchipN, after the kernel's drivers/pwm/sysfs.c and core.c."""

import errno
from functools import partial
from typing import NamedTuple

from backlit.devices.kit.clock import MS, S
from backlit.emulator.hosts.linux.program_clock import ProgramClock
from backlit.emulator.hosts.linux.sysfs import Attribute, Tree, parse_integer
from backlit.emulator.hosts.linux.system import require

_LONGEST_PERIOD_NS = 3600 * S
_POLARITIES = ("normal", "inversed")


class _State(NamedTuple):
    """The fields are named after their files."""

    period: int = 0
    duty_cycle: int = 0
    polarity: int = 0
    enable: int = 0


def _parse(name: str, text: bytes) -> int:
    if name == "polarity":
        word = text.removesuffix(b"\n").decode("latin-1")
        require(word in _POLARITIES)
        return _POLARITIES.index(word)
    if name == "enable":
        value = parse_integer(text, -(2**31), 2**31 - 1)
        require(value in (0, 1))
        return value
    return parse_integer(text, 0, 2**64 - 1)


class _Channel:
    """One output. The bench's timer starts each new setting when the period ends."""

    def __init__(self, clock: ProgramClock, line: int) -> None:
        self.files: dict[str, Attribute] = {}
        self._clock, self._line = clock, line
        self._state = _State()
        self._stopped_ns: int | None = None  # by when a disabled timer has ended its last period

    def text(self, name: str) -> str:
        value = getattr(self._state, name)
        return f"{_POLARITIES[value] if name == 'polarity' else value}\n"

    def store(self, name: str, text: bytes) -> None:
        require(self.files, errno.ENODEV)
        old, new = self._state, self._state._replace(**{name: _parse(name, text)})
        require(0 < new.period <= _LONGEST_PERIOD_NS and new.duty_cycle <= new.period)
        self._state = new
        self.files[name].show(self.text(name))
        if new == old or not (old.enable or new.enable):
            return
        active_ns = new.duty_cycle if new.enable else 0
        high_ns = new.period - active_ns if new.polarity else active_ns
        ops, now_ns = self._clock.bench(), self._clock.now_ns
        has_stopped = self._stopped_ns is not None and now_ns >= self._stopped_ns
        ops.pwm(self._line, new.period, high_ns, has_stopped)
        self._stopped_ns = None if new.enable else now_ns + old.period
        if new.period > MS:  # the bench may have to play it edge by edge
            self._clock.stride_ns = min(self._clock.stride_ns, 10 * S)


class PwmChip:
    def __init__(self, number: int, count: int, clock: ProgramClock, tree: Tree) -> None:
        self._count, self._clock, self._tree = count, clock, tree
        self._folder = f"/sys/class/pwm/pwmchip{number}"
        self._channels: dict[int, _Channel] = {}
        tree.add_in(self._folder, "npwm", f"{count}\n")
        tree.add_in(self._folder, "export", None, self._export)
        tree.add_in(self._folder, "unexport", None, self._unexport)

    def _channel(self, text: bytes) -> tuple[_Channel, str]:
        line = parse_integer(text, 0, 2**32 - 1)
        require(line < self._count, errno.ENODEV)
        if line not in self._channels:
            self._channels[line] = _Channel(self._clock, line)
        return self._channels[line], f"{self._folder}/pwm{line}"

    def _export(self, text: bytes) -> None:
        channel, folder = self._channel(text)
        require(not channel.files, errno.EBUSY)
        channel.files = {
            name: self._tree.add_in(folder, name, channel.text(name), partial(channel.store, name))
            for name in _State._fields
        }

    def _unexport(self, text: bytes) -> None:
        """As in the kernel, this does not stop the output."""
        channel, folder = self._channel(text)
        require(channel.files, errno.ENODEV)
        channel.files = {}
        self._tree.remove(folder)
