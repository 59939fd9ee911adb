"""Decodes I²C from the levels of SCL and SDA, and measures its times."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from itertools import compress, count
from operator import sub
from typing import NamedTuple, Protocol

SPIKE_NS = 50  # what a fast-mode input must ignore, by the I²C specification
_START_HOLD_NS = 600  # its t_HD;STA in fast mode
_WORTH_BULK = 64  # samples

SCL, SDA = 1, 2  # their bits in the bus's state
# The times at which the bus changed, and its state from each of them on.
Samples = tuple[list[int], bytes]


def steps(states: bytes, before: int) -> bytes:
    """For each state, a byte that holds it and the state before it. `step_table` reads those."""
    whole = int.from_bytes(states, "little")
    return (whole | whole << 10 | before << 2).to_bytes(len(states) + 1, "little")[:-1]


def step_table(value: Callable[..., int]) -> bytes:
    """A table for `bytes.translate`, which gives `value(old state, new state)` for each step."""
    return bytes(value(step >> 2 & 3, step & 3) for step in range(256))


_RISES = step_table(lambda old, new: ~old & new & SCL)
_CONDITIONS = step_table(lambda old, new: old & new & SCL and old != new)
_SDA_MOVES = step_table(lambda old, new: (old ^ new) & SDA and not old & new & SCL)
_DIGITS = step_table(lambda old, new: b"01"[new >> 1])
_NO_RISE = bytes(step for step in range(16) if not _RISES[step])


class Breach(NamedTuple):
    """A time on the bus that was under its limit."""

    time_ns: int
    measured_ns: float


class Listener(Protocol):
    def on_byte(self, time_ns: int, byte: int, acknowledged: bool) -> None:
        """The first byte of a message is its address."""

    def on_end(self, start_ns: int, spare_bits: int, breaches: Mapping[str, Breach]) -> None:
        """A STOP or a repeated START. `breaches` has the first of each measure in the message."""


class Decoder:
    """`least_ns` has the limits by measure.

    A time may be off by `slack_ns`, and edges that seem to coincide may be `grid_ns` apart.
    """

    def __init__(
        self, listener: Listener, least_ns: Mapping[str, int], slack_ns: int = 0, grid_ns: int = 0
    ) -> None:
        self.scl = self.sda = 1
        self.clocks = 0  # in all
        self.shortest_period_ns = math.inf
        self._listener = listener
        self._least_ns, self._least_period_ns = least_ns, least_ns.get("clock-period", 0)
        self._slack_ns, self._grid_ns = slack_ns, grid_ns
        self._start_ns: int | None = None  # of the message in progress
        self._idle = False  # no clock since the last STOP
        self._holding_start = False
        self._rise_ns = self._fall_ns = self._sda_ns = 0
        self._high_ns = self._low_ns = 0
        self._bits = self._count = self._bytes = 0
        self._reading = False
        self._first_rise_ns = self._first_setup_ns = 0
        self._periods_ns: list[int] = []
        self._breaches: dict[str, Breach] = {}
        self._early_ns: int | None = None  # SDA moved with SCL high, and it is not yet clear why
        self._moves_early = False

    @property
    def position(self) -> tuple[int, int, int] | None:
        """In a message: its whole bytes so far, the bits since then, and those bits' value."""
        return None if self._start_ns is None else (self._bytes, self._count, self._bits)

    def assume_between_messages(self, time_ns: int, sda: int) -> None:
        """The bus is idle now or, with SDA low, in a START whose length is not known."""
        self.sda, self._idle = sda, True
        if not sda:
            self._start(time_ns)
            self._holding_start = False

    def feed(self, time_ns: int, scl: int, sda: int) -> None:
        """Changes in one sample are taken in the order that makes them legal."""
        if sda != self.sda and (scl or (self.scl and self._idle)):
            self._data(time_ns, sda)
        if scl != self.scl:
            self.scl = scl
            (self._rise if scl else self._fall)(time_ns)
        if sda != self.sda:
            self._data(time_ns, sda)

    def feed_all(self, samples: Samples) -> None:
        """`feed` for many samples. Where no time is too short, it takes whole bytes in one step."""
        times_ns, states = samples
        rises: list[int] = []
        if len(states) >= _WORTH_BULK:
            moves = steps(states, self.scl | self.sda << 1)
            rises = list(compress(count(), moves.translate(_RISES)))
            rises_ns = list(map(times_ns.__getitem__, rises))
            conditions, digits = moves.translate(_CONDITIONS), moves.translate(_DIGITS, _NO_RISE)
            if not self._are_legal(times_ns, moves, rises_ns):
                rises = []
        at, end = 0, len(states)
        while at < end:
            if rises and not (self.scl or self._count) and self._start_ns is not None:
                first, condition = bisect_left(rises, at), conditions.find(1, at)
                # The last rise before a START or a STOP is no bit, so it is left for `feed`.
                clocks = (bisect_left(rises, condition % (end + 1)) - first - 1) // 9 * 9
                if clocks > 0 and self._may_begin_at(rises_ns[first]):
                    last = first + clocks - 1
                    self._whole_bytes(rises_ns[first : last + 1], digits[first : last + 1])
                    fall = next(n for n in count(rises[last - 1]) if not states[n] & SCL)
                    self._high_ns = times_ns[fall] - rises_ns[last - 1]
                    at = rises[last] + 1
                    self.scl, self.sda = 1, states[at - 1] >> 1
            self.feed(times_ns[at], states[at] & SCL, states[at] >> 1)
            at += 1

    def _are_legal(self, times_ns: list[int], moves: bytes, rises_ns: list[int]) -> bool:
        """Whether every clock period and every set-up time in these samples is long enough."""
        period_ns = min(map(sub, rises_ns[1:], rises_ns), default=math.inf)
        if period_ns + self._slack_ns < self._least_period_ns:
            return False
        setup_ns = self._least_ns.get("data-setup", 0) - self._slack_ns
        if setup_ns <= 0:
            return True
        later_ns = [*rises_ns, math.inf]
        moved_ns = compress(times_ns, moves.translate(_SDA_MOVES))
        return all(later_ns[bisect_left(rises_ns, each)] - each >= setup_ns for each in moved_ns)

    def _may_begin_at(self, rise_ns: int) -> bool:
        """Whether this rise is in time after the edges so far, which `_are_legal` may not know."""
        rise_ns += self._slack_ns
        period_ns, setup_ns = rise_ns - self._rise_ns, rise_ns - self._sda_ns
        return period_ns >= self._least_period_ns and setup_ns >= self._least_ns.get(
            "data-setup", 0
        )

    def _whole_bytes(self, rises_ns: list[int], digits: bytes) -> None:
        self.clocks += len(rises_ns)
        self._rise_ns = rises_ns[-1]
        for at in range(0, len(digits), 9):
            self._first_rise_ns, self._bits = rises_ns[at], int(digits[at : at + 9], 2)
            self._byte(rises_ns[at + 8])

    def finish(self) -> None:
        self._resolve_early()
        self._end(spare_bits=0)

    def _data(self, time_ns: int, sda: int) -> None:
        self._resolve_early()
        self.sda, self._sda_ns = sda, time_ns
        if not self.scl:
            return
        between_bytes = self._count == 1 and self._bytes and not self._moves_early
        if self._start_ns is None or self._holding_start or between_bytes:
            self._condition(time_ns)
        else:
            self._early_ns = time_ns

    def _resolve_early(self) -> None:
        if self._early_ns is not None:
            time_ns, self._early_ns = self._early_ns, None
            self._condition(time_ns)

    def _condition(self, time_ns: int) -> None:
        if self.sda and self._bytes:
            self._judge("stop-setup", self._rise_ns, time_ns - self._rise_ns)
        self._end(spare_bits=max(self._count - 1, 0))
        self._idle = True
        if not self.sda:
            self._start(time_ns)

    def _start(self, time_ns: int) -> None:
        self._start_ns, self._holding_start, self._idle = time_ns, True, False
        self._bits = self._count = self._bytes = self._high_ns = 0
        self._reading = self._moves_early = False
        self._periods_ns, self._breaches = [], {}

    def _end(self, spare_bits: int) -> None:
        if self._start_ns is not None:
            start_ns, self._start_ns = self._start_ns, None
            self._listener.on_end(start_ns, spare_bits, self._breaches)

    def _fall(self, time_ns: int) -> None:
        high_ns = time_ns - self._rise_ns
        if self._early_ns is not None:
            lead_ns = time_ns - self._early_ns
            if self._is_early_bit(high_ns, lead_ns):
                self._judge("data-hold", self._early_ns, -lead_ns)
                self._early_ns, self._moves_early = None, True
            self._resolve_early()
        if self._holding_start and self._start_ns is not None:
            self._judge("start-hold", self._start_ns, time_ns - self._start_ns)
            self._holding_start = False
        elif self._count:
            self._high_ns = high_ns
        self._fall_ns, self._idle = time_ns, False

    def _is_early_bit(self, high_ns: int, lead_ns: int) -> bool:
        """SDA moved `lead_ns` before SCL fell: was it the next bit, and no START or STOP?"""
        slack_ns = self._slack_ns
        if 2 * high_ns > 3 * (self._high_ns or self._low_ns) + 4 * slack_ns:
            return False  # a condition makes the clock pulse longer
        if lead_ns <= slack_ns:
            return True
        return 2 * lead_ns < high_ns and (bool(self.sda) or lead_ns + slack_ns < _START_HOLD_NS)

    def _rise(self, time_ns: int) -> None:
        period_ns, setup_ns = time_ns - self._rise_ns, time_ns - self._sda_ns
        self._rise_ns, self._low_ns = time_ns, time_ns - self._fall_ns
        self.clocks += 1
        if self._start_ns is None:
            return
        self._bits = self._bits << 1 | self.sda
        bit = self._count = self._count + 1
        if bit > 1 or self._bytes:
            self._periods_ns.append(period_ns)
        # A byte's first rise may belong to a STOP or a repeated START, so it is judged late.
        if bit == 1:
            self._first_rise_ns, self._first_setup_ns = time_ns, setup_ns
            return
        if bit == 2 and not self._reading:
            self._judge("data-setup", self._first_rise_ns, self._first_setup_ns)
        if self._reading == (bit == 9):  # the host drives this bit
            self._judge("data-setup", time_ns, setup_ns)
        if bit == 9:
            self._byte(time_ns)

    def _byte(self, time_ns: int) -> None:
        # Eight periods together are measured eight times as finely as one.
        mean_ns = (time_ns - self._first_rise_ns) / 8
        if mean_ns < self.shortest_period_ns:
            self.shortest_period_ns = mean_ns
        if mean_ns < self._least_period_ns:
            self._judge("clock-period", self._first_rise_ns, mean_ns, 8)
        if self._periods_ns:
            self._judge("clock-period", self._first_rise_ns, min(self._periods_ns))
            self._periods_ns.clear()
        byte, acknowledged = self._bits >> 1, not self._bits & 1
        if not self._bytes:
            self._reading = bool(byte & 1)
        self._bytes += 1
        self._bits = self._count = 0
        self._listener.on_byte(time_ns, byte, acknowledged)

    def _judge(self, measure: str, time_ns: int, measured_ns: float, periods: int = 1) -> None:
        least_ns = self._least_ns.get(measure)
        slack_ns = self._slack_ns / periods if measured_ns else max(self._slack_ns, self._grid_ns)
        if least_ns is not None and measured_ns + slack_ns < least_ns:
            self._breaches.setdefault(measure, Breach(time_ns, measured_ns))
