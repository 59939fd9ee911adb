"""A captured SCL and SDA: gathers their changes by sample, and feeds them to the decoder."""

from collections.abc import Iterable, Iterator, Mapping

from backlit.emulator.captures.capture import UNKNOWN, Change
from backlit.emulator.captures.glitches import GlitchFilter
from backlit.emulator.captures.lead_in import Head
from backlit.emulator.captures.messages import Messages
from backlit.emulator.captures.sampling import Sampling
from backlit.emulator.traces.bus import BusDrawer
from backlit.protocols.i2c import Breach, Decoder

_TRIED_CHANGES = 2000


class _Wires:
    """The levels of one sample reach the decoder together, once a later sample has come."""

    def __init__(self, decoder: Decoder, scl_key: int, sda_key: int, head: Head) -> None:
        self.keys = scl_key, sda_key
        self.decoder, self.feed = decoder, decoder.feed
        decoder.scl, decoder.sda = (int(head.initial.get(key) != 0) for key in self.keys)
        self.unknown = 0
        self._levels = decoder.scl, decoder.sda
        self._pending_ns: int | None = None

    def play(self, changes: Iterable[Change]) -> None:
        """Take changes of these two channels only."""
        feed, scl_key, pending_ns = self.feed, self.keys[0], self._pending_ns
        scl, sda = self._levels
        for time_ns, key, level in changes:
            if level == UNKNOWN:
                self.unknown += 1
                continue
            if time_ns != pending_ns:
                if pending_ns is not None:
                    feed(pending_ns, scl, sda)
                pending_ns = time_ns
            if key == scl_key:
                scl = 1 if level else 0
            else:
                sda = 1 if level else 0
        self._levels, self._pending_ns = (scl, sda), pending_ns

    def flush(self, before_ns: float) -> None:
        if self._pending_ns is not None and self._pending_ns < before_ns:
            self.feed(self._pending_ns, *self._levels)
            self._pending_ns = None


class _Trial:
    """Decodes the start of a capture with no model, to see whether it makes sense."""

    def __init__(
        self, scl_key: int, sda_key: int, head: Head, changes: list[Change], slack_ns: int
    ) -> None:
        # Each message's address, or None unless it was acknowledged and is whole bytes.
        self.addresses: list[int | None] = []
        self._bytes: list[int | None] = []
        wires = _Wires(Decoder(self, {}, slack_ns), scl_key, sda_key, head)
        if wires.decoder.scl:
            wires.decoder.assume_between_messages(head.start_ns, wires.decoder.sda)
        wires.play(changes)
        wires.flush(float("inf"))
        wires.decoder.finish()
        self.whole = len(self.addresses) - self.addresses.count(None)

    def on_byte(self, time_ns: int, byte: int, acknowledged: bool) -> None:
        self._bytes.append(byte >> 1 if acknowledged else None)

    def on_end(self, start_ns: int, spare_bits: int, breaches: Mapping[str, Breach]) -> None:
        self.addresses.append(self._bytes[0] if self._bytes and not spare_bits else None)
        self._bytes = []


class I2cWires(_Wires):
    def __init__(
        self, messages: Messages, scl_key: int, sda_key: int, head: Head, sampling: Sampling
    ) -> None:
        least_ns: dict[str, int] = {}
        for target in messages.targets.values():
            least_ns |= {k: max(ns, least_ns.get(k, ns)) for k, ns in target.least_ns.items()}
        decoder = Decoder(messages, least_ns, sampling.slack_ns, sampling.grid_ns)
        super().__init__(decoder, scl_key, sda_key, head)
        self.messages, self._sample_ns = messages, sampling.period_ns
        self.glitches = GlitchFilter(scl_key, sda_key, sampling.period_ns)
        first = [each for each in head.changes if each[1] in self.keys][:_TRIED_CHANGES]
        cleaned = GlitchFilter(scl_key, sda_key, sampling.period_ns).clean(first)
        trial = _Trial(scl_key, sda_key, head, cleaned, sampling.slack_ns)
        self._swapped = _Trial(sda_key, scl_key, head, first, sampling.slack_ns).whole > trial.whole
        # With SCL high, a capture may begin in a bit, on an idle bus or just after a START. It is
        # one of the last two if a whole message for the chip follows.
        if decoder.scl and next(iter(trial.addresses), None) in messages.targets:
            decoder.assume_between_messages(head.start_ns, decoder.sda)

    def draw_on(self, drawer: BusDrawer, shift_ns: int) -> None:
        def draw_and_feed(time_ns: int, scl: int, sda: int) -> None:
            drawer.put(time_ns + shift_ns, 0, scl)
            drawer.put(time_ns + shift_ns, 1, sda)
            self.decoder.feed(time_ns, scl, sda)

        drawer.begin(self.decoder.scl, self.decoder.sda)
        self.feed = draw_and_feed

    def finish(self) -> None:
        self.flush(float("inf"))
        self.decoder.finish()

    def doubt(self) -> str | None:
        """Why SCL and SDA may be swapped."""
        if self.decoder.clocks and not self.messages.count:
            return "SCL has pulses, but no I²C message was found; are SCL and SDA swapped?"
        if self._swapped:
            return "more I²C messages are whole the other way round. Are SCL and SDA swapped?"
        return None

    def remarks(self) -> Iterator[str]:
        if self.glitches.count:
            yield f"{self.glitches.count} glitch(es) on SCL or SDA were left out"
        if self.messages.count and self.decoder.shortest_period_ns < 4 * self._sample_ns:
            yield "SCL has under four samples to a period, so the bytes may be wrong"
