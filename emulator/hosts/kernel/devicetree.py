"""The guest's device tree: the bench's controllers, its chips' nodes and the user's own."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from backlit.devices.kit.values import choose, shown
from backlit.emulator.hosts.kernel.kernels import Kernel
from backlit.emulator.hosts.kernel.machine import I2C_SOCKET
from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.nodes import Node, chip_node, names_chip
from backlit.emulator.hosts.kernel.tools import BuildError, require, run_tool
from backlit.emulator.hosts.kernel.virtio import DEVICE_ID
from backlit.emulator.textfile import read_text

MAX_LINES = 512  # the most GPIOs that Linux 6.1 numbers
_MAX_DTS_BYTES = 2**20
_BINDINGS = ("gpio/gpio.h", "pwm/pwm.h", "leds/common.h")

_CONTROLLERS = """/dts-v1/;
/ {{
	compatible = "backlit,bench";
	model = "Backlit";
	#address-cells = <1>;
	#size-cells = <0>;
	aliases {{ i2c1 = &i2c; }};
	chosen {{ }};
	backlit-i2c {{
		compatible = "virtio,uml";
		socket-path = "{socket}";
		virtio-device-id = <{device_id:#x}>;
		i2c: i2c {{
			compatible = "virtio,device{device_id:x}";
			#address-cells = <1>;
			#size-cells = <0>;
		}};
	}};
	gpio: backlit-gpio {{
		compatible = "backlit,gpio";
		backlit,lines = <{lines}>;
		gpio-controller;
		#gpio-cells = <2>;
	}};
	pwm: backlit-pwm {{
		compatible = "backlit,pwm";
		backlit,lines = <{lines}>;
		#pwm-cells = <{pwm_cells}>;
	}};
}};
"""

Devices = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class UserNodes:
    path: Path
    text: str

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "UserNodes":
        text = re.sub(r"/(dts-v1|plugin)/\s*;", "", read_text(path, _MAX_DTS_BYTES))
        if "\0" in text:
            raise ValueError(f"{path}: this is no device-tree source; give a .dts, not a .dtb")
        nodes = cls(Path(path), text)
        if "__overlay__" in nodes.code:
            raise ValueError(
                f"{path}: fragments with __overlay__ are not applied; "
                "write the nodes under '/ { … };' or '&i2c { … };'"
            )
        return nodes

    @property
    def code(self) -> str:
        return re.sub(r"(?s)/\*.*?\*/|//[^\n]*", "", self.text)


def check_compatible(devices: Devices, compatible: Mapping[str, str]) -> dict[str, str]:
    """By device. A key is a device's name, or else a chip's, which stands for each such device."""
    checked = {}
    for key, text in compatible.items():
        if not (isinstance(text, str) and re.fullmatch(r"[\w,.+/ -]+", text, re.ASCII)):
            raise ValueError(f"{shown(text)} is no compatible string; one is like 'vendor,chip'")
        names = [each["name"] for each in devices]
        key = choose("device", key, dict.fromkeys([*names, *(each["chip"] for each in devices)]))
        for each in devices:
            if each["name" if key in names else "chip"] == key:
                checked[each["name"]] = text
    return checked


def _guess_compatible(devices: Devices, modules: Sequence[Module]) -> dict[str, str]:
    """Give each chip to the module that is named after it, or whose compatible is."""
    guessed = {}
    for device in devices:
        offered = [(each, text) for each in modules for text in each.compatibles()]
        named = [text for _, text in offered if names_chip(text, device["chip"])]
        named += [text for each, text in offered if names_chip(each.name, device["chip"])]
        if named:
            guessed[device["name"]] = named[0]
    return guessed


def _pwm_cells(user: UserNodes | None) -> int:
    """Boards differ on whether a PWM has a cell of flags, so follow the user's nodes."""
    cells = re.findall(r"&pwm\s+([^&>]*)", re.sub(r"\([^;>]*?\)", "0", user.code if user else ""))
    return 2 if any(len(each.split()) == 2 for each in cells if "{" not in each) else 3


def generate_nodes(
    devices: Devices,
    compatible: Mapping[str, str],
    modules: Sequence[Module],
    user: UserNodes | None,
) -> list[Node]:
    if not compatible and not (user and re.search(r"\bcompatible\s*=|include[\s/]*\"", user.code)):
        compatible = _guess_compatible(devices, modules)
    nodes = []
    for device in devices:
        if text := compatible.get(device["name"]):
            drivers = [each for each in modules if text in each.compatibles()]
            nodes.append(chip_node(device, text, drivers or modules, _pwm_cells(user)))
    return nodes


def generated_source(lines: int, nodes: Sequence[Node], user: UserNodes | None) -> str:
    if lines > MAX_LINES:
        raise ValueError(f"the guest has lines 0 to {MAX_LINES - 1}; the bench uses {lines - 1}")
    controllers = _CONTROLLERS.format(
        socket=I2C_SOCKET, device_id=DEVICE_ID, lines=lines, pwm_cells=_pwm_cells(user)
    )
    return controllers + "".join(node.source() for node in nodes)


def compile_tree(kernel: Kernel, generated: str, user: UserNodes | None) -> bytes:
    """With the kernel's own dtc. The user's nodes pass through the C preprocessor, as there."""
    with tempfile.TemporaryDirectory(prefix="backlit-") as name:
        source, blob = Path(name, "bench.dts"), Path(name, "bench.dtb")
        includes = []
        failure = f"{user.path if user else 'the generated device tree'} did not compile"
        if user:
            require("gcc")
            includes = [f"-i{user.path.parent}"]
            generated += _preprocess(kernel, user, Path(name), failure)
        source.write_text(generated, encoding="utf-8")
        dtc = kernel.objects / "scripts/dtc/dtc"
        try:
            run_tool([dtc, "-q", *includes, "-o", blob, source], failure)
        except BuildError as error:
            if "not found" not in error.output and "non-existent" not in error.output:
                raise
            labels = "the bench's controllers are &i2c, &gpio and &pwm"
            raise BuildError(f"{failure}; {labels}", error.output) from None
        return blob.read_bytes()


def _preprocess(kernel: Kernel, user: UserNodes, folder: Path, failure: str) -> str:
    given, result = folder / "user.dts", folder / "user.i"
    head = "".join(f"#include <dt-bindings/{name}>\n" for name in _BINDINGS)
    quoted = str(user.path).replace("\\", "\\\\").replace('"', '\\"')
    given.write_text(f'{head}#line 1 "{quoted}"\n{user.text}\n', encoding="utf-8")
    options = ["-E", "-nostdinc", "-undef", "-D__DTS__", "-x", "assembler-with-cpp"]
    paths = [f"-I{user.path.parent}", f"-I{kernel.tree}/include"]
    run_tool(["gcc", *options, *paths, "-o", result, given], failure)
    return result.read_text(encoding="utf-8", errors="replace")
