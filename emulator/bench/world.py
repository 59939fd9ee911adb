"""Everything that a snapshot holds: the clock, the chips, their wires and the bus."""

from collections.abc import Mapping
from typing import Any

from backlit.devices import Chip, I2cChip, chip_class, chip_names
from backlit.devices.kit.clock import S
from backlit.devices.kit.context import Context
from backlit.devices.kit.values import choose, format_time, integer, shown
from backlit.emulator.bench import bus_faults
from backlit.emulator.bench.arguments import check_name
from backlit.emulator.bench.bus import Bus
from backlit.emulator.bench.ops import MAX_DEVICES, MAX_LINE, WireId
from backlit.emulator.bench.wiring import Line

_LONGEST_SETTLING_NS = 10 * S
_SETTLING_ROUNDS = 12
_MAX_PLAYED_EDGES = 500_000


def _names(what: str, given: object, valid: list[str]) -> list[str]:
    if isinstance(given, str):
        given = [given]
    if not isinstance(given, list | tuple | set | frozenset):
        raise ValueError(f"expected a list of {what} names, not {shown(given)}")
    return [choose(what, each, valid) for each in given]


def _wiring(model: type[Chip], given: object) -> dict[str, int | str]:
    if not isinstance(given, Mapping):
        raise ValueError(f"wiring must map pins to host lines, not {shown(given)}")
    wiring: dict[str, int | str] = {}
    for key, line in given.items():
        pin = choose(f"{model.chip} pin", key, (spec.name for spec in model.pin_specs))
        if pin in wiring:
            raise ValueError(f"{pin} is wired twice")
        if isinstance(line, str) and not line.strip().isdigit():
            wiring[pin] = choose(f"level for {pin}", line, ("high", "low"))
        else:
            wiring[pin] = integer(f"the host line of {pin}", line, 0, MAX_LINE)
    return wiring


class World:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.chips: dict[str, Chip] = {}
        self.bus = Bus(context)
        self.lines: dict[WireId, Line] = {}
        self.wiring: dict[str, dict[str, int | str]] = {}
        self.pull_ups: dict[str, list[str]] = {}
        self.serial_numbers: dict[str, int] = {}
        self._added = 0
        self._restless: dict[Line, None] = {}  # lines whose PWM must be played edge by edge

    def chip(self, name: object) -> Chip:
        found = self.chips.get(name) if isinstance(name, str) else None
        return found or self.chips[choose("device", name, self.chips)]

    def line(self, wire: WireId) -> Line:
        if isinstance(wire, tuple | list) and len(wire) == 2:
            chip = self.chip(wire[0])
            return self.lines[chip.name, choose(f"{chip.chip} pin", wire[1], chip.pins)]
        number = integer("a host line", wire, 0, MAX_LINE)
        if number not in self.lines:
            self.lines[number] = Line(self.context.clock)
        return self.lines[number]

    def add(self, chip: str, name: str | None, settings: Mapping[str, Any]) -> str:
        model = chip_class(chip)
        name = check_name("a device's name", model.chip if name is None else name)
        if name in self.chips or name.lower() == "i2c":
            raise ValueError(f"the name {name!r} is taken; give this {model.chip} another")
        if len(self.chips) >= MAX_DEVICES:
            raise ValueError(f"a bench holds at most {MAX_DEVICES} devices")
        if not isinstance(settings, Mapping):
            raise ValueError(f"a device's settings must be a table, not {shown(settings)}")
        keys = [*model.all_parameters(), "wiring", "pull_up", "waive"]
        params = {choose(f"{model.chip} parameter", key, keys): v for key, v in settings.items()}
        wiring = _wiring(model, params.pop("wiring", None) or {})
        pins = [spec.name for spec in model.pin_specs]
        pull_ups = _names(f"{model.chip} pin", params.pop("pull_up", None) or (), pins)
        waived = _names(f"{model.chip} rule", params.pop("waive", ()), list(model.all_rules()))
        if issubclass(model, I2cChip) and (other := self.bus.chips.get(model.address)):
            raise ValueError(
                f"{other.name!r} and {name!r} would both be at I²C address 0x{model.address:02X}"
            )
        device = self.chips[name] = model(name, self.context, params)
        self.wiring[name], self.pull_ups[name] = wiring, pull_ups
        self._added += 1
        self.serial_numbers[name] = self._added
        self.context.log.waived.update((name, rule) for rule in waived)
        if isinstance(device, I2cChip):
            self.bus.chips[device.address] = device
        device.emit("added", chip=model.chip, params=dict(device.params))
        for pin in device.pins.values():
            to = wiring.get(pin.name)
            line = self.line(to) if isinstance(to, int) else Line(self.context.clock, to)
            self.lines[name, pin.name] = line
            line.connect(device, pin, pin.name in pull_ups)
            self.watch(line)
        device.start()
        return name

    def remove(self, name: str) -> None:
        chip = self.chip(name)
        self.bus.stop()
        chip.stop()
        for pin in chip.pins:
            self.lines.pop((chip.name, pin)).disconnect(chip)
        if isinstance(chip, I2cChip):
            del self.bus.chips[chip.address]
        del self.chips[chip.name], self.wiring[chip.name], self.pull_ups[chip.name]
        del self.serial_numbers[chip.name]
        self.context.log.waived -= {(chip.name, rule) for rule in chip.all_rules()}
        chip.emit("removed")

    def target(self, device: object) -> str:
        """The name of a device, or `i2c` for the bus."""
        if isinstance(device, str) and device in self.chips:
            return device
        return choose("device", device, [*self.chips, "i2c"])

    def check_fault(
        self, device: str, fault: str, arguments: Mapping[str, Any], *, complete: bool = True
    ) -> tuple[str, str, dict[str, Any]]:
        device = self.target(device)
        check = bus_faults.check if device == "i2c" else self.chips[device].injected.check
        return device, *check(fault, arguments, complete=complete)

    def inject(self, device: str, fault: str, arguments: dict[str, Any]) -> None:
        (self.bus.faults if device == "i2c" else self.chips[device]).inject(fault, arguments)

    def clear(self, device: str, fault: str | None, arguments: Mapping[str, Any]) -> None:
        (self.bus.faults if device == "i2c" else self.chips[device]).clear(fault, arguments)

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

    def watch(self, line: Line) -> None:
        """Note whether the line's waveform must be played edge by edge."""
        if any(pin.edges_to_play(_LONGEST_SETTLING_NS) for _, pin, _ in line.taps):
            self._restless[line] = None
        else:
            self._restless.pop(line, None)

    def refuse_endless_work(self, length_ns: int) -> None:
        for line in self._restless:
            for chip, pin, _ in line.taps:
                if pin.edges_to_play(length_ns) > _MAX_PLAYED_EDGES:
                    raise ValueError(
                        f"the PWM on {pin.name} of {chip.name} is so slow that each edge switches "
                        f"the chip, and {format_time(length_ns)} of it is over "
                        f"{_MAX_PLAYED_EDGES} edges; advance in shorter steps"
                    )

    def settle(self) -> None:
        clock = self.context.clock
        self.bus.stop()
        for line in self.lines.values():
            line.carry_on()
        limit_ns = clock.now_ns + _LONGEST_SETTLING_NS
        for _ in range(_SETTLING_ROUNDS):
            busy_ns = max((chip.busy_until_ns() for chip in self.chips.values()), default=0)
            if min(busy_ns, limit_ns) <= clock.now_ns:
                return
            clock.run_until(min(busy_ns, limit_ns))
