"""This machine's system calls: their numbers, arguments and errors."""

import ctypes
import errno
import platform

from backlit.emulator.hosts.linux.abi import ARCHITECTURES

MACHINE = ARCHITECTURES[platform.machine()]
libc = ctypes.CDLL(None, use_errno=True)


class ErrnoError(Exception):
    """The call fails with this errno. An `OSError` is Backlit's own trouble, and ends the run."""

    def __init__(self, code: int) -> None:
        self.code = code


def require(condition: object, code: int = errno.EINVAL) -> None:
    if not condition:
        raise ErrnoError(code)


def c_int(argument: int) -> int:
    """An `int` argument, from its register."""
    return (argument & 0x7FFFFFFF) - (argument & 0x80000000)


def system_call(name: str, *arguments: object) -> int:
    """Make a call of our own that Python does not wrap. Returns a negative errno on failure."""
    values = [ctypes.c_long(each) if isinstance(each, int) else each for each in arguments]
    result = int(libc.syscall(ctypes.c_long(MACHINE.numbers[name]), *values))
    return result if result >= 0 else -ctypes.get_errno()
