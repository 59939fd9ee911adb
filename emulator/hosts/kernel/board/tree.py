"""A compiled device tree as objects, with its references resolved and its fragments applied."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

# A blob does not say which cells are references. So `source.py` puts this cell before each one.
REFERENCE = 0xBAC1_17EF
MISSING = "__missing__"  # the parent of a node for each label that the file only uses

_BEGIN_NODE, _END_NODE, _PROPERTY, _NOP = 1, 2, 3, 4
# In a decompiled tree references are plain numbers. These properties are known to start with one.
_SIZES = {r"(.*[-_,])?gpios?": "#gpio-cells", "pwms": "#pwm-cells", r".*-supply|target": ""}


class Specifier(NamedTuple):
    """A reference, and the cells that follow it. Cells before any reference have no target."""

    target: "Node | None"
    cells: list[int]


@dataclass(eq=False)
class Node:
    name: str
    parent: "Node | None" = field(default=None, repr=False)
    properties: dict[str, bytes | list[Specifier]] = field(default_factory=dict, repr=False)
    children: dict[str, "Node"] = field(default_factory=dict, repr=False)
    labels: list[str] = field(default_factory=list)

    def child(self, name: str) -> "Node":
        return self.children.setdefault(name, Node(name, self))

    def at(self, path: str) -> "Node":
        node = self
        for name in filter(None, path.split("/")):
            node = node.child(name)
        return node

    def walk(self) -> Iterator["Node"]:
        yield self
        for each in list(self.children.values()):
            yield from each.walk()

    def ancestry(self) -> list["Node"]:
        """This node, its parent, and so on up to the root."""
        return [self, *(self.parent.ancestry() if self.parent else ())]

    @property
    def path(self) -> str:
        return "/".join(each.name for each in reversed(self.ancestry())) or "/"

    @property
    def is_missing(self) -> bool:
        """Whether the file uses this node's label and does not define it."""
        return self.parent is not None and self.parent.name == MISSING

    @property
    def is_enabled(self) -> bool:
        statuses = (each.strings("status") for each in self.ancestry())
        return all(each in ([], ["okay"], ["ok"]) for each in statuses)

    def strings(self, name: str) -> list[str]:
        value = self.properties.get(name)
        return value.decode(errors="replace").split("\0")[:-1] if isinstance(value, bytes) else []

    def number(self, name: str) -> int | None:
        value = self.properties.get(name)
        return cells_of(value)[0] if isinstance(value, bytes) and len(value) >= 4 else None

    def specifiers(self, name: str) -> list[Specifier]:
        value = self.properties.get(name)
        return [each for each in value if each.target] if isinstance(value, list) else []


def cells_of(value: bytes) -> list[int]:
    return list(struct.unpack_from(f">{len(value) // 4}I", value))


def _unflatten(blob: bytes) -> Node:
    """The format is in chapter 5 of the Devicetree Specification."""
    at, names_at = struct.unpack_from(">II", blob, 8)
    node = holder = Node("")
    while True:
        (token,), at = struct.unpack_from(">I", blob, at), at + 4
        if token == _BEGIN_NODE:
            end = blob.index(0, at)
            node, at = node.child(blob[at:end].decode()), end + 1
        elif token == _PROPERTY:
            length, name_at = struct.unpack_from(">II", blob, at)
            name = blob[names_at + name_at : blob.index(0, names_at + name_at)].decode()
            node.properties[name], at = blob[at + 8 : at + 8 + length], at + 8 + length
        elif token == _END_NODE:
            node = node.parent or holder
        elif token != _NOP:
            root = holder.child("")
            root.parent = None
            return root
        at += -at % 4


def _mark_fixups(root: Node, by_phandle: dict[int, Node]) -> None:
    """A decompiled overlay lists the cells that refer to each label of the board."""
    fixups = root.children.pop("__fixups__", Node(""))
    for label in fixups.properties:
        phandle = max(by_phandle, default=0) + 1
        by_phandle[phandle] = root.at(f"{MISSING}/{label}")
        by_phandle[phandle].labels.append(label)
        for place in fixups.strings(label):
            if found := re.fullmatch(r"(.*):(.*):(\d+)", place):
                properties, offset = root.at(found[1]).properties, int(found[3])
                if isinstance(value := properties.get(found[2]), bytes):
                    properties[found[2]] = (
                        value[:offset] + phandle.to_bytes(4) + value[offset + 4 :]
                    )


def _specifiers(name: str, cells: list[int], by_phandle: dict[int, Node]) -> list[Specifier]:
    found = [Specifier(None, [])]
    if REFERENCE in cells:
        rest = iter(cells)
        for cell in rest:
            if cell == REFERENCE:
                found.append(Specifier(by_phandle.get(next(rest, 0), Node("deleted")), []))
            else:
                found[-1].cells.append(cell)
        return found
    size = next((_SIZES[each] for each in _SIZES if re.fullmatch(each, name)), None)
    while size is not None and cells and (target := by_phandle.get(cells[0])):
        count = target.number(size)
        if count is None and size and not target.is_missing:
            break  # a plain number, such as a legacy GPIO's
        end = len(cells) if count is None else 1 + count
        found.append(Specifier(target, cells[1:end]))
        cells = cells[end:]
    return [] if cells else found[1:]


def _merge(source: Node, target: Node, merged: dict[Node, Node]) -> None:
    merged[source] = target
    target.properties |= source.properties
    target.labels += source.labels
    for name, child in source.children.items():
        _merge(child, target.child(name), merged)


def _apply_fragments(root: Node) -> bool:
    """Those that are dormant need a parameter of the overlay, and are left out."""
    merged: dict[Node, Node] = {}

    def latest(node: Node) -> Node:
        return latest(merged[node]) if node in merged else node

    fragments = [
        each for each in root.children.values() if {"__overlay__", "__dormant__"} & {*each.children}
    ]
    for fragment in fragments:
        del root.children[fragment.name]
        if "__overlay__" in fragment.children:
            path = "".join(fragment.strings("target-path"))
            target = next((each.target for each in fragment.specifiers("target")), None)
            target = target or root.at(path if path.startswith("/") else f"{MISSING}/{path}")
            if fragment not in latest(target).ancestry():
                _merge(fragment.children["__overlay__"], latest(target), merged)
    for node in root.walk():
        for value in node.properties.values():
            if isinstance(value, list):
                value[:] = [Specifier(target and latest(target), cells) for target, cells in value]
    return bool(fragments)


def read_tree(blob: bytes) -> tuple[Node, bool]:
    """The root, and whether the tree had an overlay's fragments."""
    root = _unflatten(blob)
    symbols = root.children.pop("__symbols__", Node(""))
    for label in symbols.properties:
        root.at("".join(symbols.strings(label))).labels.append(label)
    for name in ("__overrides__", "__local_fixups__"):
        root.children.pop(name, None)
    by_phandle = {number: each for each in root.walk() if (number := each.number("phandle"))}
    _mark_fixups(root, by_phandle)
    for node in root.walk():
        for name, value in node.properties.items():
            if isinstance(value, bytes) and len(value) % 4 == 0:
                node.properties[name] = _specifiers(name, cells_of(value), by_phandle) or value
    return root, _apply_fragments(root)
