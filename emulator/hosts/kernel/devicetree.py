"""The guest's device tree: the bench's controllers, its chips' nodes and the user's file."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from backlit.devices.kit.values import choose, shown
from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts.kernel.board.selection import MAX_LINES, Selection
from backlit.emulator.hosts.kernel.board.source import (
    BoardSource,
    DtsFile,
    compile_dts,
    read_source,
)
from backlit.emulator.hosts.kernel.board.tree import Node
from backlit.emulator.hosts.kernel.board.wiring import Device, Rewiring, plan_wiring
from backlit.emulator.hosts.kernel.board.writer import Writer
from backlit.emulator.hosts.kernel.kernels import Kernel
from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.nodes import bus_label, chip_node, chip_of
from backlit.emulator.hosts.kernel.tools import BuildError
from backlit.emulator.hosts.wiring import line_count, wiring_of

_MOST_NAMED = 8
_DEFAULT_DEVICES = {"sgm37604a", "ocp8178", "ktd3156", "sc656"}
_CONTROLLERS = """/dts-v1/;
/ {{
	compatible = "backlit,bench";
	model = "Backlit";
	#address-cells = <1>;
	#size-cells = <0>;
	chosen {{ }};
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
_BUS = """/ {{
	aliases {{ i2c{bus} = &{label}; }};
	{label}: backlit-{label} {{
		compatible = "backlit,i2c";
		backlit,bus = <{bus}>;
		#address-cells = <1>;
		#size-cells = <0>;
	}};
}};
"""


class Tree(NamedTuple):
    dtb: bytes
    notes: list[str]


def _devices(ops: Ops) -> list[Device]:
    return [ops.device_info(name) for name in ops.info()["devices"]]


def check_compatible(ops: Ops, compatible: Mapping[str, str]) -> dict[str, str]:
    """By device. A key is a device's name, or else a chip's, which stands for each such device."""
    checked, devices = {}, _devices(ops)
    for key, text in compatible.items():
        if not (isinstance(text, str) and re.fullmatch(r"[\w,.+/ -]+", text, re.ASCII)):
            raise ValueError(f"{shown(text)} is no compatible string; one is like 'vendor,chip'")
        names = [each["name"] for each in devices]
        key = choose("device", key, dict.fromkeys([*names, *(each["chip"] for each in devices)]))
        for each in devices:
            if each["name" if key in names else "chip"] == key:
                checked[each["name"]] = text
    return checked


class _Maker:
    def __init__(
        self,
        ops: Ops,
        kernel: Kernel,
        modules: Sequence[Module],
        compatible: Mapping[str, str],
        show: bool,
        for_audit: bool,
    ) -> None:
        self._ops, self._kernel, self._modules = ops, kernel, modules
        self._compatible, self._show, self._for_audit = compatible, show, for_audit
        self._devices = _devices(ops)
        # The default bench is only an example, so a file may change more of it.
        names = {each["name"] for each in self._devices}
        self._is_default = ops.info()["name"] == "demo" and names >= _DEFAULT_DEVICES

    def without_file(self) -> Tree:
        text = self._generate(self._compatible or self._guess_compatible(), Rewiring(), [], 3)
        self._shown(text)
        return Tree(compile_dts(self._kernel, text, None), [])

    def with_file(self, file: DtsFile) -> Tree:
        """A file that fits the bench's controllers is used whole. Any other is a board's."""
        source = read_source(self._kernel, file)
        selection = Selection(source.root, self._modules, as_is=True)
        if not (source.is_overlay or source.missing_includes or selection.needs_the_board()):
            with suppress(BuildError):
                return self._as_is(file, source, selection)
        return self._from_board(file, source)

    def _as_is(self, file: DtsFile, source: BoardSource, selection: Selection) -> Tree:
        plan = plan_wiring(selection, self._devices, self._compatible, may_add=self._is_default)
        nodes = list(source.root.walk())
        has_own = any("compatible" in each.properties for each in nodes)
        compatible = self._compatible or ({} if has_own else self._guess_compatible())
        pwms = (each for node in nodes for each in node.specifiers("pwms"))
        pwm_cells = 2 if any(len(each.cells) == 2 for each in pwms) else 3
        text = self._generate(compatible, plan, selection.lines.values(), pwm_cells)
        changes = [f"&{{{each.path}}} {{ enable-active-high; }};\n" for each in plan.inverted]
        dtb = compile_dts(self._kernel, "".join([text, source.text, *changes]), file)
        self._shown(text)
        notes = [f"{file.path.name}: {_not_enabled(each)}" for each in selection.disabled]
        notes += [] if self._is_default else plan.defer_to(self._devices)
        return Tree(dtb, [*notes, *plan.apply(self._ops)])

    def _from_board(self, file: DtsFile, source: BoardSource) -> Tree:
        selection = Selection(source.root, self._modules, as_is=False)
        if not selection.matched and (selection.disabled or not self._compatible):
            raise BuildError(self._nothing_matches(file, selection))
        plan = plan_wiring(selection, self._devices, self._compatible, may_add=self._is_default)
        if plan.chipless and not plan.devices:
            (name, *_), node = plan.chipless[0].strings("compatible"), plan.chipless[0]
            raise ValueError(
                f"{file.path}: say which chip {node.name} works, with --compatible CHIP={name}"
            )
        text = self._generate(self._compatible, plan, selection.lines.values(), 3)
        text += Writer(source, selection, plan).text()
        self._shown(text)
        dtb = compile_dts(self._kernel, text, file)
        account = _account(source, selection, plan)
        account += [] if selection.matched else ["no node matches a driver, so one was generated"]
        notes = [f"{file.path.name}: {each}" for each in account]
        return Tree(dtb, [*notes, *plan.apply(self._ops)])

    def _guess_compatible(self) -> dict[str, str]:
        """Give each chip to the module whose compatible string, name or source names it."""
        chips = {each["chip"] for each in self._devices}
        offered = [(module, text) for module in self._modules for text in module.compatibles()]
        by_chip: dict[str | None, str] = {}
        for module, text in [*((None, text) for _, text in offered), *offered]:
            by_chip.setdefault(chip_of(text, module, chips), text)
        return {e["name"]: by_chip[e["chip"]] for e in self._devices if e["chip"] in by_chip}

    def _generate(
        self, compatible: Mapping[str, str], plan: Rewiring, used: Iterable[int], pwm_cells: int
    ) -> str:
        """The controllers, and a node for each device in `compatible` that the file lacks."""
        lines = max(line_count(wiring_of(self._ops)), max(used, default=0) + 1)
        if lines > MAX_LINES:
            raise ValueError(
                f"the guest has lines 0 to {MAX_LINES - 1}, so it cannot reach line {lines - 1}"
            )
        buses = sorted({*(each["bus"] for each in self._ops.info()["buses"]), *plan.buses.values()})
        parts = [_CONTROLLERS.format(lines=lines, pwm_cells=pwm_cells)]
        parts += [_BUS.format(bus=each, label=bus_label(each)) for each in buses]
        described = {
            (name, text)
            for node, name in plan.devices.items()
            for text in node.strings("compatible")
        }
        for device in self._devices:
            if (text := compatible.get(device["name"])) and (device["name"], text) not in described:
                drivers = [each for each in self._modules if text in each.compatibles()]
                node = chip_node(
                    device, text, drivers or self._modules, pwm_cells, for_audit=self._for_audit
                )
                parts.append(node.source())
        return "".join(parts)

    def _shown(self, text: str) -> None:
        if self._show:
            sys.stderr.write(text)

    def _nothing_matches(self, file: DtsFile, selection: Selection) -> str:
        if selection.disabled:
            return f"{file.path}: {_not_enabled(selection.disabled[0])}"
        wanted = [repr(text) for module in self._modules for text in module.compatibles()]
        takes = f"; they take {_some(wanted)}" if wanted else ""
        return (
            f"{file.path}: no node matches the drivers that --module gives{takes}. "
            "For nodes of your own, the bench's controllers are &i2c, &gpio and &pwm"
        )


def _some(names: Iterable[str]) -> str:
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - _MOST_NAMED} more" if len(unique) > _MOST_NAMED else ""
    return ", ".join(unique[:_MOST_NAMED]) + more


def _not_enabled(node: Node) -> str:
    return f'the node {node.name}, or its parent, is not status = "okay"'


def _account(source: BoardSource, selection: Selection, plan: Rewiring) -> list[str]:
    """What was taken from a board, and what was left out."""

    def parts(nodes: Iterable[Node]) -> Iterable[str]:
        return (each.name for each in nodes if each.parent and "compatible" in each.properties)

    sentences = {
        "took": _some(parts(selection.taken)),
        "left out": _some(parts(e for e in source.root.walk() if e not in selection.taken)),
        "left out the properties": _some(selection.dropped),
        "left out the includes that are missing:": _some(source.missing_includes),
        "used a fixed regulator in place of": _some(parts(selection.stand_ins)),
        "the bench has no inverter; if the board has one, remove the inverting flag from": _some(
            name for node in plan.devices for name in selection.inverted(node)
        ),
        "add a chip to the bench file for": _some(parts(plan.chipless)),
    }
    return [f"{start} {names}" for start, names in sentences.items() if names]


def make_tree(
    ops: Ops,
    kernel: Kernel,
    modules: Sequence[Module],
    compatible: Mapping[str, str],
    file: DtsFile | None,
    *,
    show: bool,
    for_audit: bool,
) -> Tree:
    """Compile the tree, and then wire the bench as `file` says. `show` prints the source."""
    maker = _Maker(ops, kernel, modules, compatible, show, for_audit)
    return maker.with_file(file) if file else maker.without_file()
