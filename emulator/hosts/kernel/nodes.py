"""A chip's device-tree node, with the properties that its driver asks for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from backlit.devices import describe
from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.sources import module_name

_PREFERRED_PWM_HZ = 25_000
_LEVELS = 255
_GPIOD_CALL = re.compile(r'gpiod_get\w*\s*\([^,;]+,\s*("[^"]*"|\w+)')
_NAMED_CALL = re.compile(r'of_get_named_gpio\w*\s*\([^,;]+,\s*("[^"]*"|\w+)')
_ENABLE_WORDS = {"en", "enable", "hwen", "ctrl", "control", "gpios"}
_CHILD_CALL = re.compile(r"(device|fwnode|of)_get_(next_)?(available_)?child(_node)?(_count)?")


@dataclass(frozen=True)
class Node:
    device: str
    compatible: str
    address: int | None
    properties: list[str]

    def source(self) -> str:
        label = module_name(self.device)
        if label in ("i2c", "gpio", "pwm") or label[0].isdigit():
            label = f"chip_{label}"
        name = re.sub(r"[^\w.+-]", "-", self.device, flags=re.ASCII)
        lines = [f'compatible = "{self.compatible}";', *self.properties]
        if self.address is None:
            name = f"light-{name}"  # or a driver of the same name binds, whatever its compatible
        else:
            name += f"@{self.address:x}"
            lines.insert(1, f"reg = <{self.address:#x}>;")
        body = "".join(f"\t\t{line}\n" for line in lines)
        parent = "/" if self.address is None else "&i2c"
        return f"{parent} {{\n\t{label}: {name} {{\n{body}\t}};\n}};\n"


def names_chip(text: str, chip: str) -> bool:
    """Drivers often leave out a part number's last letter."""
    return re.sub(r"(?<=\d)[a-z]$", "", chip) in re.sub(r"[\W_]", "", text.lower())


def _gpio_properties(source: str) -> list[str]:
    """The names of the GPIO properties that this code looks up."""
    code = re.sub(r"(?s)/\*.*?\*/|//[^\n]*", "", source)
    macros = dict(re.findall(r'#\s*define\s+(\w+)\s+("[^"]*")', code))
    names = []
    for call, suffix in ((_GPIOD_CALL, "-gpios"), (_NAMED_CALL, "")):
        for argument in call.findall(code):
            argument = macros.get(argument, argument)
            if argument == "NULL":
                names.append("gpios")
            elif re.fullmatch(r'"[\w,.+-]+"', argument, re.ASCII):
                names.append(argument.strip('"') + suffix)
    if re.search(r"\bof_get_gpio(_flags)?\s*\(", code):
        names.append("gpios")
    return list(dict.fromkeys(names))


def _assign_gpios(names: list[str], lines: Mapping[str, int], enable: str) -> dict[str, int]:
    """A property that names a pin gets that pin. One that is named like an enable gets `enable`.

    The others, such as a reset or a bias supply, are not this chip's and are left out.
    """
    pins, rest = {}, []
    for name in names:
        words = set(re.split(r"[\W_]+", re.sub(r".*,|(?<=.)[-_]gpios?$", "", name.lower())))
        if pin := next((pin for pin in lines if pin.lower() in words), None):
            pins[name] = pin
        else:
            rest.append((name, words))
    enables = [name for name, words in rest if words & _ENABLE_WORDS or len(names) == 1]
    if enables and enable in lines and enable not in pins.values():
        pins[enables[0]] = enable
    return {name: lines[pin] for name, pin in pins.items()}


def chip_node(
    device: Mapping[str, Any], compatible: str, drivers: Sequence[Module], pwm_cells: int
) -> Node:
    """`device` is the bench's `device_info`. `drivers` are the modules that may take the node."""
    chip = describe(device["chip"])
    lines = {pin: line for pin, line in device["wiring"].items() if isinstance(line, int)}
    source = "\n".join(each.source for each in drivers)
    imports = {name for each in drivers for name in each.imports}
    enable = chip["enable_pin"]
    properties = []

    dimmer = next((pin for pin in chip["pins"] if pin["pwm_hz"] and pin["name"] in lines), None)
    if dimmer and any(name.endswith("pwm_get") for name in imports):
        low_hz, high_hz = dimmer["pwm_hz"]
        period_ns = round(1e9 / min(max(_PREFERRED_PWM_HZ, low_hz), high_hz))
        cells = [lines.pop(dimmer["name"]), period_ns, 0][:pwm_cells]
        properties.append(f"pwms = <&pwm {' '.join(map(str, cells))}>;")
    if compatible == "pwm-backlight":
        properties += [
            f"brightness-levels = <0 {_LEVELS}>;",
            f"num-interpolated-steps = <{_LEVELS}>;",
            f"default-brightness-level = <{(_LEVELS + 1) // 2}>;",
        ]

    names = _gpio_properties(source)
    gpios = _assign_gpios(names, lines, enable)
    if not names and enable in lines and any("gpio" in name for name in imports):
        gpios = dict.fromkeys([f"{enable.lower()}-gpios", "enable-gpios", "gpios"], lines[enable])
    properties += [f"{name} = <&gpio {line} 0>;" for name, line in gpios.items()]

    if chip["address"] is None and '"default-brightness"' in source:
        properties.append("default-brightness = <5>;")  # some drivers cannot do without
    if '"default-on"' in source:
        properties.append("default-on;")
    if any(map(_CHILD_CALL.fullmatch, imports)):
        properties.append('led { label = "backlight"; };')
    return Node(device["name"], compatible, chip["address"], properties)
