"""Which chip of the bench each of the drivers' nodes stands for, and how to wire it to fit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any

from backlit.devices import chip_class
from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts.kernel.board.selection import Selection, is_bit_banged
from backlit.emulator.hosts.kernel.board.tree import Node
from backlit.emulator.hosts.kernel.nodes import chip_of, main_supply, pins_of_gpios
from backlit.emulator.hosts.kernel.peripherals import is_driven_high

Device = Mapping[str, Any]  # the bench's `device_info`


@dataclass
class Rewiring:
    """A plan. Nothing changes before `apply`."""

    pins: dict[str, dict[str, int | None]] = field(default_factory=dict)  # by device
    bus_lines: dict[int, tuple[int, int]] = field(default_factory=dict)  # SCL and SDA
    high_lines: list[int] = field(default_factory=list)  # of regulators that start on
    buses: dict[Node, int] = field(default_factory=dict)  # for the nodes on I²C
    devices: dict[Node, str] = field(default_factory=dict)
    inverted: list[Node] = field(default_factory=list)  # regulators to make active high
    chipless: list[Node] = field(default_factory=list)
    added: list[Device] = field(default_factory=list)

    def defer_to(self, devices: Sequence[Device]) -> Iterator[str]:
        """Leave alone the pins and lines that the bench has wired. Yields each disagreement."""
        used = {line for each in devices for line in each["wiring"].values()}
        for device in devices:
            name, pins = device["name"], self.pins.get(device["name"], {})
            for pin, line in list(pins.items()):
                if (own := device["wiring"].get(pin)) != line and (own is not None or line in used):
                    del pins[pin]
                    yield f"{name}'s {pin} is on line {line} in the device tree, not on the bench"

    def apply(self, ops: Ops) -> Iterator[str]:
        """Yields what it has changed."""
        for device in self.added:
            settings = {key: device[key] for key in ("bus", "pull_up") if device[key] is not None}
            ops.add(device["chip"], device["name"], settings)
            where = "" if device["bus"] is None else f", on I²C bus {device['bus']}"
            yield f"added {device['name']} to the bench{where}"
        for each in self.high_lines:
            ops.drive(each, 1)
        for name, pins in self.pins.items():
            info = ops.device_info(name)
            moved = {pin: line for pin, line in pins.items() if info["wiring"].get(pin) != line}
            for pin, line in moved.items():
                if line is None:
                    continue
                if is_driven_high(info, pin):
                    ops.drive(line, 1)  # so that a chip that a bootloader has lit stays lit
                yield f"wired {name}'s {pin} to line {line}"
            if moved:
                ops.wire(name, moved)
        known = {each["bus"]: (each["scl"], each["sda"]) for each in ops.info()["buses"]}
        for bus in {*self.buses.values()} - {*known}:
            ops.set_bus(bus)
        for bus, (scl, sda) in self.bus_lines.items():
            if known.get(bus) != (scl, sda):
                ops.set_bus(bus, scl, sda)
                yield f"wired SCL of I²C bus {bus} to line {scl}, and SDA to line {sda}"


class _Planner:
    def __init__(
        self, selection: Selection, devices: Sequence[Device], compatible: Mapping[str, str]
    ) -> None:
        self.plan = Rewiring()
        self._selection, self._devices, self._compatible = selection, list(devices), compatible
        self._chips = {each["chip"]: chip_class(each["chip"]) for each in devices}

    def make(self, may_add: bool) -> Rewiring:
        """Nodes that name their chip come first, since a generic node may share that chip."""
        selection, plan = self._selection, self.plan
        generic = []
        for node in selection.matched:
            if candidates := self._candidates(node):
                best = self._best(node, candidates)
                self._assign(node, best or (self._another(node, candidates) if may_add else None))
            elif not selection.is_on_i2c(node) and self._signals(node):
                generic.append(node)
        for node in generic:
            self._assign_generic(node)
        self._place_on_buses()
        if not selection.as_is:
            self._clear_other_chips()
        return plan

    def _signals(self, node: Node) -> dict[str, int]:
        """The line of each GPIO and PWM property."""
        lines = {name: self._selection.line(node, name) for name in node.properties}
        return {name: line for name, line in lines.items() if line is not None}

    def _candidates(self, node: Node) -> list[Device]:
        compatible = " ".join(node.strings("compatible"))
        chip = chip_of(compatible, self._selection.driver_of(node), self._chips)
        if chip or not self._selection.is_on_i2c(node):
            return [each for each in self._devices if each["chip"] == chip]
        return [each for each in self._devices if each["address"] == node.number("reg")]

    def _best(self, node: Node, candidates: Sequence[Device]) -> Device | None:
        """Of those that are free, the one that needs the least rewiring."""
        lines, bus = {*self._signals(node).values()}, _bus_number(node.parent)
        free = [each for each in candidates if each["name"] not in self.plan.devices.values()]
        return min(
            free,
            key=lambda each: (
                each["address"] != node.number("reg"),
                each["bus"] != bus,
                not lines & {*each["wiring"].values()},
            ),
            default=None,
        )

    def _another(self, node: Node, candidates: Sequence[Device]) -> Device | None:
        """A further chip of that kind. One on I²C needs a bus to itself."""
        first, used = candidates[0], {each["bus"] for each in self._devices}
        if first["bus"] is not None and self._selection.as_is:
            return None
        buses = (each for each in chain([_bus_number(node.parent)], count(2)) if each not in used)
        name = f"{first['chip']}-{len(candidates) + 1}"
        bus = None if first["bus"] is None else next(buses)
        self.plan.added.append(device := {**first, "name": name, "bus": bus, "wiring": {}})
        self._devices.append(device)
        return device

    def _assign_generic(self, node: Node) -> None:
        """Such as pwm-backlight, which can work any chip."""
        selection, signals = self._selection, self._signals(node)
        name = "pwms" if "pwms" in signals else next(iter(signals))
        usable = [each for each in self._devices if self._free_pins(each, name)]
        on_line = [each for each in self._devices if signals[name] in each["wiring"].values()]
        if selection.as_is and on_line:
            self._assign(node, on_line[0], only_supply=True)
            return
        named = node.strings("compatible")
        chosen = [each for each in usable if self._compatible.get(each["name"]) in named]
        if not chosen and not any("backlight" in each for each in named):
            return  # the driver of some other part
        enabled = (each for each in selection.root.walk() if each.is_enabled)
        on_board = {chip_of(" ".join(e.strings("compatible")), None, self._chips) for e in enabled}
        sharing = [each for each in usable if each["chip"] in on_board and each["address"]]
        is_bench_line = any(each.target and each.target.name in ("gpio", "pwm")
                            for each in node.specifiers(name))  # fmt: skip
        wired = [each for each in on_line if each in usable and is_bench_line]
        found = chosen or sharing or wired or (usable if len(usable) == 1 else [])
        self._assign(node, found[0] if found else None)

    def _free_pins(self, device: Device, name: str) -> list[str]:
        """The pins that the property could be for, and that no other node has."""
        pins = self._chips[device["chip"]].pin_specs
        names = [each.name for each in pins if each.pwm_hz or name != "pwms"]
        return [each for each in names if each not in self.plan.pins.get(device["name"], ())]

    def _assign(self, node: Node, device: Device | None, *, only_supply: bool = False) -> None:
        if device is None:
            self.plan.chipless.append(node)
            return
        self.plan.devices[node] = device["name"]
        pins = self.plan.pins.setdefault(device["name"], {})
        if (line := self._supply_line(node)) is not None:
            pins.setdefault("VIN", line)
        if only_supply:
            return
        signals = self._signals(node)
        present = {line: pin for pin, line in device["wiring"].items() if self._selection.as_is}
        if "pwms" in signals and (free := self._free_pins(device, "pwms")):
            pin = present.get(signals["pwms"])
            pins[pin if pin in free else free[0]] = signals["pwms"]
        names = [each for each in signals if each != "pwms"]
        enable = self._chips[device["chip"]].enable_pin or ""
        for name, pin in pins_of_gpios(names, self._free_pins(device, "gpios"), enable).items():
            is_open_choice = device["address"] is None and pin.lower() not in name.lower()
            pins[present.get(signals[name], pin) if is_open_choice else pin] = signals[name]

    def _supply_line(self, node: Node) -> int | None:
        """The line of the nearest regulator that can switch the chip's supply."""
        names = [each[: -len("-supply")] for each in node.properties if each.endswith("-supply")]
        name, seen = f"{main_supply(names)}-supply", set()
        while (found := node.specifiers(name)) and (target := found[0].target) not in seen:
            assert target
            seen.add(target)
            node, name, lines = target, "vin-supply", self._signals(target)
            if "regulator-always-on" in node.properties:
                return None
            switches = ["enable-gpios", "enable-gpio"]
            switches += ["gpio", "gpios"] * ("regulator-fixed" in node.strings("compatible"))
            if switch := next((each for each in switches if each in lines), None):
                if "enable-active-high" not in node.properties:
                    self.plan.inverted.append(node)
                if "regulator-boot-on" in node.properties:
                    self.plan.high_lines.append(lines[switch])
                return lines[switch]
        return None

    def _place_on_buses(self) -> None:
        """A bus of the board becomes the bench's bus that its chip is on, or else a new one."""
        selection, plan = self._selection, self.plan
        bus_of = {each["name"]: each["bus"] for each in self._devices}
        spare = (each for each in count(2) if each not in bus_of.values())
        clients = [each for each in selection.matched if selection.is_on_i2c(each)]
        numbers: dict[Node | None, int] = {}
        for node in sorted(clients, key=lambda each: each not in plan.devices):
            own = bus_of.get(plan.devices.get(node))
            if node.parent not in numbers:
                numbers[node.parent] = next(spare) if own is None else own
            if not selection.as_is:
                plan.buses[node] = numbers[node.parent] if own is None else own
        for node in filter(is_bit_banged, selection.taken):
            sda, scl = (
                next((each for each in lines if each is not None), None)
                for lines in (
                    (selection.line(node, "sda-gpios"), selection.line(node, "gpios", 0)),
                    (selection.line(node, "scl-gpios"), selection.line(node, "gpios", 1)),
                )
            )
            if sda is not None and scl is not None:
                plan.bus_lines.setdefault(numbers.get(node, 1), (scl, sda))

    def _clear_other_chips(self) -> None:
        """A line of the board must not reach a chip that only happens to be on that number."""
        lines = set(self._selection.lines.values())
        for device in self._devices:
            pins = self.plan.pins.setdefault(device["name"], {})
            for pin, line in device["wiring"].items():
                if line in lines and device["name"] not in self.plan.devices.values():
                    pins[pin] = None


def _bus_number(bus: Node | None) -> int:
    names = " ".join(bus.labels) if bus else ""
    return int(found[1]) if (found := re.search(r"(?:i2c|twi)_?(\d\d?)", names)) else 1


def plan_wiring(
    selection: Selection, devices: Sequence[Device], compatible: Mapping[str, str], *, may_add: bool
) -> Rewiring:
    """`compatible` is what `--compatible` says, by device. `may_add` allows further chips."""
    return _Planner(selection, devices, compatible).make(may_add)
