"""The operations for observers and for a capture's replay, which only work in process."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from backlit.devices import Chip, Event, I2cChip, Pin, Violation
from backlit.devices.kit.light import Light
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.records import EventStream
from backlit.emulator.bench.ops import (
    SUPPLY_PIN,
    Measurement,
    PinId,
    Table,
)
from backlit.emulator.bench.timekeeper import Timekeeper
from backlit.emulator.bench.wiring import Line


class Inspector(Timekeeper):
    _stream: EventStream

    def device_names(self) -> Collection[str]:
        return self._world.chips.keys()

    def model(self, device: str) -> type[Chip]:
        return type(self._world.chip(device))

    def serial_number(self, device: str) -> int:
        return self._world.fittings[self._world.chip(device).name].serial_number

    def light(self, device: str) -> Light:
        return self._world.chip(device).light

    def busy_until_ns(self, device: str) -> int:
        return self._world.chip(device).busy_until_ns()

    def violation_ends(self, first: int, last: int, recount: bool) -> tuple[list[Violation], int]:
        self.sync()
        log, chips = self._world.context.log, self._world.chips

        def ends() -> list[Violation]:
            return log.entries[:first] + log.entries[max(len(log.entries) - last, first) :]

        if recount:  # the repeats in steady PWM are counted on demand
            for name in {each.device for each in ends() if each.pin} & chips.keys():
                chips[name].wake_pins()
        return [replace(each) for each in ends()], len(log.entries) + log.dropped

    def subscribe(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        stream = self._stream
        stream.listeners += (listener,)

        def unsubscribe() -> None:
            stream.listeners = tuple(each for each in stream.listeners if each is not listener)

        return unsubscribe

    @contextmanager
    def host_edges(self, listener: Callable[[str, str, int, int], None]) -> Iterator[None]:
        def report(line: Line, level: int) -> None:
            for chip, pin in line.taps:
                listener(chip.name, pin.name, level, self._clock.now_ns)

        lines = list(self._world.lines.values())
        for line in lines:
            line.on_host_edge = partial(report, line)
        try:
            yield
        finally:
            for line in lines:
                line.on_host_edge = None

    def masked_section(self) -> int | None:
        return self._world.masked_section

    # A capture's replay.

    def _pin(self, pin: PinId) -> tuple[Chip, Pin]:
        chip = self._world.chips[pin[0]]
        return chip, chip.pins[pin[1]]

    def observe(self, pin: PinId, signal: int | Wave, floating: bool = False) -> None:
        if pin[1] == SUPPLY_PIN and (supply := self._world.supplies.get(pin[0])):
            supply.switch(signal != 0)
            return
        chip, seen = self._pin(pin)
        if seen.overridden and isinstance(signal, int):
            chip.on_overruled(seen)
        if signal != seen.signal:
            self._world.lines[pin].moved = True
        seen.feed(signal, False, floating)
        seen.was_driven |= not floating

    def assume_running(self, device: str) -> None:
        self._world.assume_running(self._world.chip(device))

    def contend(self, pin: PinId) -> None:
        chip, seen = self._pin(pin)
        if seen.overridden:
            chip.on_contention(seen)

    def measure(self, pin: PinId) -> Measurement:
        seen = self._pin(pin)[1]
        return Measurement(seen.overridden, seen.edge_ns)

    def _i2c_chip(self, device: str) -> I2cChip:
        chip = self._world.chip(device)
        if not isinstance(chip, I2cChip):
            raise ValueError(f"{chip.name} is not on an I²C bus")
        return chip

    def i2c_readiness(self, device: str) -> tuple[bool, int]:
        chip = self._i2c_chip(device)
        return chip.answers, chip.stores_from_ns

    def judge_i2c_timing(self, device: str, breaches: Table) -> None:
        self._i2c_chip(device).judge_timing(breaches)
