"""Bit-banged I²C: the chips of a bus listen to two host lines, and answer on them."""

from collections.abc import Mapping
from contextlib import suppress

from backlit.devices import Finding, I2cChip, S, Timer
from backlit.emulator.bench.bus import Bus
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES, I2cError
from backlit.emulator.bench.wiring import Line
from backlit.protocols.i2c import Breach, Decoder


class BitBang:
    """The lines are pulled up. A chip moves SDA at once when SCL falls."""

    def __init__(self, bus: Bus, numbers: tuple[int, int], scl: Line, sda: Line) -> None:
        self.numbers = numbers
        self._bus, self._scl, self._sda = bus, scl, sda
        self._clock = bus.context.clock
        self._stretch_end = Timer(self._clock, self._release_scl)
        self._chip: I2cChip | None = None  # that acknowledged this message's address
        self._active = False  # it still takes part in the message
        self._reading = self._answers_low = False
        self._byte = self._began_ns = 0
        for line in (scl, sda):
            line.resistors[self] = 1
            line.refresh()
            line.watchers.append(self._on_edge)
        bus.on_chips, bus.faults.on_change = self._listen, self._put_sda
        self._listen()
        self._put_sda()

    def detach(self) -> None:
        self._stretch_end.cancel()
        self._bus.stop()
        for line in (self._scl, self._sda):
            line.watchers.remove(self._on_edge)
            del line.resistors[self]
            line.pulled_low = False
            line.refresh()

    def _listen(self) -> None:
        """Measure against the strictest limits of the bus's chips."""
        least_ns: dict[str, int] = {}
        for chip in self._bus.chips.values():
            for each in chip.i2c_timing:
                least_ns[each.measure] = max(each.least_ns, least_ns.get(each.measure, 0))
        self._decoder = Decoder(self, least_ns)
        self._decoder.scl, self._decoder.sda = self._scl.read(), self._sda.read()
        self._chip, self._active = None, False
        self._answer(low=False)

    def _on_edge(self, _level: bool) -> None:
        scl, decoder = self._scl.read(), self._decoder
        fell = decoder.scl and not scl
        # A correct host may release SDA a little after SCL falls, so only SCL's rise is judged.
        if scl and not decoder.scl and self._answers_low and self._sda.driven_high and self._chip:
            what = f"the host drove SDA (line {self.numbers[1]}) high while the chip pulled it low"
            self._chip.judge.sustain(Finding("sda-contention", what))
        if fell and (stuck := self._bus.faults.holding_sda()):
            self._bus.faults.struck(stuck)
        decoder.feed(self._clock.now_ns, scl, self._sda.read())
        if fell and (position := decoder.position):
            self._on_clock_low(*position)

    def _on_clock_low(self, whole_bytes: int, bits: int, value: int) -> None:
        """Put the chip's next bit on SDA."""
        self._active &= whole_bytes <= MAX_MESSAGE_BYTES
        if not whole_bytes:
            if not bits:
                self._began_ns = self._clock.now_ns
            self._answer(low=bits == 8 and self._take_address(value))
        elif not self._active:
            self._answer(low=False)
        elif not self._reading:
            self._answer(low=bits == 8 and self._take_byte(value))
        else:
            if not bits:
                self._byte = self._next_byte()
            self._answer(low=bits < 8 and not self._byte >> 7 - bits & 1)

    def _take_address(self, byte: int) -> bool:
        bus, now_ns = self._bus, self._clock.now_ns
        speed_hz = max(round(8 * S / max(now_ns - self._began_ns, 8)), 1)
        self._reading, self._active = bool(byte & 1), False
        with suppress(I2cError):
            bus.start(byte >> 1, self._reading, False, (self._began_ns, speed_hz))
            self._chip, self._active = bus.chips[byte >> 1], True
        if bus.stretch_ns:
            self._scl.pull_low(True)
            self._stretch_end.set(now_ns + bus.stretch_ns)
        return self._active

    def _take_byte(self, byte: int) -> bool:
        try:
            self._bus.write(byte, False)
        except (I2cError, ValueError):  # the second, if another controller ended the transfer
            self._active = False
        return self._active

    def _next_byte(self) -> int:
        try:
            return self._bus.read(False)
        except ValueError:
            return 0xFF

    def _answer(self, *, low: bool) -> None:
        self._answers_low = low
        self._put_sda()

    def _put_sda(self) -> None:
        self._sda.pull_low(self._answers_low or bool(self._bus.faults.holding_sda()))

    def _release_scl(self) -> None:
        self._scl.pull_low(False)

    # What the decoder tells.

    def on_byte(self, time_ns: int, byte: int, acknowledged: bool) -> None:
        self._active &= acknowledged

    def on_end(self, start_ns: int, spare_bits: int, breaches: Mapping[str, Breach]) -> None:
        chip, self._chip, self._active = self._chip, None, False
        if chip:
            least_ns: dict[str, int] = {each.measure: each.least_ns for each in chip.i2c_timing}
            chip.judge_timing({
                measure: breach
                for measure, breach in breaches.items()
                if measure in least_ns and breach.measured_ns < least_ns[measure]
            })  # fmt: skip
        if self._sda.read() and self._scl.read():  # a STOP, not a repeated START
            self._bus.stop()
