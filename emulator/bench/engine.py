"""Carries out the operations: it checks their arguments, and applies them to the world."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, cast

from backlit.devices import Event, I2cChip, S, State, Violation, chip_class
from backlit.devices.kit.context import Context
from backlit.devices.kit.records import EventStream
from backlit.devices.kit.values import LONGEST_TIME_NS, UnknownNameError, choose, integer, shown
from backlit.emulator.bench.arguments import (
    as_level,
    check_messages,
    check_name,
    check_pulses,
    check_speed_hz,
    check_waveform,
    line_number,
)
from backlit.emulator.bench.bus import Bus
from backlit.emulator.bench.hints import hints
from backlit.emulator.bench.inspector import Inspector
from backlit.emulator.bench.look_ahead import look_ahead
from backlit.emulator.bench.ops import (
    EMPTY,
    SUPPLY_PIN,
    Hint,
    I2cStep,
    LookAhead,
    Message,
    PinId,
    Pulse,
    Table,
    WireId,
)
from backlit.emulator.bench.schedule import Scheduled
from backlit.emulator.bench.start import start_chip
from backlit.emulator.bench.wiring import Line
from backlit.emulator.bench.world import SetUpStep, World


@dataclass(frozen=True)
class Snapshot:
    """A mark to give to `restore`. It lives in memory only."""

    time_ns: int
    _world: World

    def __reduce__(self) -> str:
        raise TypeError("a snapshot lives in memory only; store the bench file instead")


class Engine(Inspector):
    """Implements `LocalOps`."""

    def __init__(self, name: str, clock: str, seed: int = 0, resolution_ns: int = 0) -> None:
        self.name = check_name("the bench's name", name)
        self.restores = 0
        self._presets: dict[str | None, Table] = {}
        self._is_loaded = self._is_setting_up = False
        self._stream = EventStream()
        seed, resolution_ns = integer("seed", seed), integer("resolution", resolution_ns)
        super().__init__(clock, World(Context(seed, resolution_ns, self._stream)))

    # Setting up, and going back.

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        outer, self._is_setting_up = self._is_setting_up, True
        try:
            with self._standing_still():
                yield
        finally:
            self._is_setting_up, self._is_loaded = outer, True

    @contextmanager
    def shared(self) -> Iterator[None]:
        self._is_loaded = True
        with super().shared():
            yield

    def _apply(self, step: Callable[[World], Any], *, is_fault: bool = False) -> None:
        """Change the world. While the bench is being set up, remember the step for `reset`."""
        self.sync()
        step(self._world)
        if self._is_setting_up:
            self._world.set_up.append(SetUpStep(step, None, is_fault))

    def _fit(self, step: Callable[[World], Any]) -> Any:
        """As `_apply`, but on a bench that was never loaded, the step is always remembered."""
        self.sync()
        result = step(self._world)
        if self._is_setting_up or not self._is_loaded:
            self._world.set_up.append(SetUpStep(step, result, False))
        return result

    def reset(self) -> None:
        self.power_up(self._world.powered_ns)

    def power_up(self, length_ns: int) -> None:
        old = self._world
        world = World(Context(old.context.seed, old.context.resolution_ns, self._stream))
        world.set_up, world.powered_ns = old.set_up, integer("a time in ns", length_ns, 0, 3600 * S)
        clock, stream = world.context.clock, self._stream
        clock.now_ns = -world.powered_ns
        kept = vars(stream).copy()
        vars(stream).update(vars(EventStream()))  # nobody hears how the new world is made
        try:
            for faults in (False, True):
                for step in world.set_up:
                    if step.is_fault == faults:
                        with suppress(UnknownNameError):  # its device was not set up, or has left
                            step.take(world)
                clock.run_until(max(clock.now_ns, 0))
                if world.powered_ns and not faults:
                    for chip in world.chips.values():
                        world.assume_running(chip)
        finally:
            vars(stream).update(kept)
        self._jump_to(world)

    def snapshot(self) -> object:
        self._refuse_if_interrupted()
        time_ns, stream = self.now_ns(), {id(self._stream): EventStream()}
        return Snapshot(time_ns, copy.deepcopy(self._world, stream))

    def restore(self, mark: object) -> None:
        if not isinstance(mark, Snapshot):
            raise ValueError(f"restore takes what snapshot() returned, not {shown(mark)}")
        self._jump_to(copy.deepcopy(mark._world, {id(mark._world.context.events): self._stream}))

    def _jump_to(self, world: World) -> None:
        self._adopt(world)
        self.restores += 1
        self._stream.emit(self._clock.now_ns, "restored", "", {"devices": list(world.chips)})
        for chip in world.chips.values():
            if chip.name in world.supplies:
                chip.emit("pin", pin=SUPPLY_PIN, level=int(chip.supply_on))
            chip.announce()

    def start_chip(
        self, device: str, mode: str = "on", levels: Mapping[str, int] | None = None,
        state: Table = EMPTY,
    ) -> None:  # fmt: skip
        self._apply(lambda world: start_chip(world, device, mode, levels, state))

    # Time.

    def mask_interrupts(self, masked: bool) -> None:
        world = self._world
        if not masked:
            world.masked_section = None
        elif world.masked_section is None:
            world.masked_section = world.masked_sections = world.masked_sections + 1

    def settle(self) -> None:
        self._refuse_if_interrupted()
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
            "i2c_faults": self._world.buses[1].faults.listing(),
            "buses": [self._bus_info(bus) for _, bus in sorted(self._world.buses.items())],
            "powered_ns": self._world.powered_ns,
            "violations_dropped": self._world.context.log.dropped,
        }

    def _bus_info(self, bus: Bus) -> dict[str, Any]:
        bit_bang = self._world.bit_bangs.get(bus.number)
        scl, sda = bit_bang.numbers if bit_bang else (None, None)
        return {
            "bus": bus.number, "name": bus.name, "speed_hz": bus.speed_hz, "scl": scl, "sda": sda,
            "faults": bus.faults.listing(),
        }  # fmt: skip

    def add(self, chip: str, name: str | None = None, settings: Table = EMPTY) -> str:
        if self._presets and (model := chip_class(chip)).channels:
            settings = {
                **self._presets.get(None, {}),
                **self._presets.get(model.chip, {}),
                **settings,
            }
        return str(self._fit(lambda world: world.add(chip, name, settings)))

    def remove(self, device: str) -> None:
        world, name = self._world, self._world.chip(device).name
        if world.set_up and world.set_up[-1].device == name and not self._is_loaded:
            world.set_up = world.set_up[:-1]
            self.sync()
            world.remove(name)
        else:
            self._fit(lambda world: world.remove(name))

    def wire(self, device: str, wiring: Table = EMPTY, bus: int | None = None) -> None:
        self._fit(lambda world: world.wire(device, wiring, bus))

    def device_info(self, device: str) -> dict[str, Any]:
        self.sync()
        chip = self._world.chip(device)
        fitting = self._world.fittings[chip.name]
        registers = chip.registers.values if isinstance(chip, I2cChip) else {}
        return {
            "name": chip.name,
            "chip": chip.chip,
            "address": chip.address if isinstance(chip, I2cChip) else None,
            "params": dict(chip.params),
            "wiring": dict(fitting.wiring),
            "bus": fitting.bus,
            "pull_up": list(fitting.pull_up),
            "pull_down": list(fitting.pull_down),
            "touched": self._world.touched(chip.name),
            "pins": {
                name: signal if isinstance(signal, int) else signal._asdict()
                for name, signal in self._world.signals(chip).items()
            },
            "injected": chip.injected.listing(),
            "registers": [list(pair) for pair in registers.items()],
        }

    def state(self, device: str) -> State:
        self.sync()
        return self._world.chip(device).state()

    def set(self, device: str, params: Table) -> None:
        self._apply(lambda world: world.chip(device).set(params))

    def inject(self, device: str, fault: str, arguments: Table = EMPTY) -> None:
        self._apply(lambda w: w.inject(*w.check_fault(device, fault, arguments)), is_fault=True)

    def clear(self, device: str, fault: str | None = None, arguments: Table = EMPTY) -> None:
        self.sync()
        if fault is not None:
            self._world.clear(*self._world.check_fault(device, fault, arguments, complete=False))
        elif arguments:
            raise ValueError("name the fault to clear, or give no arguments to clear them all")
        else:
            self._world.clear(self._world.target(device), None, {})

    def schedule(self, entry: Table) -> None:
        self._apply(lambda world: Scheduled(world, entry).arm(), is_fault=True)

    def check_entry(self, entry: Table) -> Table:
        """What `schedule` would take, with its keys and its device in their standard form."""
        return Scheduled(self._world, entry).entry

    def waived(self, device: str) -> list[str]:
        log = self._world.context.log
        return [rule for rule in self.model(device).all_rules() if log.waives(device, rule)]

    def preset(self, chip: str | None, params: Table) -> None:
        self._presets[chip] = params

    def waive(self, rule: str, device: str | None = None) -> None:
        self._apply(lambda world: world.waive(rule, device))

    def violations(self) -> list[Violation]:
        return self.violation_ends(0, LONGEST_TIME_NS, True)[0]

    def hints(self) -> list[Hint]:
        self.sync()
        return hints(self._world)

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
            device, name = cast(PinId, next(k for k, v in self._world.lines.items() if v is line))
            raise ValueError(f"{name} of {device} is wired {line.tied}, not to a host line")
        if self._follows:
            self.sync()
        if line.stamp != self._syncs:
            line.stamp = self._syncs
            for _, pin in line.taps:
                pin.stamped_ns = self._clock.now_ns
        return line

    def drive(self, wire: WireId, level: int) -> None:
        level = as_level(level)
        self._driven(wire).drive(level)

    def release(self, wire: WireId, pull_up: bool = False, pull_down: bool = False) -> None:
        if pull_up and pull_down:
            raise ValueError("give pull_up or pull_down, not both")
        self._driven(wire).drive(None, 1 if pull_up else 0 if pull_down else None)

    def read(self, wire: WireId) -> int:
        self.sync()
        return self._line(wire).read()

    def pwm(self, wire: WireId, period_ns: int, high_ns: int, restart: bool = False) -> None:
        period_ns, high_ns = check_waveform(period_ns, high_ns)
        line = self._driven(wire)
        if line.watchers and 0 < high_ns < period_ns:
            raise ValueError("this line switches a supply or belongs to a bus, so it takes no PWM")
        line.pwm(period_ns, high_ns, restart)
        self._world.watch(line)

    def play(self, wire: WireId, pulses_ns: Sequence[Pulse]) -> None:
        pulses_ns = check_pulses(pulses_ns)
        self._check_lead(self.check_length(sum(length_ns for _, length_ns in pulses_ns)))
        self._driven(wire).play(pulses_ns)
        self._pace()

    # The buses.

    def _bus(self, number: int) -> Bus:
        return (type(number) is int and self._world.buses.get(number)) or self._world.bus(number)

    def set_bus(self, bus: int, scl: int | None = None, sda: int | None = None) -> None:
        self._fit(lambda world: world.set_bus(bus, scl, sda))

    def i2c_speed_hz(self, bus: int = 1) -> int:
        return self._bus(bus).speed_hz

    def set_i2c_speed_hz(self, speed_hz: int, bus: int = 1) -> None:
        speed_hz = check_speed_hz(speed_hz)
        self._apply(lambda world: world.bus(bus).set_speed(speed_hz))

    def transfer(self, messages: Sequence[Message], bus: int = 1) -> list[bytes]:
        messages, found = check_messages(messages), self._bus(bus)
        if not self._follows:
            return found.transfer(messages)
        self.sync()
        try:
            return found.transfer(messages)
        finally:
            self._pace()

    def i2c_write(self, address: int, data: bytes, bus: int = 1) -> None:
        self.transfer(((address, data),), bus)

    def i2c_read(self, address: int, count: int, bus: int = 1) -> bytes:
        return self.transfer(((address, count),), bus)[0]

    def write_read(self, address: int, data: bytes, count: int, bus: int = 1) -> bytes:
        return self.transfer(((address, data), (address, count)), bus)[0]

    def i2c_step(self, step: I2cStep, byte: int, timed: bool, bus: int = 1) -> int:
        action = choose("I²C step", step, ("start", "write", "read", "stop"))
        byte, found = integer("a byte", byte, 0, 0xFF), self._bus(bus)
        self.sync()
        if action == "read":
            return found.read(timed)
        if action == "start":
            return found.start(byte >> 1, bool(byte & 1), timed)
        if action == "write":
            found.write(byte, timed)
        else:
            found.stop()
        return 0
