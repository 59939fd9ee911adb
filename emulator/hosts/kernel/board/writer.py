"""The nodes that were taken from a board, as source for the bench's controllers."""

import re

from backlit.emulator.hosts.kernel.board.selection import (
    Selection,
    gpio_flags,
    is_bit_banged,
    pwm_cells,
)
from backlit.emulator.hosts.kernel.board.source import UNDEFINED, BoardSource
from backlit.emulator.hosts.kernel.board.tree import Node, Specifier, cells_of
from backlit.emulator.hosts.kernel.board.wiring import Rewiring
from backlit.emulator.hosts.kernel.nodes import bus_label

_STRINGS = re.compile(rb"([ !#-\[\]-~]+\0)+")


class Writer:
    def __init__(self, source: BoardSource, selection: Selection, plan: Rewiring) -> None:
        self._source, self._selection, self._plan = source, selection, plan
        self._labels = {node: f"board_{n}" for n, node in enumerate(selection.taken)}

    def text(self) -> str:
        """A node goes under the root, or on its bus, unless its parent was taken too."""
        taken, buses = self._selection.taken, self._plan.buses
        for regulator in self._plan.inverted:
            regulator.properties["enable-active-high"] = b""
        blocks, names = [], set()
        for node in (each for each in taken if each.parent not in taken):
            parent, head, name = "/", "", node.name or "root"
            if node in buses and node.parent and not is_bit_banged(node.parent):
                parent = f"&{bus_label(buses[node])}"
                if speed_hz := node.parent.number("clock-frequency"):
                    head = f"\tclock-frequency = <{self._cell(node, speed_hz)}>;\n"
            if (parent, name) in names:
                name = f"{self._labels[node]}-{name}"
            names.add((parent, name))
            blocks.append(f"{parent} {{\n{head}{self._node(node, name, 1)}}};\n")
        return "".join(blocks)

    def _node(self, node: Node, name: str, depth: int) -> str:
        indent = "\t" * depth
        lines = [
            f"{indent}\t{key}{self._value(node, key)};\n"
            for key in node.properties
            if key not in ("phandle", "linux,phandle", "name")
        ]
        children = (each for each in node.children.values() if each in self._labels)
        lines += [self._node(each, each.name, depth + 1) for each in children]
        return f"{indent}{self._labels[node]}: {name} {{\n{''.join(lines)}{indent}}};\n"

    def _value(self, node: Node, key: str) -> str:
        value = node.properties[key]
        if isinstance(value, list):
            parts = filter(None, (self._specifier(node, key, each) for each in value))
            return " = " + ", ".join(f"<{each}>" for each in parts)
        if not value:
            return ""
        if _STRINGS.fullmatch(value):
            return " = " + ", ".join(f'"{each}"' for each in node.strings(key))
        if len(value) % 4:
            return f" = [{value.hex(' ')}]"
        return f" = <{' '.join(self._cell(node, each) for each in cells_of(value))}>"

    def _specifier(self, node: Node, key: str, specifier: Specifier) -> str:
        target, cells = specifier
        words = [f"&{self._labels[target]}"] if target in self._labels else []
        if pin := self._selection.pin(key, specifier):
            rest = [gpio_flags(cells)] if pin.kind == "gpio" else [*pwm_cells(cells), 0][:2]
            words, cells = [f"&{pin.kind}"], [self._selection.lines[pin], *rest]
        return " ".join([*words, *(self._cell(node, each) for each in cells)])

    def _cell(self, node: Node, cell: int) -> str:
        if 0 <= cell - UNDEFINED < len(self._source.undefined):
            missing = ", ".join(self._source.missing_includes)
            raise LookupError(
                f"{node.name} uses {self._source.undefined[cell - UNDEFINED]}, which is not "
                f"defined{f' (these includes were not found: {missing})' if missing else ''}. "
                "Put its header beside the file, or name its folder with --cflags=-IFOLDER"
            )
        return str(cell)
