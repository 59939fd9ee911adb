"""A chip's device-tree node, with the properties that its driver asks for."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from backlit.devices import chip_class
from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.sources import module_name

_PREFERRED_PWM_HZ = 25_000
_LEVELS = 255
_AUDIT_LOWEST_DUTY = 0.05  # as on many boards, since chips do not follow very short pulses
_GPIOD_CALL = re.compile(r'gpiod_get\w*\s*\([^,;]+,\s*("[^"]*"|\w+)')
_NAMED_CALL = re.compile(r'of_get_named_gpio\w*\s*\([^,;]+,\s*("[^"]*"|\w+)')
_ENABLE_WORDS = {"en", "enable", "hwen", "ctrl", "control", "gpios"}
_CHILD_CALL = re.compile(r"(device|fwnode|of)_get_(next_)?(available_)?child(_node)?(_count)?")
_SUPPLY_CALL = re.compile(r'regulator_get\w*\s*\([^,;]+,\s*"([\w,.+-]+)"', re.ASCII)
_LOGIC_SUPPLY = re.compile(r".*(io|i2c|1v8|1p8|logic|bias|vs[np]).*")
_REGULATOR = """/ {{
	{label}_vin: vin-{name} {{
		compatible = "regulator-fixed";
		regulator-name = "{label}_vin";
		gpio = <&gpio {line} 0>;
		enable-active-high;
	}};
}};
"""


@dataclass(frozen=True)
class ChipNode:
    device: str
    compatible: str
    bus: int | None
    address: int | None
    properties: list[str]
    supply: str | None  # the driver's name for the regulator that switches `vin_line`
    vin_line: int | None

    def source(self) -> str:
        label = module_name(self.device)
        if re.fullmatch(r"i2c\d*|gpio|pwm|\d.*", label):
            label = f"chip_{label}"
        name = re.sub(r"[^\w.+-]", "-", self.device, flags=re.ASCII)
        lines = [f'compatible = "{self.compatible}";', *self.properties]
        regulator = ""
        if self.supply:
            lines.append(f"{self.supply}-supply = <&{label}_vin>;")
            regulator = _REGULATOR.format(label=label, name=name, line=self.vin_line)
        if self.address is None:
            name = f"light-{name}"  # or a driver of the same name binds, whatever its compatible
        else:
            name += f"@{self.address:x}"
            lines.insert(1, f"reg = <{self.address:#x}>;")
        body = "".join(f"\t\t{line}\n" for line in lines)
        parent = "/" if self.bus is None else f"&{bus_label(self.bus)}"
        return f"{regulator}{parent} {{\n\t{label}: {name} {{\n{body}\t}};\n}};\n"


def bus_label(bus: int) -> str:
    return "i2c" if bus == 1 else f"i2c{bus}"


def _names_chip(text: str, chip: str) -> bool:
    """Drivers often leave out a part number's last letter."""
    stem = re.sub(r"(?<=\d)[a-z]$|[\W_]", "", chip.lower())
    return stem in re.sub(r"[\W_]", "", text.lower())


def chip_of(compatible: str, module: Module | None, chips: Collection[str]) -> str | None:
    """The one chip that the compatible string names; failing that, the module's name or source."""
    for text in (compatible, module.name, module.source) if module else (compatible,):
        if named := [chip for chip in chips if _names_chip(text, chip)]:
            return named[0] if len(named) == 1 else None
    return None


def main_supply(names: Sequence[str]) -> str | None:
    """Which of a driver's supplies is the chip's VIN. The others feed its logic or the panel."""
    candidates = [each for each in names if not _LOGIC_SUPPLY.fullmatch(each.lower())]
    return min(candidates, key=lambda each: "vin" not in each.lower(), default=None)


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


def pins_of_gpios(names: Sequence[str], pins: Collection[str], enable: str) -> dict[str, str]:
    """A property that names a pin gets that pin. One that is named like an enable gets `enable`.

    The others, such as a reset or a bias supply, are not this chip's and are left out.
    """
    found, rest = {}, []
    for name in names:
        words = set(re.split(r"[\W_]+", re.sub(r".*,|(?<=.)[-_]gpios?$", "", name.lower())))
        if pin := next((pin for pin in pins if pin.lower() in words), None):
            found[name] = pin
        else:
            rest.append((name, words))
    enables = [name for name, words in rest if words & _ENABLE_WORDS or len(names) == 1]
    if enables and enable in pins and enable not in found.values():
        found[enables[0]] = enable
    return found


def _pwm_backlight_levels(for_audit: bool) -> list[str]:
    """An audit tries every level, and must not blame the driver for a duty that we chose."""
    lowest = _AUDIT_LOWEST_DUTY
    duties = [0, *(lowest + (1 - lowest) * n / (_LEVELS - 1) for n in range(_LEVELS))]
    levels = [round(10_000 * each) for each in duties] if for_audit else range(_LEVELS + 1)
    return [
        f"brightness-levels = <{' '.join(map(str, levels))}>;",
        f"default-brightness-level = <{(_LEVELS + 1) // 2}>;",
    ]


def chip_node(
    device: Mapping[str, Any],
    compatible: str,
    drivers: Sequence[Module],
    pwm_cells: int,
    *,
    for_audit: bool = False,
) -> ChipNode:
    """`device` is the bench's `device_info`. `drivers` are the modules that may take the node."""
    chip = chip_class(device["chip"])
    lines = {pin: line for pin, line in device["wiring"].items() if isinstance(line, int)}
    vin_line = lines.pop("VIN", None)
    source = "\n".join(each.source for each in drivers)
    imports = {name for each in drivers for name in each.imports}
    enable = chip.enable_pin or ""
    properties = []

    dimmer = next((pin for pin in chip.pin_specs if pin.pwm_hz and pin.name in lines), None)
    if dimmer and dimmer.pwm_hz and any(name.endswith("pwm_get") for name in imports):
        low_hz, high_hz = dimmer.pwm_hz
        period_ns = round(1e9 / min(max(_PREFERRED_PWM_HZ, low_hz), high_hz))
        cells = [lines.pop(dimmer.name), period_ns, 0][:pwm_cells]
        properties.append(f"pwms = <&pwm {' '.join(map(str, cells))}>;")
    if compatible == "pwm-backlight":
        properties += _pwm_backlight_levels(for_audit)

    names = _gpio_properties(source)
    gpios = {name: lines[pin] for name, pin in pins_of_gpios(names, lines, enable).items()}
    if not names and enable in lines and any("gpio" in name for name in imports):
        gpios = dict.fromkeys([f"{enable.lower()}-gpios", "enable-gpios", "gpios"], lines[enable])
    properties += [f"{name} = <&gpio {line} 0>;" for name, line in gpios.items()]

    supplies = _SUPPLY_CALL.findall(source) if vin_line is not None else []
    if compatible == "pwm-backlight" and vin_line is not None:
        supplies = ["power"]
    supply = main_supply(supplies)

    if device["address"] is None and '"default-brightness"' in source:
        properties.append("default-brightness = <5>;")  # some drivers cannot do without
    if '"default-on"' in source:
        properties.append("default-on;")
    if any(map(_CHILD_CALL.fullmatch, imports)):
        properties.append('led { label = "backlight"; };')
    return ChipNode(
        device["name"], compatible, device["bus"], device["address"], properties, supply, vin_line
    )
