"""Everything that a snapshot holds: the clock, the chips, their wires and the buses."""

from collections.abc import Callable
from heapq import heapify
from itertools import count
from typing import Any, NamedTuple

from backlit.devices import MS, Chip, I2cChip, S, chip_class, chip_names
from backlit.devices.kit.context import Context
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.values import UnknownNameError, choose, format_time
from backlit.emulator.bench import bus_faults
from backlit.emulator.bench.arguments import bus_number, check_name, line_number
from backlit.emulator.bench.bit_bang import BitBang
from backlit.emulator.bench.bus import Bus
from backlit.emulator.bench.fitting import (
    Fitting,
    check_bus,
    check_wiring,
    split_settings,
    wirable_pins,
)
from backlit.emulator.bench.ops import MAX_DEVICES, SUPPLY_PIN, Table, WireId, bus_name
from backlit.emulator.bench.wiring import Line, SupplySwitch

_LONGEST_SETTLING_NS = 10 * S
# One delay may start another. A chip that never rests is left after this many, once this time has
# passed too, so that a long chain of short delays runs to its end.
_SETTLING_ROUNDS = 12
_LEAST_SETTLING_NS = 20 * MS
_MAX_PLAYED_EDGES = 500_000


class SetUpStep(NamedTuple):
    """One step of making the bench, which a reset takes again."""

    take: Callable[["World"], Any]
    device: str | None
    is_fault: bool


class World:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.chips: dict[str, Chip] = {}
        self.fittings: dict[str, Fitting] = {}
        self.lines: dict[WireId, Line] = {}
        self.supplies: dict[str, SupplySwitch] = {}
        self.buses = {1: Bus(1, context, 400_000)}
        self.bit_bangs: dict[int, BitBang] = {}
        self.set_up: list[SetUpStep] = []
        self.powered_ns = 0  # how long the bench had power before time 0
        self.masked_section: int | None = None
        self.masked_sections = 0
        # The schedule's entries: those that wait for their `at`, and those for their `until`.
        self.waiting: dict[Any, None] = {}
        self.running: list[Any] = []
        self._slow_lines: dict[Line, None] = {}  # whose PWM must be played edge by edge
        self._added = self._removed = 0

    # Look-ups.

    def chip(self, name: object) -> Chip:
        found = self.chips.get(name) if isinstance(name, str) else None
        return found or self.chips[choose("device", name, self.chips)]

    def line(self, wire: WireId) -> Line:
        if isinstance(wire, tuple | list) and len(wire) == 2:
            chip = self.chip(wire[0])
            pins = [pin for pin in wirable_pins(type(chip)) if (chip.name, pin) in self.lines]
            return self.lines[chip.name, choose(f"{chip.chip} pin", wire[1], pins)]
        number = line_number(wire)
        if number not in self.lines:
            self.lines[number] = Line(self.context.clock)
        return self.lines[number]

    def bus(self, number: object) -> Bus:
        if (found := self.buses.get(bus_number(number))) is None:
            known = ", ".join(map(str, sorted(self.buses)))
            raise UnknownNameError(f"there is no I²C bus {number}; choose from {known}")
        return found

    def touched(self, name: str) -> bool:
        """Whether the host has given the device an edge or a transfer."""
        chip, bus = self.chips[name], self.fittings[name].bus
        if isinstance(chip, I2cChip) and chip.address in self.bus(bus).addressed:
            return True
        return self.saw_edge(chip)

    def saw_edge(self, chip: Chip) -> bool:
        lines = (self.lines.get((chip.name, pin)) for pin in wirable_pins(type(chip)))
        return any(line and line.moved for line in lines)

    def signals(self, chip: Chip) -> dict[str, int | Wave]:
        """What is on each pin. A switched supply counts as a pin."""
        supply = {SUPPLY_PIN: int(chip.supply_on)} if chip.name in self.supplies else {}
        return {name: pin.signal for name, pin in chip.pins.items()} | supply

    def assume_running(self, chip: Chip) -> None:
        """What has happened to the chip so far was not the doing of the code under test."""
        for pin in wirable_pins(type(chip)):
            if line := self.lines.get((chip.name, pin)):
                line.moved = line.toggled = False
        if isinstance(chip, I2cChip):
            self.bus(self.fittings[chip.name].bus).forget(chip.address)
        chip.assume_running()

    # Devices and their wires.

    def add(self, chip: str, name: str | None, settings: Table) -> str:
        model = chip_class(chip)
        name = check_name("a device's name", model.chip if name is None else name)
        if name in self.chips or name.lower() in self._buses_by_name():
            raise ValueError(f"the name {name!r} is taken; give this {model.chip} another")
        if len(self.chips) >= MAX_DEVICES:
            raise ValueError(f"a bench holds at most {MAX_DEVICES} devices")
        params, fitting = split_settings(model, settings)
        device = model(name, self.context, params)
        try:
            self._check_place(device, fitting.bus, fitting.wiring)
        except ValueError:
            device.stop()
            raise
        self._added = fitting.serial_number = self._added + 1
        self.chips[name], self.fittings[name] = device, fitting
        self.context.log.waived.update((name, rule) for rule in fitting.waive)
        self._join_bus(device)
        device.emit("added", chip=model.chip, params=dict(device.params))
        for pin in wirable_pins(model):
            self._connect(device, pin)
        device.start()
        return name

    def remove(self, name: str) -> None:
        chip = self.chip(name)
        self._leave_bus(chip)
        chip.stop()
        for pin in wirable_pins(type(chip)):
            self._disconnect(chip, pin)
        del self.chips[chip.name], self.fittings[chip.name]
        self.context.log.waived -= {(chip.name, rule) for rule in chip.all_rules()}
        chip.emit("removed")
        self._removed += 1
        if self._removed > len(self.chips) // 8:
            self._drop_cancelled_timers()

    def wire(self, name: str, given: Table, bus: int | None) -> None:
        chip = self.chip(name)
        fitting, wiring = self.fittings[chip.name], check_wiring(type(chip), given)
        bus = fitting.bus if bus is None else check_bus(type(chip), bus)
        self._check_place(chip, bus, wiring)
        if bus != fitting.bus:
            self._leave_bus(chip)
            fitting.bus = bus
            self._join_bus(chip)
        moves = {(chip.name, pin): to for pin, to in wiring.items()}
        for (device, pin), to in (self._users_of(list(wiring.values())) | moves).items():
            self._move(self.chips[device], pin, to)

    def set_bus(self, number: int, scl: int | None, sda: int | None) -> None:
        number = bus_number(number)
        self._check_bus_name(number)
        if scl is None and sda is None:
            self._made_bus(number)
            return
        if scl is None or sda is None:
            raise ValueError("a bit-banged bus needs both scl and sda")
        pair = line_number(scl), line_number(sda)
        if pair[0] == pair[1]:
            raise ValueError(f"scl and sda must be different lines, but both are {pair[0]}")
        self._check_not_bus_lines(list(pair), but=number)
        for device, pin in self._users_of(list(pair)):
            self._move(self.chips[device], pin, None)
        if old := self.bit_bangs.get(number):
            old.detach()
        self.bit_bangs[number] = BitBang(self._made_bus(number), pair, *map(self.line, pair))

    def _users_of(self, lines: list[Any]) -> dict[tuple[str, str], int | str | None]:
        return {
            (name, pin): None
            for name, fitting in self.fittings.items()
            for pin, to in fitting.wiring.items()
            if isinstance(to, int) and to in lines
        }

    def _move(self, chip: Chip, pin: str, to: int | str | None) -> None:
        wiring = self.fittings[chip.name].wiring
        if wiring.get(pin) == to:
            return
        self._disconnect(chip, pin)
        if to is None:
            del wiring[pin]
        else:
            wiring[pin] = to
        self._connect(chip, pin)

    def _connect(self, chip: Chip, pin: str) -> None:
        fitting = self.fittings[chip.name]
        to = fitting.wiring.get(pin)
        if to is None and pin not in chip.pins:  # a supply that is not switched
            if not chip.supply_on:
                chip.switch_supply(True)
            return
        line = self.line(to) if isinstance(to, int) else Line(self.context.clock, to)
        self.lines[chip.name, pin] = line
        if pin in fitting.pull_up or pin in fitting.pull_down:
            line.resistors[chip.name, pin] = int(pin in fitting.pull_up)
        if pin in chip.pins:
            where = f"line {to}" if isinstance(to, int) else f"tied {to}" if to else "not wired"
            chip.pins[pin].connect(where)
            line.taps.append((chip, chip.pins[pin]))
            line.refresh()
            self.watch(line)
        else:
            line.refresh()
            supply = self.supplies[chip.name] = SupplySwitch(chip)
            line.watchers.append(supply.switch)
            supply.switch(bool(line.read()))

    def _disconnect(self, chip: Chip, pin: str) -> None:
        if (line := self.lines.pop((chip.name, pin), None)) is None:
            return
        line.resistors.pop((chip.name, pin), None)
        if pin in chip.pins:
            line.taps.remove((chip, chip.pins[pin]))
        else:
            line.watchers.remove(self.supplies.pop(chip.name).switch)
        if not isinstance(self.fittings[chip.name].wiring.get(pin), int):
            line.stop_timer()
            self._slow_lines.pop(line, None)
        line.refresh()

    def _drop_cancelled_timers(self) -> None:
        """A cancelled timer keeps its chip in memory until its time comes."""
        queue, self._removed = self.context.clock.queue, 0
        for _, _, timer in queue:
            if timer.due_ns is None:
                timer.queued_key = None
        queue[:] = [entry for entry in queue if entry[2].due_ns is not None]
        heapify(queue)

    # Buses.

    def _buses_by_name(self) -> dict[str, Bus]:
        return {bus.name: bus for bus in self.buses.values()}

    def _made_bus(self, number: int) -> Bus:
        if number not in self.buses:
            self.buses[number] = Bus(number, self.context, self.buses[1].speed_hz)
        return self.buses[number]

    def _check_bus_name(self, number: int, also_taken: str = "") -> None:
        if (name := bus_name(number)) in self.chips or name == also_taken:
            raise ValueError(f"bus {number} needs the name {name!r}; give that device another")

    def _check_not_bus_lines(self, lines: list[Any], but: int | None = None) -> None:
        for number, bit_bang in self.bit_bangs.items():
            for role, line in zip(("SCL", "SDA"), bit_bang.numbers, strict=True):
                if line in lines and number != but:
                    raise ValueError(f"line {line} is already the {role} of I²C bus {number}")

    def _check_place(self, chip: Chip, bus: int | None, wiring: Table) -> None:
        self._check_not_bus_lines(list(wiring.values()))
        if bus is None or not isinstance(chip, I2cChip):
            return
        self._check_bus_name(bus, chip.name)
        other = self.buses[bus].chips.get(chip.address) if bus in self.buses else None
        if other and other is not chip:
            raise ValueError(
                f"{other.name!r} and {chip.name!r} would both be at I²C address "
                f"0x{chip.address:02X} on bus {bus}; put one on another bus"
            )

    def _join_bus(self, chip: Chip) -> None:
        number = self.fittings[chip.name].bus
        if isinstance(chip, I2cChip) and number is not None:
            self._made_bus(number).attach(chip)

    def _leave_bus(self, chip: Chip) -> None:
        if isinstance(chip, I2cChip):
            self.bus(self.fittings[chip.name].bus).detach(chip)

    # Faults and rules.

    def target(self, device: object) -> str:
        """The name of a device, or of a bus."""
        if isinstance(device, str) and device in self.chips:
            return device
        if isinstance(device, str) and device.strip().lower() == "i2c-1":
            return "i2c"
        return choose("device", device, [*self.chips, *self._buses_by_name()])

    def check_fault(
        self, device: str, fault: str, arguments: Table, *, complete: bool = True
    ) -> tuple[str, str, dict[str, Any]]:
        device = self.target(device)
        check = self.chips[device].injected.check if device in self.chips else bus_faults.check
        return device, *check(fault, arguments, complete=complete)

    def inject(self, device: str, fault: str, arguments: dict[str, Any]) -> None:
        (self.chips.get(device) or self._buses_by_name()[device].faults).inject(fault, arguments)

    def clear(self, device: str, fault: str | None, arguments: Table) -> None:
        (self.chips.get(device) or self._buses_by_name()[device].faults).clear(fault, arguments)

    def waive(self, rule: str, device: str | None) -> None:
        if device is None:
            rules = {name for chip in self.chips.values() for name in chip.all_rules()}
            if not isinstance(rule, str) or rule not in rules:
                rules.update(name for chip in chip_names() for name in chip_class(chip).all_rules())
            rule = choose("rule", rule, sorted(rules))
        else:
            chip = self.chip(device)
            device, rule = chip.name, choose(f"{chip.chip} rule", rule, chip.all_rules())
        log = self.context.log
        log.waived.add((device, rule))
        log.entries = [each for each in log.entries if not log.waives(each.device, each.rule)]

    # Time.

    def watch(self, line: Line) -> None:
        """Note whether the line's waveform must be played edge by edge."""
        if any(line.edges_to_play(pin, _LONGEST_SETTLING_NS) for _, pin in line.taps):
            self._slow_lines[line] = None
        else:
            self._slow_lines.pop(line, None)

    def refuse_endless_work(self, length_ns: int) -> None:
        for line in self._slow_lines:
            for chip, pin in line.taps:
                if line.edges_to_play(pin, length_ns) > _MAX_PLAYED_EDGES:
                    raise ValueError(
                        f"the PWM on {pin.name} of {chip.name} is so slow that each edge switches "
                        f"the chip, and {format_time(length_ns)} of it is over "
                        f"{_MAX_PLAYED_EDGES} edges; advance in shorter steps"
                    )

    def settle(self) -> None:
        clock = self.context.clock
        for bus in self.buses.values():
            if bus.number not in self.bit_bangs:
                bus.stop()
        for line in self.lines.values():
            line.carry_on()
        least_ns, limit_ns = clock.now_ns + _LEAST_SETTLING_NS, clock.now_ns + _LONGEST_SETTLING_NS
        for rounds in count():
            if rounds >= _SETTLING_ROUNDS and clock.now_ns >= least_ns:
                return
            ends_ns = [chip.busy_until_ns() for chip in self.chips.values()]
            ends_ns += [line.busy_until_ns for line in self.lines.values() if line.taps]
            end_ns = min(max(ends_ns, default=0), limit_ns)
            if end_ns <= clock.now_ns:
                return
            clock.run_until(end_ns)
