"""Gives a capture's I²C messages to the model, judges their timing, and compares the answers."""

from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import groupby
from operator import itemgetter

from backlit.devices import I2cChip
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES, I2cError, I2cStep, LocalOps
from backlit.emulator.captures.capture import UNKNOWN, Change
from backlit.emulator.captures.sampling import Sampling
from backlit.emulator.captures.timeline import Timeline
from backlit.emulator.traces.bus import BusDrawer
from backlit.protocols.i2c import SPIKE_NS, Breach, Decoder

BUS_RULES = ("i2c-clock", "i2c-timing")
_SHOWN_BYTES = 16
_MOST_HELD = 64


def without_spikes(changes: Iterable[Change], keys: Container[int]) -> Iterator[Change]:
    """The changes, less the pulses on these channels that are too short for a chip to see."""
    held: list[Change] = []
    for change in changes:
        time_ns, key, level = change
        while held and (time_ns - held[0][0] >= SPIKE_NS or len(held) > _MOST_HELD):
            yield held.pop(0)
        if held and key in keys and level in (0, 1):
            undone = [each for each in held if each[1] == key and each[2] == (not level)]
            if undone:
                held.remove(undone[-1])
                continue
        held.append(change)
    yield from held


class _Messages:
    """The decoder's listener. The model gets only what the real chip acknowledged."""

    def __init__(self, ops: LocalOps, name: str, chip: type[I2cChip], timeline: Timeline) -> None:
        self.count = self.count_for_chip = 0
        self._ops, self._name, self._chip, self._timeline = ops, name, chip, timeline
        self._register_names = {each.address: each.name for each in chip.register_map}
        self._pointer: int | None = None
        self._begin()

    def _begin(self) -> None:
        self._address: int | None = None
        self._reading = self._follows = self._answered = self._refused = False
        self._first_register: int | None = None
        self._data = bytearray()
        self._differences: list[tuple[int, str, dict[str, object]]] = []

    def on_byte(self, time_ns: int, byte: int, acknowledged: bool) -> None:
        self._reach(time_ns)
        if self._address is None:
            self._address, self._reading = byte >> 1, bool(byte & 1)
            self._refused, self._first_register = not acknowledged, self._pointer
            if self._address == self._chip.address:
                self._answered = self._offer("start", byte, acknowledged, time_ns, "its address")
            return
        if len(self._data) >= MAX_MESSAGE_BYTES:
            return
        self._data.append(byte)
        self._refused |= not (acknowledged or self._reading)
        if not self._follows:
            return
        if self._reading:
            self._compare(time_ns, byte, self._ops.i2c_step("read", 0, False))
        else:
            self._offer("write", byte, acknowledged, time_ns, f"the byte 0x{byte:02X}")
        if not self._reading and len(self._data) == 1:
            self._first_register = self._pointer = byte
        elif self._pointer is not None:
            self._pointer = self._pointer + 1 & 0xFF

    def on_end(self, start_ns: int, spare_bits: int, breaches: Mapping[str, Breach]) -> None:
        if self._address is None:
            return
        self._ops.i2c_step("stop", 0, False)
        ours = self._address == self._chip.address
        self.count, self.count_for_chip = self.count + 1, self.count_for_chip + ours
        self._timeline.command(
            start_ns, self._name if ours else None, "i2c", self._text(ours, spare_bits),
            address=self._address, reading=self._reading, data=self._data.hex(),
            acknowledged=not self._refused,
        )  # fmt: skip
        for time_ns, text, more in self._differences:
            self._timeline.difference(time_ns, self._name, text, **more)
        if self._answered:
            self._reach(max((each.time_ns for each in breaches.values()), default=0))
            self._ops.judge_i2c_timing(self._name, breaches)
        self._begin()

    def _reach(self, time_ns: int) -> None:
        self._ops.advance(max(time_ns - self._ops.now_ns(), 0))

    def _offer(self, step: I2cStep, byte: int, acknowledged: bool, time_ns: int, what: str) -> bool:
        """Returns whether the model acknowledges the byte."""
        modelled = acknowledged or self._ops.i2c_readiness(self._name)[0]
        if acknowledged:
            try:
                self._ops.i2c_step(step, byte, False)
            except I2cError:
                modelled = False
        self._follows = acknowledged and modelled
        if acknowledged != modelled:
            real, model = ("ACK", "NACK") if acknowledged else ("NACK", "ACK")
            text = f"the chip answered {what} with {real}; the model gives {model}"
            self._differences.append((time_ns, text, {"captured": real, "model": model}))
        return modelled

    def _compare(self, time_ns: int, byte: int, modelled: int) -> None:
        register = self._pointer
        if byte != modelled and register is not None:  # else the pointer was set before the capture
            text = f"register 0x{register:02X} read 0x{byte:02X}; the model gives 0x{modelled:02X}"
            more: dict[str, object] = {"register": register, "captured": byte, "model": modelled}
            self._differences.append((time_ns, text, more))

    def _text(self, ours: bool, spare_bits: int) -> str:
        text = f"I²C {'read' if self._reading else 'write'} 0x{self._address:02X}"
        if self._data:
            text += ":" + "".join(f" 0x{byte:02X}" for byte in self._data[:_SHOWN_BYTES])
            text += " …" * (len(self._data) > _SHOWN_BYTES)
            if ours and self._first_register in self._register_names:
                text += f" ({self._register_names[self._first_register]})"
        text += ", NACK" * self._refused + f", cut {spare_bits} bit(s) into a byte" * bool(
            spare_bits
        )
        return text if ours else text + ", for another device"


class _FirstMessage:
    """A listener that keeps the first message, if it is whole bytes that were acknowledged."""

    def __init__(self) -> None:
        self.ended = False
        self.address: int | None = None

    def on_byte(self, time_ns: int, byte: int, acknowledged: bool) -> None:
        if self.address is None:
            self.address = byte >> 1 if acknowledged else -1

    def on_end(self, start_ns: int, spare_bits: int, breaches: Mapping[str, Breach]) -> None:
        if not self.ended:
            self.ended, self.address = True, -1 if spare_bits else self.address


class BusTap:
    """Gathers the changes of SCL and SDA in each sample. `levels` has them by key, SCL first."""

    def __init__(
        self, ops: LocalOps, name: str, chip: type[I2cChip], timeline: Timeline,
        levels: dict[int, int], sampling: Sampling,
    ) -> None:  # fmt: skip
        self.levels = levels
        self.pending_ns: int | None = None
        self._ops, self._chip, self._sampling = ops, chip, sampling
        self._messages = _Messages(ops, name, chip, timeline)
        least_ns: dict[str, int] = {each.measure: each.least_ns for each in chip.i2c_timing}
        self._decoder = Decoder(self._messages, least_ns, sampling.slack_ns, sampling.grid_ns)
        self._decoder.scl, self._decoder.sda = levels.values()
        self._drawer: BusDrawer | None = None
        self._shift_ns = 0

    def look_ahead(self, changes: Iterable[Change]) -> None:
        """With SCL high, a capture may begin in a bit, on an idle bus or just after a START.

        It is one of the last two if a whole message for the chip follows.
        """
        if not self._decoder.scl:
            return
        first, levels = _FirstMessage(), dict(self.levels)
        trial = Decoder(first, {}, self._sampling.slack_ns)
        trial.assume_between_messages(self._ops.now_ns(), self._decoder.sda)
        for time_ns, sample in groupby(changes, key=itemgetter(0)):
            levels |= {key: int(level != 0) for _, key, level in sample if key in levels}
            trial.feed(time_ns, *levels.values())
            if first.ended:
                break
        if first.address == self._chip.address:
            self._decoder.assume_between_messages(self._ops.now_ns(), self._decoder.sda)

    def draw_on(self, drawer: BusDrawer, shift_ns: int) -> None:
        self._drawer, self._shift_ns = drawer, shift_ns
        drawer.begin(*self.levels.values())

    def put(self, time_ns: int, key: int, level: object) -> None:
        if level != UNKNOWN:
            self.levels[key], self.pending_ns = int(level != 0), time_ns

    def flush(self) -> None:
        time_ns, self.pending_ns = self.pending_ns, None
        if time_ns is None:
            return
        scl, sda = self.levels.values()
        if self._drawer:
            self._drawer.put(time_ns + self._shift_ns, 0, scl)
            self._drawer.put(time_ns + self._shift_ns, 1, sda)
        self._decoder.feed(time_ns, scl, sda)

    def finish(self) -> None:
        self.flush()
        self._decoder.finish()

    def remarks(self, sample_period_ns: float) -> Iterator[str]:
        messages, decoder = self._messages, self._decoder
        if decoder.clocks and not messages.count:
            yield "SCL has pulses, but no I²C message was found; are SCL and SDA swapped?"
        elif messages.count and not messages.count_for_chip:
            yield f"no I²C message was for 0x{self._chip.address:02X}, the chip's address"
        if messages.count and decoder.shortest_period_ns < 4 * sample_period_ns:
            yield "SCL has under four samples to a period, so the bytes may be wrong"
