"""A host line: one wire from the host to any number of chip pins."""

from collections.abc import Callable, Sequence

from backlit.devices import Chip, Pin
from backlit.devices.kit.clock import Clock
from backlit.devices.kit.pin import Wave

_WORTH_A_WAVEFORM = 32  # like periods in a pulse train


class Line:
    def __init__(self, clock: Clock, tied: str | None = None) -> None:
        self.tied = tied  # "high" or "low": soldered, so the host cannot drive it
        self.stamp = 0  # the wall clock's count of syncs at this line's last edge
        self.taps: list[tuple[Chip, Pin, bool]] = []  # the last says whether it has a pull-up
        self.on_host_edge: Callable[[int], None] | None = None  # those that `pin-stretch` counts
        self._clock = clock
        self._host: int | Wave | None = None if tied is None else int(tied == "high")
        self._host_pulls_up = False
        self._source: int | Wave = self._host or 0

    def connect(self, chip: Chip, pin: Pin, pull_up: bool) -> None:
        self.taps.append((chip, pin, pull_up))
        self._put(self._host)

    def disconnect(self, chip: Chip) -> None:
        self.taps = [tap for tap in self.taps if tap[0] is not chip]
        self._put(self._host)

    def read(self) -> int:
        levels = [pin.read() for _, pin, _ in self.taps if pin.overridden]
        if levels:
            return min(levels)
        source = self._source
        return source if isinstance(source, int) else source.level_at(self._clock.now_ns)

    def drive(self, level: int | None, pull_up: bool = False) -> None:
        """Drive a level, or let go of the line with None."""
        if level is None:
            self._host_pulls_up = pull_up
        if self.on_host_edge and (new := self._level_for(level)) != self._source:
            self.on_host_edge(int(new == 1))
        for chip, _, _ in self.taps:
            if chip.injected.stretches and self._level_for(level) != self._source:
                self._hold_up(edge_passed=False)
                self._put(level)
                self._hold_up(edge_passed=True)
                return
        self._put(level)

    def pwm(self, period_ns: int, high_ns: int) -> None:
        if 0 < high_ns < period_ns:
            self._put(Wave(self._clock.now_ns, period_ns, high_ns))
        else:
            self._put(int(high_ns > 0))

    def play(self, pulses_ns: Sequence[tuple[int | None, int]]) -> None:
        clock, index = self._clock, 0
        while index < len(pulses_ns):
            level, length_ns = pulses_ns[index]
            periods = self._like_periods(pulses_ns, index) if level == 1 else 0
            if periods:
                period_ns = length_ns + pulses_ns[index + 1][1]
                self.pwm(period_ns, length_ns)
                clock.run_until(clock.now_ns + periods * period_ns)
                self._put(0)
                index += 2 * periods
            else:
                self.drive(level, self._host_pulls_up)
                clock.run_until(clock.now_ns + length_ns)
                index += 1

    def carry_on(self) -> None:
        """Turn steady PWM that came edge by edge into a waveform that goes on."""
        for _, pin, _ in self.taps:
            if not pin.overridden and (wave := pin.ongoing_wave()):
                self._put(wave)
                return

    def _like_periods(self, pulses_ns: Sequence[tuple[int | None, int]], index: int) -> int:
        """How many equal periods start here, if they are enough to play as a waveform."""
        last = len(pulses_ns) - 1
        if index + 2 * _WORTH_A_WAVEFORM > last or pulses_ns[index] != pulses_ns[index + 2]:
            return 0
        high, low = pulses_ns[index], pulses_ns[index + 1]
        if low[0] != 0 or any(
            chip.injected.stretches or min(high[1], low[1]) <= pin.spec.glitch_ns
            for chip, pin, _ in self.taps
        ):
            return 0
        end = index
        while end < last and pulses_ns[end] == high and pulses_ns[end + 1] == low:
            end += 2
        periods = (end - index) // 2
        return periods if periods >= _WORTH_A_WAVEFORM and high[1] and low[1] else 0

    def _level_for(self, host: int | Wave | None) -> int | Wave:
        if host is not None:
            return host
        return int(self._host_pulls_up or any(pull_up for _, _, pull_up in self.taps))

    def _put(self, host: int | Wave | None) -> None:
        self._host = host
        source = self._source = self._level_for(host) if host is None else host
        for _, pin, _ in self.taps:
            pin.feed(source, host is not None)

    def _hold_up(self, *, edge_passed: bool) -> None:
        held_ns = sum(
            chip.injected.hold_up_ns(pin.name, edge_passed=edge_passed)
            for chip, pin, _ in self.taps
        )
        self._clock.run_until(self._clock.now_ns + held_ns)
