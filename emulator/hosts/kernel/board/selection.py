"""The nodes of a board that the drivers need, and the bench's lines for its GPIOs and PWMs."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from backlit.emulator.hosts.kernel.board.source import UNDEFINED
from backlit.emulator.hosts.kernel.board.tree import Node, Specifier
from backlit.emulator.hosts.kernel.modules import Module

MAX_LINES = 512  # the most GPIOs that Linux 6.1 numbers

_FIRST_SPARE_LINE = 32
_BUILT_IN_REGULATORS = {"regulator-fixed", "regulator-gpio"}
_GPIO_LABEL = re.compile(r".*(gpio|pio|tlmm|pinctrl|gp[a-z]\d).*")
# The bench has no pin controller, interrupts, clocks or power domains.
_NOT_OFFERED = re.compile(r"pinctrl-.*|interrupt.*|(assigned-)?clocks|clock-names|power-domain.*")
_PMIC = Node("PMIC")  # stands for the controller of the regulators that have no driver here


class Pin(NamedTuple):
    """A GPIO or a PWM channel of the board."""

    kind: str  # the bench's controller: `gpio` or `pwm`
    controller: Node
    bank: tuple[int, ...]
    number: int


def is_bit_banged(bus: Node | None) -> bool:
    return bus is not None and "i2c-gpio" in bus.strings("compatible")


class Selection:
    """With `as_is`, the file was written for the bench: all of it is used, with its own numbers."""

    def __init__(self, root: Node, modules: Sequence[Module], *, as_is: bool) -> None:
        self.root, self.as_is = root, as_is
        self._modules = [(each, set(each.compatibles())) for each in modules]
        self.matched = [each for each in root.walk() if each.is_enabled and self.driver_of(each)]
        self.disabled = [e for e in root.walk() if not e.is_enabled and self.driver_of(e)]
        self.taken: dict[Node, None] = {}
        self.dropped: dict[str, None] = {}  # the names of properties
        self.stand_ins: list[Node] = []  # regulators
        self.lines: dict[Pin, int] = {}
        for node in self.matched:
            self._take(node)
        for node in root.walk() if as_is else ():
            if node.is_enabled and is_bit_banged(node):
                self._take(node)
        pins = [self.pin(name, each) for _, name, each in self._references()]
        self._number_lines([each for each in pins if each])

    def driver_of(self, node: Node) -> Module | None:
        """An I²C driver also takes a node by its name without the vendor."""
        names = node.strings("compatible")
        if "reg" in node.properties:
            names += [each.partition(",")[2] for each in names[:1]]
        return next((module for module, takes in self._modules if takes & {*names}), None)

    def is_on_i2c(self, node: Node) -> bool:
        driver = self.driver_of(node)
        return bool(driver and "i2c_register_driver" in driver.imports and node.number("reg"))

    def pin(self, name: str, specifier: Specifier) -> Pin | None:
        """None unless it names a GPIO or a PWM that the bench is to provide."""
        target, cells = specifier
        if target is None or not cells or self.driver_of(target):
            return None
        bank: tuple[int, ...]
        if name == "pwms":
            kind, bank, index = "pwm", (), cells[0] if len(pwm_cells(cells)) < len(cells) else 0
        elif _is_gpio(name, target):
            kind, bank, index = "gpio", tuple(cells[:1] if cells[2:] else ()), cells[len(cells) > 2]
        else:
            return None
        if self.as_is and not (target.is_missing and target.name == kind):
            return None
        return Pin(kind, target, bank, index)

    def line(self, node: Node, name: str, position: int = 0) -> int | None:
        specifiers = node.specifiers(name)[position:]
        pin = self.pin(name, specifiers[0]) if specifiers else None
        return self.lines.get(pin) if pin else None

    def inverted(self, node: Node) -> Iterator[str]:
        """The node's GPIO properties that are active low, and its PWM if that is inverted."""
        for name in node.properties:
            for each in node.specifiers(name):
                if pin := self.pin(name, each):
                    is_gpio = pin.kind == "gpio"
                    flags = gpio_flags(each.cells) if is_gpio else [*pwm_cells(each.cells), 0][1]
                    yield from [name] if flags & 1 else []

    def needs_the_board(self) -> bool:
        """Whether it is a whole board, or uses controllers or sizes that the bench lacks."""
        is_board = bool({"compatible", "model"} & {*self.root.properties})
        if any(re.fullmatch(r"memory(@.*)?|cpus", name) for name in self.root.children):
            return True
        has_parts = any("compatible" in each.properties for each in list(self.root.walk())[1:])
        if is_board and has_parts and self._modules and not self.matched:
            return True
        for _, name, (target, cells) in self._references():
            if target is None or self.driver_of(target) or target is _PMIC:
                continue
            is_gpio = name != "pwms" and _is_gpio(name, target)
            if not (is_gpio or name == "pwms" or name.endswith("-supply")):
                continue
            if len(cells) not in ((2,) if is_gpio else (2, 3) if name == "pwms" else (0,)):
                return True
            is_foreign = not (target.is_missing or _is_built_in_regulator(target))
            has_address = any("reg" in each.properties for each in target.ancestry())
            if is_foreign and (is_board or has_address or not target.strings("compatible")):
                return True
        return False

    def _references(self) -> Iterator[tuple[Node, str, Specifier]]:
        for node in self.taken:
            for name in node.properties:
                yield from ((node, name, each) for each in node.specifiers(name))

    def _take(self, node: Node, *, with_children: bool = True) -> None:
        if node in self.taken:
            return
        self.taken[node] = None
        if node.parent and is_bit_banged(node.parent):
            self._take(node.parent, with_children=False)
        for name in list(node.properties):
            usable = not _NOT_OFFERED.fullmatch(name) and all(
                self._follow(name, each) for each in node.specifiers(name)
            )
            if not (usable or self.as_is):
                del node.properties[name]
                self.dropped[name] = None
        for child in node.children.values() if with_children else ():
            self._take(child)

    def _follow(self, name: str, specifier: Specifier) -> bool:
        """Take what a reference needs. Returns false if the guest cannot have it."""
        target = specifier.target
        if target is None or self.pin(name, specifier):
            return True
        if name.endswith("-supply") and not self.as_is and not self._has_driver(target):
            self._stand_in_for(target)
        is_data = not target.is_missing and not any(
            "compatible" in each.properties for each in target.ancestry()[:-1]
        )
        if target.parent and (self._has_driver(target) or is_data):
            self._take(target)
            return True
        return False

    def _has_driver(self, node: Node) -> bool:
        return _is_built_in_regulator(node) or any(map(self.driver_of, node.ancestry()))

    def _stand_in_for(self, regulator: Node) -> None:
        """A PMIC's regulator gets a line of its own. One that the file lacks is always on."""
        own = regulator.properties
        kept = {name: own[name] for name in own if re.fullmatch(r"regulator-\w+-on", name)}
        if microvolts := own.get("regulator-min-microvolt"):
            kept |= {"regulator-min-microvolt": microvolts, "regulator-max-microvolt": microvolts}
        if not regulator.is_missing:
            pin = Specifier(_PMIC, [MAX_LINES + len(self.stand_ins), 0])
            kept |= {"gpio": [pin], "enable-active-high": b""}
        name = own.get("regulator-name", f"{regulator.name}\0".encode())
        regulator.properties = {"compatible": b"regulator-fixed\0", "regulator-name": name, **kept}
        regulator.children = {}
        self.stand_ins.append(regulator)

    def _number_lines(self, pins: list[Pin]) -> None:
        """A pin's line has the number that it has in its bank, unless another pin has that."""
        pins = sorted(dict.fromkeys(pins), key=lambda each: each.kind)
        for pin in pins:
            if self.as_is or (pin.number < MAX_LINES and pin.number not in self.lines.values()):
                self.lines[pin] = pin.number
        used = set(self.lines.values())
        spare = (each for each in range(_FIRST_SPARE_LINE, UNDEFINED) if each not in used)
        self.lines |= {pin: next(spare) for pin in pins if pin not in self.lines}


def _is_gpio(name: str, target: Node) -> bool:
    if target is _PMIC or {"gpio-controller", "#gpio-cells"} & {*target.properties}:
        return not name.startswith("interrupt")
    is_unknown = target.is_missing or not target.properties
    return bool(is_unknown and ("gpio" in name or _GPIO_LABEL.fullmatch(target.name)))


def _is_built_in_regulator(node: Node) -> bool:
    return bool(_BUILT_IN_REGULATORS & {*node.strings("compatible")})


def pwm_cells(cells: list[int]) -> list[int]:
    """The period and the flags. A controller with one channel may have no cell for it."""
    has_channel = len(cells) > 1 and not (MAX_LINES <= cells[0] < UNDEFINED)
    return cells[has_channel:][:2]


def gpio_flags(cells: list[int]) -> int:
    """Old Allwinner kernels have six cells and no flags."""
    return cells[-1] if len(cells) in (2, 3) else 0
