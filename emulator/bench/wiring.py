"""A host line: one wire from the host to any number of chip pins."""

from collections.abc import Callable, Sequence

from backlit.devices import Chip, Pin
from backlit.devices.kit.clock import Clock, Timer
from backlit.devices.kit.pin import Wave
from backlit.emulator.bench.ops import SUPPLY_PIN, Pulse

_WORTH_A_WAVEFORM = 32  # like periods in a pulse train


class SupplySwitch:
    """Switches a chip's supply with a line's level. Observers see it as the pin `VIN`."""

    def __init__(self, chip: Chip) -> None:
        self._chip = chip

    def switch(self, on: bool) -> None:
        self._chip.emit("pin", pin=SUPPLY_PIN, level=int(on))
        self._chip.switch_supply(on)


class Line:
    def __init__(self, clock: Clock, tied: str | None = None) -> None:
        self.tied = tied  # "high" or "low": soldered, so the host cannot drive it
        self.stamp = 0  # the wall clock's count of syncs at this line's last edge
        self.taps: list[tuple[Chip, Pin]] = []
        self.resistors: dict[object, int] = {}  # by owner, the level that each pulls to
        self.watchers: list[Callable[[bool], None]] = []  # a chip's supply, or a bit-banged bus
        self.on_host_edge: Callable[[int], None] | None = None  # those that `pin-stretch` counts
        self.moved = False  # the host has changed its level
        self.toggled = False  # and has done so by driving it
        self.times_taken = 0  # how often the host began to drive it, as open drain does for each 0
        self.pulled_low = False  # by a chip on a bit-banged bus
        self._next_setting: tuple[int, int] | None = None  # for the PWM timer's next period
        self._clock = clock
        self._host: int | Wave | None = None if tied is None else int(tied == "high")
        self._host_pull: int | None = None  # the level that the host's own resistor pulls to
        self._source: int | Wave = self._host or 0
        self._period: tuple[int, int, int] | None = None  # the timer's origin, period and high time
        self._period_end: Timer | None = None
        self._taken_ns: int | None = None  # when the timer last took a waiting setting

    def read(self) -> int:
        levels = [pin.read() for _, pin in self.taps if pin.overridden]
        if levels:
            return min(levels)
        source = self._source
        return source if isinstance(source, int) else source.level_at(self._clock.now_ns)

    @property
    def overridden(self) -> bool:
        """Whether a chip or a fault, rather than the host, sets the level."""
        return self.pulled_low or any(pin.overridden for _, pin in self.taps)

    @property
    def driven_high(self) -> bool:
        return self._host == 1

    @property
    def busy_until_ns(self) -> int:
        return (self._period_end and self._period_end.due_ns) or 0

    def edges_to_play(self, pin: Pin, length_ns: int) -> int:
        """How many edges of the line's PWM the pin must take one by one in that time."""
        if self._next_setting is None:
            return pin.edges_to_play(length_ns)
        period_ns, high_ns = self._next_setting
        is_wave = 0 < high_ns < period_ns
        return pin.edges_to_play(length_ns, Wave(0, period_ns, high_ns)) if is_wave else 0

    def refresh(self) -> None:
        """Give the level to all that is on the line. Call it after changing what that is."""
        self._put(self._host, by_host=False)

    def pull_low(self, low: bool) -> None:
        if low != self.pulled_low:
            self.pulled_low = low
            self.refresh()

    def drive(self, level: int | None, pull: int | None = None) -> None:
        """Drive a level, or let go of the line with None. This stops the PWM timer."""
        if self._period:
            self.stop_timer()
        if level is None:
            self._host_pull = pull
        if self.on_host_edge and (new := self._level_for(level)) != self._source:
            self.on_host_edge(int(new == 1))
        for chip, _ in self.taps:
            if chip.injected.stretches and self._level_for(level) != self._source:
                self._hold_up(edge_passed=False)
                self._put(level)
                self._hold_up(edge_passed=True)
                return
        self._put(level)

    def pwm(self, period_ns: int, high_ns: int, restart: bool) -> None:
        """As a timer does, take the setting when the present period ends."""
        now_ns = self._clock.now_ns
        if self._period is None or restart:
            self._start(period_ns, high_ns)
            return
        origin_ns, old_period_ns, old_high_ns = self._period
        phase_ns = (now_ns - origin_ns) % old_period_ns
        if (period_ns, high_ns) == (old_period_ns, old_high_ns):
            self._forget_next_setting()
        elif phase_ns or (self._taken_ns == now_ns and not high_ns):  # the period has begun
            self._next_setting = period_ns, high_ns
            self._period_end = self._period_end or Timer(self._clock, self._take_next_setting)
            self._period_end.set(now_ns - phase_ns + old_period_ns)
        else:
            self._start(period_ns, high_ns)

    def stop_timer(self) -> None:
        self._period = None
        self._forget_next_setting()

    def play(self, pulses_ns: Sequence[Pulse]) -> None:
        clock, index = self._clock, 0
        while index < len(pulses_ns):
            level, length_ns = pulses_ns[index]
            periods = self._like_periods(pulses_ns, index) if level == 1 else 0
            if periods:
                period_ns = length_ns + pulses_ns[index + 1][1]
                self._start(period_ns, length_ns)
                clock.run_until(clock.now_ns + periods * period_ns)
                self.stop_timer()
                self._put(0)
                index += 2 * periods
            else:
                self.drive(level, self._host_pull)
                clock.run_until(clock.now_ns + length_ns)
                index += 1

    def carry_on(self) -> None:
        """Turn steady PWM that came edge by edge into a waveform that goes on."""
        if self.watchers or self._period:
            return
        for _, pin in self.taps:
            if not pin.overridden and (wave := pin.ongoing_wave()):
                self._period = wave
                self._put(wave)
                return

    def _start(self, period_ns: int, high_ns: int) -> None:
        self._forget_next_setting()
        wave = self._period = Wave(self._clock.now_ns, period_ns, high_ns)
        self._put(wave if 0 < high_ns < period_ns else int(high_ns > 0))

    def _take_next_setting(self) -> None:
        if self._next_setting:
            self._taken_ns = self._clock.now_ns
            self._start(*self._next_setting)

    def _forget_next_setting(self) -> None:
        if self._next_setting and self._period_end:
            self._next_setting = None
            self._period_end.cancel()

    def _like_periods(self, pulses_ns: Sequence[Pulse], index: int) -> int:
        """How many equal periods start here, if they are enough to play as a waveform."""
        last = len(pulses_ns) - 1
        if index + 2 * _WORTH_A_WAVEFORM > last or pulses_ns[index] != pulses_ns[index + 2]:
            return 0
        high, low = pulses_ns[index], pulses_ns[index + 1]
        if low[0] != 0 or self.watchers or any(
            chip.injected.stretches or min(high[1], low[1]) <= pin.spec.glitch_ns
            for chip, pin in self.taps
        ):  # fmt: skip
            return 0
        end = index
        while end < last and pulses_ns[end] == high and pulses_ns[end + 1] == low:
            end += 2
        periods = (end - index) // 2
        return periods if periods >= _WORTH_A_WAVEFORM and high[1] and low[1] else 0

    def _level_for(self, host: int | Wave | None) -> int | Wave:
        if self.pulled_low:
            return 0
        if host is not None:
            return host
        return int(self._host_pull or 1 in self.resistors.values())

    def _put(self, host: int | Wave | None, by_host: bool = True) -> None:
        source = self._level_for(host) if host is None or self.pulled_low else host
        if self._host is None and host is not None:
            self.times_taken += 1
        self._host, before, self._source = host, self._source, source
        if source != before:
            if by_host and not self.toggled:
                self.moved, self.toggled = True, host is not None
            for watcher in self.watchers:
                watcher(source != 0)
        floating = host is None and self._host_pull is None and not self.resistors
        for _, pin in self.taps:
            pin.feed(self._source, host is not None, floating)

    def _hold_up(self, *, edge_passed: bool) -> None:
        held_ns = sum(
            chip.injected.hold_up_ns(pin.name, edge_passed=edge_passed) for chip, pin in self.taps
        )
        self._clock.run_until(self._clock.now_ns + held_ns)
