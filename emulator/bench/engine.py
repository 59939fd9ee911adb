"""Carries out the operations: it checks their arguments, and applies them to the world."""

import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from backlit.devices import Chip, Event, I2cChip, Pin, State, Violation, chip_class
from backlit.devices.kit.context import Context
from backlit.devices.kit.light import Light
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.records import EventStream
from backlit.devices.kit.values import LONGEST_TIME_NS, choose, integer, shown
from backlit.emulator.bench.arguments import (
    as_level,
    check_messages,
    check_name,
    check_pulses,
    check_waveform,
    line_number,
)
from backlit.emulator.bench.look_ahead import look_ahead
from backlit.emulator.bench.ops import (
    EMPTY,
    I2cStep,
    LookAhead,
    Measurement,
    Message,
    PinId,
    Pulse,
    Table,
    WireId,
)
from backlit.emulator.bench.schedule import Scheduled
from backlit.emulator.bench.timekeeper import Timekeeper
from backlit.emulator.bench.wiring import Line
from backlit.emulator.bench.world import World


@dataclass(frozen=True)
class Snapshot:
    """A mark to give to `restore`. It lives in memory only."""

    time_ns: int
    _state: tuple[World, list[Scheduled]]

    def __reduce__(self) -> str:
        raise TypeError("a snapshot lives in memory only; store the bench file instead")


class Engine(Timekeeper):
    """Implements `LocalOps`."""

    def __init__(self, name: str, clock: str, seed: int = 0, resolution_ns: int = 0) -> None:
        self.name = check_name("the bench's name", name)
        self.restores = 0
        self._presets: dict[str | None, Table] = {}
        self._running: list[Scheduled] = []
        self._stream = EventStream()
        seed, resolution_ns = integer("seed", seed), integer("resolution", resolution_ns)
        super().__init__(clock, World(Context(seed, resolution_ns, self._stream)))

    def settle(self) -> None:
        with self.hold():
            self._world.settle()

    def look_ahead(self, lines: Sequence[int], pwm_lines: Sequence[int] = ()) -> LookAhead:
        self.sync()
        wires = {number: self._line(number) for number in map(line_number, lines)}
        return look_ahead(self._world, wires, [*map(line_number, pwm_lines)], self._shared)

    # Devices.

    def info(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "clock": self.clock_kind,
            "time_ns": self.now_ns(),
            "next_deadline_ns": self._clock.next_deadline_ns,
            "devices": list(self._world.chips),
            "i2c_faults": self._world.bus.faults.listing(),
            "violations_dropped": self._world.context.log.dropped,
        }

    def add(self, chip: str, name: str | None = None, settings: Table = EMPTY) -> str:
        self.sync()
        if self._presets:
            of_chip = self._presets.get(chip_class(chip).chip, {})
            settings = {**self._presets.get(None, {}), **of_chip, **settings}
        return self._world.add(chip, name, settings)

    def remove(self, device: str) -> None:
        self.sync()
        self._world.remove(device)

    def device_info(self, device: str) -> dict[str, Any]:
        self.sync()
        chip = self._world.chip(device)
        registers = chip.registers.values if isinstance(chip, I2cChip) else {}
        return {
            "name": chip.name,
            "chip": chip.chip,
            "address": chip.address if isinstance(chip, I2cChip) else None,
            "params": dict(chip.params),
            "wiring": dict(self._world.wiring[chip.name]),
            "pull_up": list(self._world.pull_ups[chip.name]),
            "pins": {
                name: pin.signal if isinstance(pin.signal, int) else pin.signal._asdict()
                for name, pin in chip.pins.items()
            },
            "injected": chip.injected.listing(),
            "registers": [list(pair) for pair in registers.items()],
        }

    def state(self, device: str) -> State:
        self.sync()
        return self._world.chip(device).state()

    def set(self, device: str, params: Table) -> None:
        self.sync()
        self._world.chip(device).set(params)

    def inject(self, device: str, fault: str, arguments: Table = EMPTY) -> None:
        self.sync()
        self._world.inject(*self._world.check_fault(device, fault, arguments))

    def clear(self, device: str, fault: str | None = None, arguments: Table = EMPTY) -> None:
        self.sync()
        if fault is not None:
            self._world.clear(*self._world.check_fault(device, fault, arguments, complete=False))
        elif arguments:
            raise ValueError("name the fault to clear, or give no arguments to clear them all")
        else:
            self._world.clear(self._world.target(device), None, {})

    def schedule(self, entry: Table) -> None:
        self.sync()
        Scheduled(self._world, entry).arm(self._running)

    def check_entry(self, entry: Table) -> Table:
        """What `schedule` would take, with its keys and its device in their standard form."""
        return Scheduled(self._world, entry).entry

    def waived(self, device: str) -> list[str]:
        log = self._world.context.log
        return [rule for rule in self.model(device).all_rules() if log.waives(device, rule)]

    def preset(self, chip: str | None, params: Table) -> None:
        self._presets[chip] = params

    def device_names(self) -> Collection[str]:
        return self._world.chips.keys()

    def model(self, device: str) -> type[Chip]:
        return type(self._world.chip(device))

    def serial_number(self, device: str) -> int:
        return self._world.serial_numbers[self._world.chip(device).name]

    def light(self, device: str) -> Light:
        return self._world.chip(device).light

    def busy_until_ns(self, device: str) -> int:
        return self._world.chip(device).busy_until_ns()

    def waive(self, rule: str, device: str | None = None) -> None:
        self._world.waive(rule, device)

    def violations(self) -> list[Violation]:
        return self.violation_ends(0, LONGEST_TIME_NS, True)[0]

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

    def events(self, cursor: int) -> tuple[list[Event], int, int]:
        self.sync()
        cursor = integer("cursor", cursor, -LONGEST_TIME_NS)
        total = self._stream.total
        events, lost = self._stream.since(cursor if cursor >= 0 else max(total + cursor, 0))
        return events, total, lost

    # Wires.

    def _line(self, wire: WireId) -> Line:
        try:
            return self._world.lines[wire]
        except (KeyError, TypeError):
            return self._world.line(wire)

    def _driven(self, wire: WireId) -> Line:
        """The line, with the clock ready for an edge on it."""
        line = self._line(wire)
        if line.tied:
            chip, pin, _ = line.taps[0]
            raise ValueError(f"{pin.name} of {chip.name} is wired {line.tied}, not to a host line")
        if self._follows:
            self.sync()
        if line.stamp != self._syncs:
            line.stamp = self._syncs
            for _, pin, _ in line.taps:
                pin.stamped_ns = self._clock.now_ns
        return line

    def drive(self, wire: WireId, level: int) -> None:
        level = as_level(level)
        self._driven(wire).drive(level)

    def release(self, wire: WireId, pull_up: bool = False) -> None:
        self._driven(wire).drive(None, bool(pull_up))

    def read(self, wire: WireId) -> int:
        self.sync()
        return self._line(wire).read()

    def pwm(self, wire: WireId, period_ns: int, high_ns: int) -> None:
        period_ns, high_ns = check_waveform(period_ns, high_ns)
        line = self._driven(wire)
        line.pwm(period_ns, high_ns)
        self._world.watch(line)

    def play(self, wire: WireId, pulses_ns: Sequence[Pulse]) -> None:
        pulses_ns = check_pulses(pulses_ns)
        self._check_lead(self.check_length(sum(length_ns for _, length_ns in pulses_ns)))
        self._driven(wire).play(pulses_ns)
        self._pace()

    @contextmanager
    def host_edges(self, listener: Callable[[str, str, int, int], None]) -> Iterator[None]:
        def report(line: Line, level: int) -> None:
            for chip, pin, _ in line.taps:
                listener(chip.name, pin.name, level, self._clock.now_ns)

        lines = list(self._world.lines.values())
        for line in lines:
            line.on_host_edge = partial(report, line)
        try:
            yield
        finally:
            for line in lines:
                line.on_host_edge = None

    # A capture's replay.

    def _pin(self, pin: PinId) -> tuple[Chip, Pin]:
        chip = self._world.chips[pin[0]]
        return chip, chip.pins[pin[1]]

    def observe(self, pin: PinId, signal: int | Wave) -> None:
        chip, seen = self._pin(pin)
        if seen.overridden and isinstance(signal, int):
            chip.on_overruled(seen)
        seen.feed(signal, False)

    def contend(self, pin: PinId) -> None:
        chip, seen = self._pin(pin)
        if seen.overridden:
            chip.on_contention(seen)

    def measure(self, pin: PinId) -> Measurement:
        seen = self._pin(pin)[1]
        return Measurement(
            seen.signal, seen.overridden, seen.edge_ns, seen.like_periods, seen.run_start_ns,
            seen.period_ns, seen.high_ns,
        )  # fmt: skip

    def _i2c_chip(self, device: str) -> I2cChip:
        chip = self._world.chip(device)
        if not isinstance(chip, I2cChip):
            raise ValueError(f"{chip.name} is not on the I²C bus")
        return chip

    def i2c_readiness(self, device: str) -> tuple[bool, int]:
        chip = self._i2c_chip(device)
        return chip.answers, chip.stores_from_ns

    def judge_i2c_timing(self, device: str, breaches: Table) -> None:
        self._i2c_chip(device).judge_timing(breaches)

    # The bus.

    def i2c_speed_hz(self) -> int:
        return self._world.bus.speed_hz

    def set_i2c_speed_hz(self, speed_hz: int) -> None:
        self._world.bus.set_speed(integer("speed_hz", speed_hz, 1, 100_000_000))

    def transfer(self, messages: Sequence[Message]) -> list[bytes]:
        messages = check_messages(messages)
        self.sync()
        try:
            return self._world.bus.transfer(messages)
        finally:
            self._pace()

    def i2c_write(self, address: int, data: bytes) -> None:
        self.transfer(((address, data),))

    def i2c_read(self, address: int, count: int) -> bytes:
        return self.transfer(((address, count),))[0]

    def write_read(self, address: int, data: bytes, count: int) -> bytes:
        bus = self._world.bus
        if not (count == 1 == len(data) and type(address) is int and address in bus.chips):
            return self.transfer(((address, data), (address, count)))[0]
        if self._follows:
            self._pace()
            self.sync()
        return bus.read_register(address, data)

    def i2c_step(self, step: I2cStep, byte: int, timed: bool) -> int:
        action = choose("I²C step", step, ("start", "write", "read", "stop"))
        byte, bus = integer("a byte", byte, 0, 0xFF), self._world.bus
        self.sync()
        if action == "read":
            return bus.read(timed)
        if action == "start":
            return bus.start(byte >> 1, bool(byte & 1), timed)
        if action == "write":
            bus.write(byte, timed)
        else:
            bus.stop()
        return 0

    # Snapshots.

    def snapshot(self) -> object:
        time_ns, stream = self.now_ns(), {id(self._stream): EventStream()}
        return Snapshot(time_ns, copy.deepcopy((self._world, self._running), stream))

    def restore(self, mark: object) -> None:
        if not isinstance(mark, Snapshot):
            raise ValueError(f"restore takes what snapshot() returned, not {shown(mark)}")
        stream = {id(mark._state[0].context.events): self._stream}
        world, self._running = copy.deepcopy(mark._state, stream)
        self._adopt(world)
        self.restores += 1
        self._stream.emit(mark.time_ns, "restored", "", {"devices": list(self._world.chips)})
        for chip in self._world.chips.values():
            chip.announce()
