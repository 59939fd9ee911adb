"""The wire's side of a pin: what the host drives, pull-ups, pin faults and PWM waveforms.

A waveform is played into the meter edge by edge, so it cannot differ from the same signal given
as edges. Once more periods would change nothing, the pin skips them: it schedules no edges, and
`wake` accounts for them all in one step. That is what makes an hour of PWM free.
"""

from typing import NamedTuple, Self

from backlit.devices.kit.clock import LONG_AGO_NS, MS, Timer
from backlit.devices.kit.declare import PinSpec
from backlit.devices.kit.hooks import PinHooks
from backlit.devices.kit.meter import SLOWEST_PERIOD_NS, STEADY_PERIODS, Meter

FLOATING_NS = 1 * MS  # an input may float this long, as when the host changes its direction
_SKIP_AFTER_PERIODS = 2 * STEADY_PERIODS


class Wave(NamedTuple):
    """PWM with a rising edge at `origin_ns`, and both phases longer than zero."""

    origin_ns: int
    period_ns: int
    high_ns: int

    def level_at(self, time_ns: int) -> int:
        return int((time_ns - self.origin_ns) % self.period_ns < self.high_ns)

    def edge_after(self, time_ns: int) -> int:
        phase_ns = (time_ns - self.origin_ns) % self.period_ns
        return time_ns - phase_ns + (self.high_ns if phase_ns < self.high_ns else self.period_ns)


class Pin(Meter):
    """An input of a chip. It has `level`, `duty`, and the times of its last whole period."""

    __slots__ = (
        "_device", "_driven_high", "_events", "_filter_timer", "_filtered", "_floating_timer",
        "_glitch", "_glitch_timer", "_replaying", "_sinking", "_source", "_stuck", "_wave_timer",
        "_wire", "_wire_ns", "floating", "signal", "skipping", "stamped_ns", "was_driven", "where",
    )  # fmt: skip

    def __init__(self, spec: PinSpec, part: PinHooks[Self]) -> None:
        super().__init__(spec, part)
        self._device, self._events = part.name, part.context.events
        self.stamped_ns = LONG_AGO_NS  # when an edge last took its time from the host's clock
        self.skipping = False
        self.where = "not wired"
        self.floating = False
        self.was_driven = False
        self.signal: int | Wave = 0  # the source, after faults and the chip's own pull
        self._source: int | Wave = 0
        self._driven_high = False
        self._stuck: int | None = None
        self._glitch: int | None = None
        self._sinking = False
        self._wire = 0
        self._wire_ns = 0
        self._replaying = False
        self._filtered = (0, 0, 0)  # the pulses that were too short: last rise, period, like ones
        self._wave_timer = Timer(self._clock, self._wave_edge, late=True)
        self._filter_timer = Timer(self._clock, self._pass_filter)
        self._glitch_timer = Timer(self._clock, self.end_glitch)
        self._floating_timer = Timer(self._clock, self._floated)

    # The bench's side.

    def connect(self, where: str) -> None:
        """The pin is on a new wire. `where` names it in hints, such as `line 9` or `tied low`."""
        self.where, self.was_driven = where, False
        self._floating_timer.cancel()

    def feed(self, source: int | Wave, driven: bool, floating: bool = False) -> None:
        """Put a level or a waveform on the wire: `driven` by the host, or left by a resistor.

        With `floating`, the bench has no resistor on it either.
        """
        if floating != self.floating:
            self._floating_timer.cancel()
            if floating and self.was_driven and self.spec.pull_down_ohm is None:
                self._floating_timer.set(self._clock.now_ns + FLOATING_NS + 1)
            self.floating = floating
        if driven or source:
            self.was_driven = True
        self._source = source
        self._driven_high = driven and source != 0
        self._resolve()
        if self._sinking and self._driven_high:
            self._chip.on_contention(self)

    def read(self) -> int:
        signal = self.signal
        return signal if isinstance(signal, int) else signal.level_at(self._clock.now_ns)

    @property
    def overridden(self) -> bool:
        """Whether a fault or the chip itself, rather than the host, sets the wire's level."""
        return self._sinking or self._stuck is not None or self._glitch is not None

    @property
    def glitching(self) -> bool:
        return self._glitch is not None

    @property
    def is_faulted(self) -> bool:
        """Whether an injected fault sets the wire's level."""
        return self._stuck is not None or self._glitch is not None

    def stick(self, level: int | None) -> None:
        self._stuck = level
        self._resolve()

    def glitch(self, length_ns: int) -> None:
        if self._glitch is None:
            self._glitch = 1 - self.read()
            self._resolve()
        self._glitch_timer.set(self._clock.now_ns + length_ns)
        if not length_ns:
            self.end_glitch()

    def end_glitch(self) -> None:
        self._glitch_timer.cancel()
        self._glitch = None
        self._resolve()

    def ongoing_wave(self) -> Wave | None:
        """The steady PWM that the host has been giving edge by edge, if it has not stopped."""
        if isinstance(self.signal, Wave) or not self.steady or self._rise_ns is None:
            return None
        wave = Wave(self._rise_ns, self.period_ns, self._period_high_ns)
        phase_ns = wave.high_ns if self._sensed else wave.period_ns - wave.high_ns
        overdue_ns = self._clock.now_ns - self.edge_ns - phase_ns
        stopped = self.at_rest or overdue_ns > wave.period_ns // 20 + self._jitter_ns
        return None if stopped or not 0 < wave.high_ns < wave.period_ns else wave

    def busy_until_ns(self) -> int:
        """When the pin will have told the chip all that its present signal has to tell."""
        signal = self.signal
        if self._wave_timer.due_ns is not None and isinstance(signal, Wave):
            left = max(_SKIP_AFTER_PERIODS - self.like_periods, 3 - self._same_periods, 0)
            is_pwm = signal.period_ns <= SLOWEST_PERIOD_NS
            return self._clock.now_ns + left * signal.period_ns if is_pwm else 0
        due_ns = max(timer.due_ns or 0 for timer in self._input_timers)
        return due_ns if self._rest_timer.due_ns is None else max(due_ns, self._sure_ns())

    def edges_to_play(self, length_ns: int, wave: Wave | None = None) -> int:
        """How many edges `length_ns` of `wave`, or of the signal, hold that cannot be skipped."""
        signal = wave or self.signal
        if isinstance(signal, int) or self._could_skip(signal):
            return 0
        return 2 * length_ns // signal.period_ns

    def announce(self) -> None:
        """Emit what is on the wire."""
        signal, now_ns = self.signal, self._clock.now_ns
        if isinstance(signal, int):
            self._events.emit(now_ns, "pin", self._device, {"pin": self.name, "level": signal})
        else:
            self._events.emit(now_ns, "pwm", self._device, {"pin": self.name, **signal._asdict()})

    def stop(self) -> None:
        """Cancel every deadline: the chip is leaving the bench."""
        for timer in (*self._input_timers, self._wave_timer):
            timer.cancel()

    # The chip's side.

    def sink(self, sinking: bool) -> None:
        """Pull the wire low through the chip's open drain, or let it go."""
        self._sinking = sinking
        self._resolve()
        if sinking and self._driven_high:
            self._chip.on_contention(self)

    @property
    def low_since_ns(self) -> int | None:
        """When the low in progress began. None while high, or while its PWM is steady."""
        return None if self.level or self.skipping else self.edge_ns

    def why_low(self) -> str:
        """Why the chip sees this pin low, in words for a hint."""
        pin = f"{self.name} ({self.where})"
        if self._stuck is not None:
            return f"{pin} is held low by an injected fault"
        if self.where == "tied low":
            return f"{self.name} is tied low; tie it high, or wire it to a line, with --wire"
        if not self.was_driven:
            return f"{pin} was never driven; tie it high with --wire"
        if isinstance(self.signal, Wave) and self.signal.high_ns < self.spec.glitch_ns:
            return f"the pulses on {pin} are under {self.spec.glitch_ns} ns, so they are not seen"
        return f"{pin} was released, and nothing pulls it up" if self.floating else f"{pin} is low"

    def host_timed_since(self, start_ns: int) -> bool:
        """Whether the host's clock, not a client's durations, timed anything since `start_ns`."""
        following = self._clock.following_host and isinstance(self.signal, int)
        return following or start_ns < self.stamped_ns

    def wake(self) -> None:
        """Stop skipping: count the skipped periods, and play the last one for real."""
        wave = self.signal
        if not self.skipping or isinstance(wave, int):
            return
        self.skipping, self._replaying = False, True
        now_ns = self._clock.now_ns
        skipped = max((now_ns - 1 - self.edge_ns) // wave.period_ns - 1, 0)
        self._chip.on_skipped(self, skipped)
        self.periods += skipped
        self.like_periods += skipped
        self._rise_ns = self.edge_ns = self.edge_ns + skipped * wave.period_ns
        self._rest_timer.set(self.edge_ns + self._idle_timeout_ns)
        time_ns = wave.edge_after(self.edge_ns)
        while time_ns < now_ns:
            self._sense(1 - self._wire, time_ns)
            time_ns = wave.edge_after(time_ns)
        self._wave_timer.set(time_ns)
        self._same_periods, self._replaying = 0, False

    @property
    def _input_timers(self) -> tuple[Timer, ...]:
        of_meter = self._rest_timer, self._long_low_timer
        return *of_meter, self._filter_timer, self._glitch_timer, self._floating_timer

    def _floated(self) -> None:
        self._chip.on_floating(self)

    def _resolve(self) -> None:
        signal = self._source
        if self._stuck is not None:
            signal = self._stuck
        elif self._glitch is not None:
            signal = self._glitch
        elif self._sinking:
            signal = 0
        if signal == self.signal:
            return
        if self.skipping:
            self.wake()
        self.signal = signal
        now_ns = self._clock.now_ns
        self._wave_timer.due_ns = None
        if isinstance(signal, int):
            level = signal
            self._events.emit(now_ns, "pin", self._device, {"pin": self.name, "level": level})
        else:
            self.announce()
            level = self._start_wave(signal, now_ns)
        if level != self._wire:
            self._sense(level, now_ns)

    def _start_wave(self, wave: Wave, now_ns: int) -> int:
        low_ns = wave.period_ns - wave.high_ns
        if low_ns < self.spec.glitch_ns:
            return int(wave.high_ns >= self.spec.glitch_ns)
        self._filtered = (0, 0, 0)
        self._wave_timer.set(wave.edge_after(now_ns))
        return wave.level_at(now_ns)

    def _wave_edge(self) -> None:
        wave, now_ns = self.signal, self._clock.now_ns
        assert isinstance(wave, Wave)
        self._wave_timer.set(wave.edge_after(now_ns))
        self._sense(1 - self._wire, now_ns)

    def _sense(self, level: int, time_ns: int) -> None:
        since_ns, self._wire, self._wire_ns = self._wire_ns, level, time_ns
        if level == self._sensed:
            self._filter_timer.due_ns = None
            if not level:
                self._count_filtered(since_ns, time_ns - since_ns)
        elif time_ns + self.spec.glitch_ns > self._clock.now_ns:
            self._filter_timer.set(time_ns + self.spec.glitch_ns)
        elif self._wave_timer.due_ns is None:
            self._edge(level, time_ns)
        else:
            self._pass_filter()

    def _count_filtered(self, rise_ns: int, high_ns: int) -> None:
        last_rise_ns, last_period_ns, like = self._filtered
        period_ns = rise_ns - last_rise_ns
        is_like = abs(period_ns - last_period_ns) <= last_period_ns // 20 + self._jitter_ns
        like = like + 1 if is_like and period_ns and rise_ns - self.edge_ns > period_ns else 1
        self._filtered = rise_ns, period_ns, like
        if like == STEADY_PERIODS:
            self._chip.on_filtered_pwm(self, high_ns, period_ns)
            self._wave_timer.cancel()  # more periods of a waveform would change nothing

    def _pass_filter(self) -> None:
        self._edge(self._wire, self._wire_ns)
        if self._wave_timer.due_ns is not None and self._wire and self._may_skip():
            self.skipping = True
            self._wave_timer.cancel()
            self._rest_timer.cancel()

    def _may_skip(self) -> bool:
        wave = self.signal
        return (
            self._same_periods >= 2
            and self.like_periods >= _SKIP_AFTER_PERIODS
            and not self._replaying
            and isinstance(wave, Wave)
            and (wave.period_ns, wave.high_ns) == (self.period_ns, self._period_high_ns)
            and (self.edge_ns - wave.origin_ns) % wave.period_ns == 0
            and self._could_skip(wave)
            and self._chip.may_skip(self)
        )

    def _could_skip(self, wave: Wave) -> bool:
        if self.spec.pwm_hz is None:
            return wave.period_ns <= self._least_timeout_ns
        long_low_ns = self.spec.long_low_ns or wave.period_ns
        return wave.period_ns <= SLOWEST_PERIOD_NS and wave.period_ns - wave.high_ns < long_low_ns
