"""flock() and fcntl() locks on a device, by which programs share a bus.

Each open of a device gives the program a socket of its own, so the kernel would see no conflict.
The supervisor takes the same lock on one real file instead.
"""

import errno
import fcntl
import os
import struct
from collections.abc import Callable

from backlit.emulator.hosts.linux.calls import TURN, Call, Handler, Steps, Wait, Woke
from backlit.emulator.hosts.linux.descriptors import Descriptors, File
from backlit.emulator.hosts.linux.system import ErrnoError, c_int
from backlit.emulator.hosts.linux.tasks import Process

_FLOCK = struct.Struct("<hh4xqqi4x")
_TO_OFD = fcntl.F_OFD_GETLK - fcntl.F_GETLK
_RESTART = -512  # the kernel's ERESTARTSYS


class Locks:
    def __init__(self, root: str, descriptors: Descriptors) -> None:
        self._root, self._descriptors = root, descriptors
        # By device and owner: our descriptor, and the open file whose closing ends the lock.
        self._fds: dict[tuple[str, File | Process], tuple[int, File]] = {}

    def handlers(self) -> dict[str, Handler]:
        return {"flock": self._flock, "fcntl": self._fcntl}

    def close(self) -> None:
        while self._fds:
            os.close(self._fds.popitem()[1][0])

    def _flock(self, call: Call) -> Steps:
        file, operation = self._descriptors.find(call, call.args[0]), c_int(call.args[1])
        if file is None or file.node is None:
            return None

        def attempt() -> None:
            fcntl.flock(self._fd(file, file), operation | fcntl.LOCK_NB)

        return (yield from self._take(attempt, not operation & fcntl.LOCK_NB))

    def _fcntl(self, call: Call) -> Steps:
        file, command = self._descriptors.find(call, call.args[0]), c_int(call.args[1])
        if file is None or file.node is None:
            return None
        *lock, pid = _FLOCK.unpack(call.memory.read(call.args[2], _FLOCK.size))
        owner: File | Process = file
        if command < fcntl.F_OFD_GETLK:
            owner, command, pid = call.task.process, command + _TO_OFD, 0

        def attempt() -> None:
            fd, request = self._fd(file, owner), _FLOCK.pack(*lock, pid)
            if command == fcntl.F_OFD_GETLK:
                call.memory.write(call.args[2], fcntl.fcntl(fd, command, request))
            else:
                fcntl.fcntl(fd, fcntl.F_OFD_SETLK, request)

        return (yield from self._take(attempt, command == fcntl.F_OFD_SETLKW))

    def _fd(self, file: File, owner: File | Process) -> int:
        self._drop_ended()
        key = (f"{self._root}{file.node}", owner)
        if key not in self._fds:
            self._fds[key] = os.open(key[0], os.O_RDWR), file
        return self._fds[key][0]

    def _drop_ended(self) -> None:
        self._descriptors.release_closed()
        for (path, owner), (_, file) in list(self._fds.items()):
            if file.is_closed or (isinstance(owner, Process) and not owner.threads):
                os.close(self._fds.pop((path, owner))[0])

    def _take(self, attempt: Callable[[], None], waits: bool) -> Steps:
        def is_taken() -> bool:
            try:
                attempt()
            except BlockingIOError:
                return False
            except OSError as error:
                failures.append(ErrnoError(error.errno or errno.EINVAL))
            return True

        failures: list[ErrnoError] = []
        yield TURN
        if not is_taken():
            if not waits:
                return -errno.EAGAIN
            if (yield Wait(None, is_taken, interruptible=True)) is Woke.SIGNAL:
                return _RESTART
        if failures:
            raise failures[0]
        return 0
