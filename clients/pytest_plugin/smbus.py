"""Leads smbus2 to a test's bench, in this process.

smbus2's own code runs. Only its calls to `open` and `ioctl` come here, in place of the kernel.
"""

import ctypes
import errno
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import FrameType
from typing import Any

import pytest

from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.ops import Message
from backlit.protocols.smbus import BLOCK_MAX, FUNCTIONS, Counted, SmbusCall

_SLAVE, _FUNCS, _SLAVE_FORCE, _RDWR, _PEC, _SMBUS = 0x703, 0x705, 0x706, 0x707, 0x708, 0x720
_M_RD = 1
_SLEEP = time.sleep


class _File:
    def __init__(self, bus: int) -> None:
        self.bus, self.address, self.pec = bus, 0, False


# A driver may keep its bus open from one test to the next, so these outlive a test.
_files: dict[int, _File] = {}


def _error(number: int, *path: str) -> OSError:
    return OSError(number, os.strerror(number), *path)


class _Kernel:
    """Stands in for smbus2's `os` module and its `ioctl`."""

    O_RDWR = os.O_RDWR

    def __init__(self, bench: Callable[[], BenchInterface], patch: pytest.MonkeyPatch) -> None:
        self._bench, self._patch = bench, patch
        self._thread = threading.current_thread()
        self._followed: set[int] = set()  # the modules whose `sleep` moves the bench's clock

    def open(self, path: str, flags: int) -> int:
        match = re.fullmatch(r"/dev/i2c[-/](\d+)", path)
        buses = [each["bus"] for each in ops_of(self._bench()).info()["buses"]]
        if not match or int(match[1]) not in buses:
            cause = f"No such file or directory (the bench's I²C buses are {str(buses)[1:-1]})"
            raise FileNotFoundError(errno.ENOENT, cause, path)
        descriptor = os.open(os.devnull, flags)
        _files[descriptor] = _File(int(match[1]))
        return descriptor

    def close(self, descriptor: int) -> None:
        _files.pop(descriptor, None)
        os.close(descriptor)

    def ioctl(self, descriptor: int, request: int, argument: Any) -> None:
        if (file := _files.get(descriptor)) is None:
            raise _error(errno.EBADF)
        self._follow_sleeps()
        if request == _FUNCS:
            argument.value = FUNCTIONS
        elif request in (_SLAVE, _SLAVE_FORCE):
            if not 0 <= argument <= 0x7F:
                raise _error(errno.EINVAL)
            file.address = argument
        elif request == _PEC:
            file.pec = bool(argument)
        elif request == _SMBUS:
            union = argument.data.contents
            reading, command = bool(argument.read_write), argument.command
            call = SmbusCall(file.address, argument.size, reading, command, bytes(union), file.pec)
            result = call.result(self._transfer(file.bus, call.messages))
            ctypes.memmove(ctypes.byref(union), result, len(result))
        elif request == _RDWR:
            self._read_write(file.bus, argument.msgs[: argument.nmsgs])
        else:
            raise _error(errno.ENOTTY)

    def _read_write(self, bus: int, parts: Sequence[Any]) -> None:
        messages = [(m.addr & 0x7F, m.len if m.flags & _M_RD else bytes(m)) for m in parts]
        reading = [each for each in parts if each.flags & _M_RD]
        for part, data in zip(reading, self._transfer(bus, messages), strict=True):
            ctypes.memmove(part.buf, data, len(data))

    def _transfer(self, bus: int, messages: Sequence[Message]) -> list[bytes]:
        ops = ops_of(self._bench())
        if not (messages and isinstance(messages[-1][1], Counted)):
            return ops.transfer(messages, bus)
        (address, sent), (_, count) = messages
        assert isinstance(sent, bytes) and isinstance(count, int)
        try:
            ops.i2c_step("start", address << 1, True, bus)
            for byte in sent:
                ops.i2c_step("write", byte, True, bus)
            ops.i2c_step("start", address << 1 | 1, True, bus)
            size = ops.i2c_step("read", 0, True, bus)
            if not 0 < size <= BLOCK_MAX:
                raise _error(errno.EPROTO)
            rest = [ops.i2c_step("read", 0, True, bus) for _ in range(size + count - 1)]
            return [bytes([size, *rest])]
        finally:
            ops.i2c_step("stop", 0, True, bus)

    def _follow_sleeps(self) -> None:
        """From its first use of a bus, the driver's sleeps pass on the bench's clock too."""
        frame: FrameType | None = sys._getframe()
        spaces = [vars(time)]
        while frame and not frame.f_globals.get("__name__", "").startswith("_pytest"):
            spaces.append(frame.f_globals)
            frame = frame.f_back
        for space in spaces:
            if id(space) not in self._followed and space is not globals():
                self._followed.add(id(space))
                # A driver that is imported during a test keeps that test's `sleep`.
                for name, value in list(space.items()):
                    if value is _SLEEP or isinstance(value, _Sleep):
                        self._patch.setitem(space, name, _Sleep(self))

    def pass_time(self, seconds: float) -> None:
        bench = self._bench()
        if threading.current_thread() is self._thread and bench.clock == "virtual":
            bench.advance(s=seconds)


class _Sleep:
    """It also really sleeps, so that the driver's own time-outs keep their meaning."""

    def __init__(self, kernel: _Kernel) -> None:
        self._kernel = kernel

    def __call__(self, seconds: float) -> None:
        _SLEEP(seconds)
        self._kernel.pass_time(seconds)


def redirect_smbus2(bench: Callable[[], BenchInterface], patch: pytest.MonkeyPatch) -> None:
    """Until `patch` is undone, smbus2 reaches this bench. It does nothing if smbus2 is missing."""
    with suppress(ImportError):
        from smbus2 import smbus2

        kernel = _Kernel(bench, patch)
        patch.setattr(smbus2, "os", kernel)
        patch.setattr(smbus2, "ioctl", kernel.ioctl)
