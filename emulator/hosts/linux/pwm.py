"""/sys/class/pwm/pwmchipN, after the kernel's drivers/pwm/sysfs.c and core.c."""

import errno
from functools import partial
from typing import NamedTuple

from backlit.devices.kit.clock import MS, S
from backlit.devices.kit.meter import SLOWEST_PERIOD_NS
from backlit.devices.kit.pin import Wave
from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts.linux.calls import Steps, Wait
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
    """One output. As in hardware with shadow registers, no setting cuts a period short."""

    def __init__(self, clock: ProgramClock, line: int) -> None:
        self.files: dict[str, Attribute] = {}
        self._clock, self._line = clock, line
        self._state = _State()
        self._wave: Wave | None = None  # what is on the wire, if it is running
        self._free_ns = 0  # the end of the period in which it stopped

    def text(self, name: str) -> str:
        value = getattr(self._state, name)
        return f"{_POLARITIES[value] if name == 'polarity' else value}\n"

    def store(self, name: str, text: bytes) -> Steps:
        require(self.files, errno.ENODEV)
        old, new = self._state, self._state._replace(**{name: _parse(name, text)})
        require(0 < new.period <= _LONGEST_PERIOD_NS and new.duty_cycle <= new.period)
        self._state = new
        self.files[name].show(self.text(name))
        if new == old or not (old.enable or new.enable):
            return None
        clock = self._clock
        with clock.briefly_virtual():
            clock.bench()
            time_ns = self._next_start_ns() if new.enable else self._stop_ns(new.polarity)
            clock.latches[self._line] = (time_ns, partial(self._apply, new, time_ns))
            clock.bench()
        if not new.enable:
            yield Wait(time_ns)
        return None

    def _next_start_ns(self) -> int:
        wave, now_ns = self._wave, self._clock.now_ns
        if wave is None or wave.period_ns > SLOWEST_PERIOD_NS:
            return max(now_ns, self._free_ns)
        periods = max(-((wave.origin_ns - now_ns) // wave.period_ns), 1)
        return wave.origin_ns + periods * wave.period_ns

    def _stop_ns(self, idle_level: int) -> int:
        """When the pulse in progress ends."""
        wave, now_ns, end_ns = self._wave, self._clock.now_ns, self._next_start_ns()
        if wave is None or wave.high_ns in (0, wave.period_ns):
            return now_ns
        if idle_level or end_ns == now_ns:
            return end_ns
        return max(now_ns, end_ns - wave.period_ns + wave.high_ns)

    def _apply(self, state: _State, time_ns: int, ops: Ops) -> None:
        if state.enable:
            high_ns = state.period - state.duty_cycle if state.polarity else state.duty_cycle
            self._wave = Wave(time_ns, state.period, high_ns)
            ops.pwm(self._line, state.period, high_ns)
            if state.period > MS:  # the bench may have to play it edge by edge
                self._clock.stride_ns = min(self._clock.stride_ns, 10 * S)
            return
        wave, self._wave = self._wave, None
        if wave and 0 < wave.high_ns < wave.period_ns <= SLOWEST_PERIOD_NS:
            self._free_ns = time_ns + (wave.origin_ns - time_ns) % wave.period_ns
        ops.pwm(self._line, 1, state.polarity)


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
