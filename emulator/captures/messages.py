"""Gives one bus's I²C messages to the models, judges their timing, and compares the answers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from backlit.devices import I2cChip
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES, I2cError, I2cStep
from backlit.emulator.captures.bench import ReplayBench
from backlit.emulator.captures.capture import Message
from backlit.emulator.captures.channel_map import MappedDevice
from backlit.emulator.captures.timeline import Timeline
from backlit.protocols.i2c import Breach

_SHOWN_BYTES = 16


class _Target:
    """A chip on the bus, and its register pointer as far as the capture has shown it."""

    def __init__(self, name: str, model: type[I2cChip]) -> None:
        self.name = name
        self.register_names = {each.address: each.name for each in model.register_map}
        self.least_ns: dict[str, int] = {each.measure: each.least_ns for each in model.i2c_timing}
        self.pointer: int | None = None
        self.addressed = self.answered = False
        self.refused = False  # its address, where the model would have acknowledged it


class Messages:
    """A listener for the decoder, in the capture's time.

    The model gets only what the real chip acknowledged.
    """

    def __init__(
        self, bench: ReplayBench, devices: Sequence[MappedDevice], timeline: Timeline
    ) -> None:
        self.count = self.cut = self.failed = 0
        self.targets = {
            each.model.address: _Target(each.name, each.model)
            for each in devices
            if issubclass(each.model, I2cChip)
        }
        self._bench, self._ops, self.bus = bench, bench.ops, devices[0].bus
        self._timeline = timeline
        self._begin()

    def _begin(self) -> None:
        self._address: int | None = None
        self._target: _Target | None = None
        self._reading = self._follows = self._answered = self._refused = False
        self._first_register: int | None = None
        self._data = bytearray()
        self._differences: list[tuple[int, str, dict[str, object]]] = []

    def play(self, time_ns: int, message: Message) -> None:
        """Take a message that was decoded by somebody else."""
        if message.failure:
            self._bench.reach(time_ns)
            self._address, self._reading = message.address, message.reading
            self._data, self._target = bytearray(message.data), self.targets.get(message.address)
            self._list(message.start_ns, f", {message.failure}", acknowledged=False)
            self.failed += 1
            self._begin()
            return
        data = message.data if message.acknowledged else b""
        for count, byte in enumerate((message.address << 1 | message.reading, *data)):
            self.on_byte(time_ns, byte, count < message.acknowledged)
        self.on_end(message.start_ns, 0, {})

    def on_byte(self, time_ns: int, byte: int, acknowledged: bool) -> None:
        if self._address is None:
            self._on_address(time_ns, byte, acknowledged)
            return
        if len(self._data) >= MAX_MESSAGE_BYTES:
            return
        self._data.append(byte)
        if not (acknowledged or self._reading):
            self._refused = True
        if not (self._follows and (target := self._target)):
            return
        self._bench.reach(time_ns)
        if self._reading:
            self._compare(time_ns, target.pointer, byte)
        else:
            self._offer(target, "write", byte, acknowledged, time_ns)
        if not self._reading and len(self._data) == 1:
            self._first_register = target.pointer = byte
        elif target.pointer is not None:
            target.pointer = target.pointer + 1 & 0xFF

    def _on_address(self, time_ns: int, byte: int, acknowledged: bool) -> None:
        self._bench.reach(time_ns)
        self._address, self._reading, self._refused = byte >> 1, bool(byte & 1), not acknowledged
        if target := self.targets.get(self._address):
            self._target, self._first_register = target, target.pointer
            self._answered = self._offer(target, "start", byte, acknowledged, time_ns)
            target.answered |= acknowledged
            target.refused |= self._answered and not acknowledged
        elif not acknowledged and byte <= 0xFF:  # the bench may have a hint on what was meant
            with suppress(I2cError):
                self._ops.i2c_step("start", byte, False, self.bus)
            self._ops.i2c_step("stop", 0, False, self.bus)

    def on_end(self, start_ns: int, spare_bits: int, breaches: Mapping[str, Breach]) -> None:
        self.cut += bool(spare_bits)
        shift_ns = self._bench.shift_ns
        if self._address is None:
            if spare_bits:
                text = f"I²C message, cut {spare_bits} bit(s) into its address"
                self._timeline.command(start_ns - shift_ns, None, "i2c-cut", text)
            return
        ending = ", NACK" * self._refused
        if spare_bits:
            ending += f", cut {spare_bits} bit(s) into a byte"
        if target := self._target:
            self._ops.i2c_step("stop", 0, False, self.bus)
        self._list(start_ns, ending, acknowledged=not self._refused)
        if target:
            for time_ns, text, more in self._differences:
                self._timeline.difference(time_ns - shift_ns, target.name, text, **more)
            if self._answered:
                self._judge(target, breaches)
        self._begin()

    def _judge(self, target: _Target, breaches: Mapping[str, Breach]) -> None:
        own = {}
        for measure, (time_ns, measured_ns) in breaches.items():
            if measured_ns < target.least_ns.get(measure, measured_ns):
                self._bench.reach(time_ns)
                own[measure] = Breach(time_ns - self._bench.shift_ns, measured_ns)
        self._ops.judge_i2c_timing(target.name, own)

    def _offer(
        self, target: _Target, step: I2cStep, byte: int, acknowledged: bool, time_ns: int
    ) -> bool:
        """Returns whether the model acknowledges the byte."""
        modelled = not acknowledged and self._ops.i2c_readiness(target.name)[0]
        if not modelled:  # where both refuse it, the bench learns why, for its hint
            try:
                self._ops.i2c_step(step, byte, False, self.bus)
                modelled = True
            except I2cError:
                pass
        self._follows = acknowledged and modelled
        if acknowledged != modelled:
            real, model = ("ACK", "NACK") if acknowledged else ("NACK", "ACK")
            what = "its address" if step == "start" else f"the byte 0x{byte:02X}"
            text = f"the chip answered {what} with {real}; the model gives {model}"
            self._differences.append((time_ns, text, {"captured": real, "model": model}))
        return modelled

    def _compare(self, time_ns: int, register: int | None, byte: int) -> None:
        modelled = self._ops.i2c_step("read", 0, False, self.bus)
        if byte != modelled and register is not None:  # else the pointer was set before the capture
            text = f"register 0x{register:02X} read 0x{byte:02X}; the model gives 0x{modelled:02X}"
            more: dict[str, object] = {"register": register, "captured": byte, "model": modelled}
            self._differences.append((time_ns, text, more))

    def _list(self, start_ns: int, ending: str, *, acknowledged: bool) -> None:
        target, data = self._target, self._data
        text = f"I²C {'read' if self._reading else 'write'} 0x{self._address:02X}"
        if data:
            text += ": 0x" + data[:_SHOWN_BYTES].hex(" ").upper().replace(" ", " 0x")
            text += " …" * (len(data) > _SHOWN_BYTES)
            if target and self._first_register in target.register_names:
                text += f" ({target.register_names[self._first_register]})"
        self.count += 1
        if target:
            target.addressed = self._bench.addressed = True
        else:
            ending += ", for another device"
        self._timeline.command(
            start_ns - self._bench.shift_ns, target.name if target else None, "i2c",
            text + ending, address=self._address, reading=self._reading, data=data.hex(),
            acknowledged=acknowledged,
        )  # fmt: skip

    def remarks(self) -> Iterator[str]:
        if self.cut:
            yield (
                f"{self.cut} I²C message(s) were cut inside a byte; a glitch on SCL can cause "
                "that, and it shifts the bits after it"
            )
        if self.failed:
            yield f"{self.failed} I²C transfer(s) failed with no NACK; the model did not get them"
        for address, target in self.targets.items():
            if self.count and not target.addressed:
                yield f"no I²C message was for 0x{address:02X}, the chip's address"
