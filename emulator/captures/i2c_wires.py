"""A captured SCL and SDA: gathers their changes into samples, and feeds those to the decoder."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping

from backlit.devices import MS
from backlit.emulator.captures.capture import UNKNOWN, Change
from backlit.emulator.captures.glitches import GlitchFilter
from backlit.emulator.captures.lead_in import Head
from backlit.emulator.captures.messages import Messages
from backlit.emulator.captures.sampling import Sampling
from backlit.emulator.traces.bus import BusDrawer
from backlit.protocols.i2c import SCL, SDA, Breach, Decoder, Samples

_TRIED_SAMPLES = 2000
# The newest samples wait for those that follow, which may show them to be a glitch.
_HELD_SAMPLES = 128
_HELD_NS = 10 * MS
_SWAPPED = bytes.maketrans(bytes([SCL, SDA]), bytes([SDA, SCL]))


class _Trial:
    """Decodes the start of a capture with no model, to see whether it makes sense."""

    def __init__(self, start_ns: int, state: int, samples: Samples, slack_ns: int) -> None:
        # Each message's address, or None unless it was acknowledged and is whole bytes.
        self.addresses: list[int | None] = []
        self._bytes: list[int | None] = []
        decoder = Decoder(self, {}, slack_ns)
        decoder.scl, decoder.sda = state & SCL, state >> 1
        if decoder.scl:
            decoder.assume_between_messages(start_ns, decoder.sda)
        decoder.feed_all(samples)
        decoder.finish()
        self.whole = len(self.addresses) - self.addresses.count(None)

    def on_byte(self, time_ns: int, byte: int, acknowledged: bool) -> None:
        self._bytes.append(byte >> 1 if acknowledged else None)

    def on_end(self, start_ns: int, spare_bits: int, breaches: Mapping[str, Breach]) -> None:
        self.addresses.append(self._bytes[0] if self._bytes and not spare_bits else None)
        self._bytes = []


class I2cWires:
    """`take` or `add` queues samples, and `play_until` decodes them. `keys` has SCL's first."""

    def __init__(
        self, messages: Messages, keys: tuple[int, int], head: Head, sampling: Sampling,
        *, filtered: bool,
    ) -> None:  # fmt: skip
        least_ns: dict[str, int] = {}
        for target in messages.targets.values():
            least_ns |= {k: max(ns, least_ns.get(k, ns)) for k, ns in target.least_ns.items()}
        decoder = self._decoder = Decoder(messages, least_ns, sampling.slack_ns, sampling.grid_ns)
        decoder.scl, decoder.sda = (int(head.initial.get(key) != 0) for key in keys)
        self.messages, self.keys, self.unknown = messages, keys, 0
        self.glitches = GlitchFilter(sampling.period_ns)
        self._filtered, self._sample_ns = filtered, sampling.period_ns
        self._drawer: tuple[BusDrawer, int] | None = None
        self._times_ns: list[int] = []
        self._states = b""
        self._played = 0
        self._before = decoder.scl | decoder.sda << 1  # the state before the queue's first

        times_ns, states = (each[:_TRIED_SAMPLES] for each in self._samples(head.changes))
        tried = GlitchFilter(sampling.period_ns).clean(
            (list(times_ns), bytes(states)), self._before
        )
        trial = _Trial(head.start_ns, self._before, tried, sampling.slack_ns)
        swapped = list(times_ns), bytes(states).translate(_SWAPPED)
        other = _Trial(head.start_ns, _SWAPPED[self._before], swapped, sampling.slack_ns)
        self._seems_swapped, self.unknown = other.whole > trial.whole, 0
        # With SCL high, a capture may begin in a bit, on an idle bus or just after a START. It is
        # one of the last two if a whole message for the chip follows.
        if decoder.scl and next(iter(trial.addresses), None) in messages.targets:
            decoder.assume_between_messages(head.start_ns, decoder.sda)

    def draw_on(self, drawer: BusDrawer, shift_ns: int) -> None:
        drawer.begin(self._decoder.scl, self._decoder.sda)
        self._drawer = drawer, shift_ns

    def _samples(self, changes: Iterable[Change]) -> Samples:
        wires = dict(zip(self.keys, (SCL, SDA), strict=True))
        state, by_time = self._states[-1] if self._states else self._before, {}
        for time_ns, key, level in changes:
            if key not in wires:
                continue
            if level == UNKNOWN:
                self.unknown += 1
            else:
                by_time[time_ns] = state = state | wires[key] if level else state & ~wires[key]
        return list(by_time), bytes(by_time.values())

    def take(self, changes: Iterable[Change]) -> None:
        self.add(self._samples(changes))

    def add(self, samples: Samples) -> None:
        times_ns, states = samples
        if self._played:
            self._before = self._states[self._played - 1]
        # A sample can be split between two calls, and then its later half stands.
        end = len(self._states) - (bool(times_ns) and self._times_ns[-1:] == times_ns[:1])
        samples = (
            self._times_ns[self._played : end] + times_ns,
            self._states[self._played : end] + states,
        )
        if self._filtered and times_ns:
            samples = self.glitches.clean(samples, self._before)
        (self._times_ns, self._states), self._played = samples, 0

    def settled_ns(self, read_ns: int) -> int:
        """The time before which no sample can change, now that the file is read up to `read_ns`."""
        held_ns = self._times_ns[-_HELD_SAMPLES:]
        return max(held_ns[0], read_ns - _HELD_NS) if held_ns else read_ns

    def play_until(self, time_ns: float) -> None:
        start = self._played
        if start == len(self._times_ns) or self._times_ns[start] >= time_ns:
            return
        self._played = end = bisect_left(self._times_ns, time_ns, start)
        samples = self._times_ns[start:end], self._states[start:end]
        if self._drawer:
            drawer, shift_ns = self._drawer
            for each_ns, state in zip(*samples, strict=True):
                drawer.put(each_ns + shift_ns, 0, state & SCL)
                drawer.put(each_ns + shift_ns, 1, state >> 1)
        self._decoder.feed_all(samples)

    def finish(self) -> None:
        self.play_until(float("inf"))
        self._decoder.finish()

    def doubt(self) -> str | None:
        """Why SCL and SDA may be swapped."""
        if self._decoder.clocks and not self.messages.count:
            return "SCL has pulses, but no I²C message was found; are SCL and SDA swapped?"
        if self._seems_swapped:
            return "exchanging the channels gives more whole messages. Are SCL and SDA swapped?"
        return None

    def remarks(self) -> Iterator[str]:
        if self.glitches.count:
            yield f"{self.glitches.count} glitch(es) on SCL or SDA were left out"
        if self.messages.count and self._decoder.shortest_period_ns < 4 * self._sample_ns:
            yield "SCL has under four samples to a period, so the bytes may be wrong"
