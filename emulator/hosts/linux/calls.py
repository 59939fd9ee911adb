"""A system call that seccomp has handed over, and the ways to answer it."""

import errno
import struct
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from enum import Enum, auto
from fcntl import ioctl
from typing import NamedTuple

from backlit.emulator.hosts.linux.system import ErrnoError
from backlit.emulator.hosts.linux.tasks import Task

# From linux/seccomp.h.
_RECV, _SEND, _ID_VALID = 0xC0502100, 0xC0182101, 0x40082102
_ADDFD, _SET_FLAGS = 0x40182103, 0x40082104
_CONTINUE = _SYNC_WAKE_UP = 1
_NOTIFICATION = struct.Struct("<QI4xi12x6Q")
_RESPONSE = struct.Struct("<QqiI")
_O_CLOEXEC = 0o2000000


class Woke(Enum):
    READY = auto()
    TIME = auto()
    SIGNAL = auto()


class Wait(NamedTuple):
    """What a handler yields to hold its call until a time, a condition or a signal."""

    until_ns: int | None
    ready: Callable[[], object] | None = None
    interruptible: bool = False
    fds: Sequence[int] = ()  # those that it waits on
    wanted_signals: Callable[[int, int], object] | None = None  # given those pending and blocked
    for_lock: bool = False


# Held until every other thread has stopped, so that calls reach the bench in a repeatable order.
TURN = Wait(0)
# The same, but with no place in that order: for calls whose number is a matter of chance.
PAUSE = Wait(None, lambda: True)

# A handler returns the call's result, or None to let the kernel carry it out.
Steps = Generator[Wait, Woke, int | None]
Outcome = int | Steps | None
Handler = Callable[["Call"], Outcome]


def as_steps(outcome: Outcome) -> Steps:
    return outcome if outcome is None or isinstance(outcome, int) else (yield from outcome)


class Call:
    __slots__ = ("_id", "_listener_fd", "args", "memory", "number", "task")

    def __init__(self, listener_fd: int, task_of: Callable[[int], Task]) -> None:
        """Receive the next call. Raises `FileNotFoundError` if it was withdrawn meanwhile."""
        buffer = bytearray(_NOTIFICATION.size)
        ioctl(listener_fd, _RECV, buffer)
        fields: tuple[int, ...] = _NOTIFICATION.unpack(buffer)
        self._listener_fd = listener_fd
        self._id, self.number, self.args = fields[0], fields[2], fields[3:]
        self.task = task_of(fields[1])
        self.memory = self.task.process.memory

    def answer(self, result: int | None) -> None:
        """A negative result is an errno. Only the first answer counts."""
        if result is None:
            response = _RESPONSE.pack(self._id, 0, 0, _CONTINUE)
        else:
            response = _RESPONSE.pack(self._id, result, 0, 0)
        while True:
            try:
                ioctl(self._listener_fd, _SEND, response)
            except InterruptedError:
                continue
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.EINPROGRESS):  # killed, or answered
                    raise
            return

    def is_waiting(self) -> bool:
        try:
            ioctl(self._listener_fd, _ID_VALID, struct.pack("<Q", self._id))
        except OSError as error:
            return error.errno != errno.ENOENT
        return True

    def give(self, fd: int, close_on_exec: object) -> int:
        """Copy one of our descriptors into the caller. Returns its number there."""
        flags = _O_CLOEXEC if close_on_exec else 0
        while True:
            try:
                request = bytearray(struct.pack("<QIIII", self._id, 0, fd, 0, flags))
                return int(ioctl(self._listener_fd, _ADDFD, request))
            except InterruptedError:
                continue
            except OSError as error:
                raise ErrnoError(error.errno or errno.EMFILE) from None


def use_sync_wake_up(listener_fd: int) -> None:
    """Have caller and supervisor hand one processor to each other, on Linux 6.6 and later."""
    with suppress(OSError):
        ioctl(listener_fd, _SET_FLAGS, _SYNC_WAKE_UP)
