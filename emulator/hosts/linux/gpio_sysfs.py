"""/sys/class/gpio, the older way to the same lines, after the kernel's gpiolib-sysfs.c."""

import errno
from functools import partial

from backlit.emulator.hosts.linux.calls import Call, Steps
from backlit.emulator.hosts.linux.gpio import RELEASED, REQUESTED, Controller
from backlit.emulator.hosts.linux.lines import ACTIVE_LOW, INPUT, OUTPUT, USED, GpioLine
from backlit.emulator.hosts.linux.sysfs import Tree, parse_integer
from backlit.emulator.hosts.linux.system import require

_FOLDER = "/sys/class/gpio"


def _integer(text: bytes) -> int:
    return parse_integer(text, -(2**63), 2**63 - 1)


class _Exported:
    def __init__(self, controller: Controller, tree: Tree, line: GpioLine) -> None:
        self._controller, self._line = controller, line
        add = partial(tree.add_in, f"{_FOLDER}/gpio{line.number}")
        direction = "out\n" if line.flags & OUTPUT else "in\n"
        self._direction = add("direction", direction, self._store_direction)
        self._active_low = add("active_low", "0\n", self._store_active_low)
        self._value = add("value", "0\n", self._store_value)
        self._value.refresh = self._sample

    def _store_direction(self, text: bytes) -> None:
        """`high` and `low` are the wire's levels, whatever `active_low` says."""
        line, word = self._line, text.removesuffix(b"\n")
        require(word in (b"in", b"out", b"low", b"high"))
        direction = INPUT if word == b"in" else OUTPUT
        line.configure(line.flags & ACTIVE_LOW | direction, line.logical(word == b"high"), 0)
        self._direction.show("in\n" if word == b"in" else "out\n")

    def _store_active_low(self, text: bytes) -> None:
        active_low = bool(_integer(text))
        self._line.flags = self._line.flags & ~ACTIVE_LOW | ACTIVE_LOW * active_low
        self._active_low.show(f"{active_low:d}\n")

    def _store_value(self, text: bytes) -> None:
        require(self._line.flags & OUTPUT, errno.EPERM)
        self._line.set(_integer(text))

    def _sample(self, call: Call) -> Steps:
        yield self._controller.reading(call)
        self._value.show(f"{self._line.logical(self._line.level())}\n")
        return None


class GpioClass:
    def __init__(self, controller: Controller, tree: Tree) -> None:
        self._controller, self._tree = controller, tree
        self._exported: set[GpioLine] = set()
        tree.add_in(_FOLDER, "export", None, self._export)
        tree.add_in(_FOLDER, "unexport", None, self._unexport)
        about = {"base": 0, "label": controller.label, "ngpio": controller.line_count}
        for name, value in about.items():
            tree.add_in(f"{_FOLDER}/gpiochip0", name, f"{value}\n")

    def _line(self, text: bytes) -> GpioLine:
        require((number := _integer(text)) >= 0)
        return self._controller.line(number)

    def _export(self, text: bytes) -> None:
        self._controller.descriptors.release_closed()
        line = self._line(text)
        require(not line.flags & USED, errno.EBUSY)
        line.consumer = b"sysfs"
        line.configure(0, 0, 0)
        self._exported.add(line)
        _Exported(self._controller, self._tree, line)
        self._controller.announce(line, REQUESTED)

    def _unexport(self, text: bytes) -> None:
        line = self._line(text)
        require(line in self._exported)
        self._exported.remove(line)
        self._tree.remove(f"{_FOLDER}/gpio{line.number}")
        line.free()
        self._controller.announce(line, RELEASED)
