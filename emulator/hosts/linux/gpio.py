"""/dev/gpiochipN, in both versions of linux/gpio.h, after the kernel's gpiolib-cdev.c."""

import errno
import os
import struct
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from backlit.emulator.hosts.linux import lines as flag
from backlit.emulator.hosts.linux.calls import TURN, Call, Steps, Wait
from backlit.emulator.hosts.linux.clocks import MONOTONIC, REALTIME, PosixClocks
from backlit.emulator.hosts.linux.descriptors import Descriptors, SocketFile
from backlit.emulator.hosts.linux.lines import EdgeDetector, GpioLine
from backlit.emulator.hosts.linux.scheduler import ThreadScheduler
from backlit.emulator.hosts.linux.system import ErrnoError, require
from backlit.emulator.hosts.wiring import Wiring, line_count

_CHIP_INFO = struct.Struct("<32s32sI")
_V1_INFO = struct.Struct("<II32s32s")
_V1_REQUEST = struct.Struct("<256sI64s32sIi")
_V1_CONFIG = struct.Struct("<I64s16x")
_V1_EVENT_REQUEST = struct.Struct("<III32si")
_V1_EVENT = struct.Struct("<QI4x")
_V2_INFO = struct.Struct("<32s32sIIQ160s16s")
_V2_CONFIG = struct.Struct("<QI20s240s")
_V2_REQUEST = struct.Struct(f"<256s32s{_V2_CONFIG.size}sII20si")
_V2_VALUES = struct.Struct("<QQ")
_V2_EVENT = struct.Struct("<QIIII24x")
_CHANGE = struct.Struct("<QI20x")  # follows the line's info, in either version
_MAX_LINES, _MAX_ATTRIBUTES = 64, 10
_FLAGS, _OUTPUT_VALUES, _DEBOUNCE = 1, 2, 3
REQUESTED, RELEASED, _RECONFIGURED = 1, 2, 3


def _code(number: int, size: int, direction: int = 3) -> int:
    return direction << 30 | size << 16 | 0xB400 | number


_GET_CHIP_INFO, _UNWATCH = _code(0x01, _CHIP_INFO.size, 2), _code(0x0C, 4)
_V1_GET_INFO, _V1_WATCH = _code(0x02, _V1_INFO.size), _code(0x0B, _V1_INFO.size)
_V1_GET_HANDLE, _V1_GET_EVENT = _code(0x03, _V1_REQUEST.size), _code(0x04, _V1_EVENT_REQUEST.size)
_V1_GET, _V1_SET, _V1_SET_CONFIG = _code(0x08, 64), _code(0x09, 64), _code(0x0A, _V1_CONFIG.size)
_V2_GET_INFO, _V2_WATCH = _code(0x05, _V2_INFO.size), _code(0x06, _V2_INFO.size)
_V2_GET_LINE, _V2_SET_CONFIG = _code(0x07, _V2_REQUEST.size), _code(0x0D, _V2_CONFIG.size)
_V2_GET, _V2_SET = _code(0x0E, _V2_VALUES.size), _code(0x0F, _V2_VALUES.size)

# v1's flags from bit 0 up. In a line's info, bit 0 is "used" instead.
_V1_FLAGS = (
    flag.INPUT, flag.OUTPUT, flag.ACTIVE_LOW, flag.OPEN_DRAIN, flag.OPEN_SOURCE, flag.PULL_UP,
    flag.PULL_DOWN, flag.BIAS_DISABLED,
)  # fmt: skip


class _Config(NamedTuple):
    flags: int
    value: int = 0
    debounce_us: int = 0


def _checked(flags: int) -> int:
    require(flags < 2 * flag.CLOCK_HTE and not flags & flag.USED)
    require(not flags & flag.CLOCK_HTE, errno.EOPNOTSUPP)
    require(all((flags & one).bit_count() < 2 for one in (flag.DIRECTION, flag.DRIVE, flag.BIAS)))
    require(flags & flag.INPUT or not flags & flag.EDGES)
    require(flags & flag.OUTPUT or not flags & flag.DRIVE)
    require(flags & flag.DIRECTION or not flags & flag.BIAS)
    return flags


def _from_v1(flags: int) -> int:
    require(flags < 1 << len(_V1_FLAGS))
    return _checked(sum(each for bit, each in enumerate(_V1_FLAGS) if flags >> bit & 1))


def _v2_configs(data: bytes, count: int) -> list[_Config]:
    default, used, padding, table = _V2_CONFIG.unpack(data)
    require(used <= _MAX_ATTRIBUTES and not any(padding))
    attributes = list(struct.iter_unpack("<I4xQQ", table))[:used]
    configs = []
    for index in range(count):
        # The first attribute of a kind that covers the line wins.
        own = {kind: value for kind, value, mask in reversed(attributes) if mask >> index & 1}
        flags = _checked(own.get(_FLAGS, default))
        require(flags & flag.INPUT or _DEBOUNCE not in own)
        value = own.get(_OUTPUT_VALUES, 0) >> index & 1
        configs.append(_Config(flags, value, own.get(_DEBOUNCE, 0) & 0xFFFFFFFF))
    return configs


def _line_info(line: GpioLine, version: int) -> bytes:
    name = b"GPIO%d" % line.number
    if version == 1:
        meanings = (flag.USED, *_V1_FLAGS[1:])
        flags = sum(1 << bit for bit, each in enumerate(meanings) if line.flags & each)
        return _V1_INFO.pack(line.number, flags, name, line.consumer)
    debounce = struct.pack("<I4xI", _DEBOUNCE, line.debounce_us) if line.debounce_us else b""
    return _V2_INFO.pack(
        name, line.consumer, line.number, bool(debounce), line.flags, debounce, b""
    )


class Controller:
    def __init__(
        self,
        number: int,
        label: str,
        wiring: Wiring,
        scheduler: ThreadScheduler,
        descriptors: Descriptors,
        clocks: PosixClocks,
    ) -> None:
        self.name, self.label = f"gpiochip{number}", label
        self.scheduler, self.descriptors, self.clocks = scheduler, descriptors, clocks
        self.clock = scheduler.clock
        self.wiring, self.line_count = wiring, line_count(wiring)
        self.watching: list[ChipFile] = []
        self._lines: dict[int, GpioLine] = {}

    def line(self, number: int) -> GpioLine:
        require(number < self.line_count)
        return self._lines.get(number) or self._lines.setdefault(
            number, GpioLine(self.clock, number)
        )

    def reading(self, call: Call) -> Wait:
        """What a read of an input waits for, so that a loop that polls one sees time pass."""
        step_ns = self.clock.virtual and call.task.spin_step_ns()
        return Wait(self.clock.now_ns + step_ns) if step_ns else TURN

    def announce(self, line: GpioLine, change: int) -> None:
        for file in self.watching:
            if line in file.watched:
                time_ns = self.clocks.origins_ns[MONOTONIC] + self.clock.tick()
                file.post(_line_info(line, file.version) + _CHANGE.pack(time_ns, change))


class ChipFile(SocketFile):
    def __init__(self, controller: Controller) -> None:
        self.watched: set[GpioLine] = set()
        self.version = 0  # fixed by the first watch
        self._controller = controller

    def release(self) -> None:
        if self.version:
            self._controller.watching.remove(self)

    def read(self, call: Call, address: int, size: int) -> None:
        require(size >= (_V2_INFO if self.version == 2 else _V1_INFO).size + _CHANGE.size)

    def ioctl(self, call: Call, request: int, argument: int) -> Steps:
        yield TURN
        controller, memory = self._controller, call.memory
        controller.descriptors.release_closed()
        if request == _GET_CHIP_INFO:
            names = controller.name.encode(), controller.label.encode()
            memory.write(argument, _CHIP_INFO.pack(*names, controller.line_count))
        elif request in (_V1_GET_INFO, _V1_WATCH):
            line = controller.line(_V1_INFO.unpack(memory.read(argument, _V1_INFO.size))[0])
            memory.write(argument, self._info(line, 1, request == _V1_WATCH))
        elif request in (_V2_GET_INFO, _V2_WATCH):
            _, _, offset, _, _, _, padding = _V2_INFO.unpack(memory.read(argument, _V2_INFO.size))
            require(not any(padding))
            memory.write(argument, self._info(controller.line(offset), 2, request == _V2_WATCH))
        elif request == _UNWATCH:
            line = controller.line(*struct.unpack("<I", memory.read(argument, 4)))
            require(line in self.watched, errno.EBUSY)
            self.watched.remove(line)
        else:
            require(request in (_V1_GET_HANDLE, _V1_GET_EVENT, _V2_GET_LINE))
            data = memory.read(argument, request >> 16 & 0x3FFF)
            fd = self._request(call, request, data)
            memory.write(argument + len(data) - 4, struct.pack("<i", fd))
        return 0

    def _info(self, line: GpioLine, version: int, watch: bool) -> bytes:
        if watch:
            require(self.version in (0, version), errno.EPERM)
            require(line not in self.watched, errno.EBUSY)
            if not self.version:
                self._controller.watching.append(self)
            self.version = version
            self.watched.add(line)
        return _line_info(line, version)

    def _request(self, call: Call, request: int, data: bytes) -> int:
        kind: type[_Request]
        if request == _V2_GET_LINE:
            offsets, consumer, config, count, _, padding, _ = _V2_REQUEST.unpack(data)
            require(0 < count <= _MAX_LINES and not any(padding))
            kind, configs = _V2Request, _v2_configs(config, count)
        elif request == _V1_GET_HANDLE:
            offsets, flags, values, consumer, count, _ = _V1_REQUEST.unpack(data)
            require(0 < count <= _MAX_LINES)
            kind, configs = _V1Handle, [_Config(_from_v1(flags), each) for each in values[:count]]
        else:
            _, flags, edges, consumer, _ = _V1_EVENT_REQUEST.unpack(data)
            require(edges <= 3)
            offsets, kind = data, _V1Events
            configs = [_Config(_from_v1(flags | 1) | edges * flag.EDGE_RISING)]
        controller = self._controller
        file = kind(controller)
        call.task.end_spin()
        try:
            numbers = struct.unpack_from(f"<{len(configs)}I", offsets)
            for number, each in zip(numbers, configs, strict=True):
                file.take(controller.line(number), consumer[:31].partition(b"\0")[0], each)
            return controller.descriptors.give(call, file, os.O_CLOEXEC)
        except ErrnoError:
            file.release()
            raise


class _Request(SocketFile):
    """Lines that the program holds."""

    writable = False
    event_size = 0

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._lines: list[GpioLine] = []
        self._detectors: dict[GpioLine, EdgeDetector] = {}

    def take(self, line: GpioLine, consumer: bytes, config: _Config) -> None:
        require(not line.flags & flag.USED, errno.EBUSY)
        self._lines.append(line)
        line.consumer = consumer or b"?"
        self._configure(line, config, REQUESTED)

    def release(self) -> None:
        lines, self._lines = self._lines, []
        for line in lines:
            self._stop_detecting(line)
            line.free()
            self._controller.announce(line, RELEASED)

    def read(self, call: Call, address: int, size: int) -> None:
        require(0 < self.event_size <= size)

    def _configure(self, line: GpioLine, config: _Config, change: int) -> None:
        self._stop_detecting(line)
        line.configure(*config)
        if config.flags & flag.EDGES or config.debounce_us:
            detector = self._detectors[line] = EdgeDetector(
                self._controller.clock, line, self._controller.wiring, self._edge
            )
            self._controller.scheduler.watchers.append(detector)
        self._controller.announce(line, change)

    def _reconfigure(self, call: Call, configs: Sequence[_Config]) -> Steps:
        yield TURN
        call.task.end_spin()
        for line, config in zip(self._lines, configs, strict=True):
            if config.flags & flag.DIRECTION:
                self._configure(line, config, _RECONFIGURED)
        return 0

    def _stop_detecting(self, line: GpioLine) -> None:
        if detector := self._detectors.pop(line, None):
            self._controller.scheduler.watchers.remove(detector)

    def _edge(self, line: GpioLine, value: int, time_ns: int) -> None:
        """Queue an event, if this kind of request has any."""

    def _stamp_ns(self, line: GpioLine, time_ns: int) -> int:
        clock = REALTIME if line.flags & flag.CLOCK_REALTIME else MONOTONIC
        return self._controller.clocks.origins_ns[clock] + time_ns

    def _value(self, line: GpioLine) -> int:
        if line.debounce_us:
            self._detectors[line]()
            return line.logical(self._detectors[line].level)
        return line.logical(line.level())


class _V1Handle(_Request):
    def ioctl(self, call: Call, request: int, argument: int) -> Steps:
        memory, lines = call.memory, self._lines
        if request == _V1_GET:
            yield self._controller.reading(call)
            memory.write(argument, bytes(map(self._value, lines)).ljust(_MAX_LINES, b"\0"))
            return 0
        require(request in (_V1_SET, _V1_SET_CONFIG) and not self.event_size)
        if request == _V1_SET_CONFIG:
            flags, values = _V1_CONFIG.unpack(memory.read(argument, _V1_CONFIG.size))
            require((flags := _from_v1(flags)) & flag.DIRECTION)
            configs = [_Config(flags, value) for value in values[: len(lines)]]
            return (yield from self._reconfigure(call, configs))
        yield TURN
        call.task.end_spin()
        require(lines[0].flags & flag.OUTPUT, errno.EPERM)
        for line, value in zip(lines, memory.read(argument, _MAX_LINES), strict=False):
            line.set(value)
        return 0


class _V1Events(_V1Handle):
    event_size = _V1_EVENT.size

    def _edge(self, line: GpioLine, value: int, time_ns: int) -> None:
        self.post(_V1_EVENT.pack(self._stamp_ns(line, time_ns), 2 - value))


class _V2Request(_Request):
    event_size = _V2_EVENT.size

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        self._edges: Counter[GpioLine] = Counter()

    def ioctl(self, call: Call, request: int, argument: int) -> Steps:
        memory = call.memory
        if request == _V2_SET_CONFIG:
            configs = _v2_configs(memory.read(argument, _V2_CONFIG.size), len(self._lines))
            return (yield from self._reconfigure(call, configs))
        require(request in (_V2_GET, _V2_SET))
        bits, mask = _V2_VALUES.unpack(memory.read(argument, _V2_VALUES.size))
        chosen = [(index, line) for index, line in enumerate(self._lines) if mask >> index & 1]
        require(chosen)
        if request == _V2_GET:
            yield self._controller.reading(call)
            bits = sum(self._value(line) << index for index, line in chosen)
            memory.write(argument, _V2_VALUES.pack(bits, mask))
            return 0
        yield TURN
        call.task.end_spin()
        require(all(line.flags & flag.OUTPUT for _, line in chosen), errno.EPERM)
        for index, line in chosen:
            line.set(bits >> index & 1)
        return 0

    def _edge(self, line: GpioLine, value: int, time_ns: int) -> None:
        self._edges[line] += 1
        counts = (self._edges.total(), self._edges[line])
        self.post(_V2_EVENT.pack(self._stamp_ns(line, time_ns), 2 - value, line.number, *counts))
