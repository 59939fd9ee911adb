"""Open files that Backlit plays, and the calls on them."""

import errno
import os
import select
import socket
import struct
from collections.abc import Callable
from contextlib import suppress

from backlit.emulator.hosts.linux.calls import Call, Handler, Outcome, Steps, as_steps
from backlit.emulator.hosts.linux.system import ErrnoError, require

_MAX_VECTORS = 1024


class File:
    """What lies behind a descriptor. A method that returns None leaves the call to the kernel."""

    node: str | None = None  # the path, for a device
    readable = writable = True
    is_closed = False

    def read(self, call: Call, address: int, size: int) -> Outcome:
        raise ErrnoError(errno.EINVAL)

    def write(self, call: Call, address: int, size: int) -> Outcome:
        raise ErrnoError(errno.EINVAL)

    def write_vectors(self, call: Call, buffers: list[tuple[int, int]]) -> Steps:
        return _one_by_one(call, self.write, buffers)

    def ioctl(self, call: Call, request: int, argument: int) -> Outcome:
        raise ErrnoError(errno.ENOTTY)

    def release(self) -> None:
        """The program has closed its last copy."""


class SocketFile(File):
    """The program holds one end of a socket pair, so it can poll, copy and close it for real."""

    peer: socket.socket
    is_always_ready = False  # to be read, as poll() sees it

    def post(self, data: bytes) -> None:
        """Queue data for the program to read, unless it has left too much unread."""
        with suppress(OSError):
            self.peer.send(data, socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)


class Descriptors:
    def __init__(self, find_attribute: Callable[[str], File | None]) -> None:
        self._find_attribute = find_attribute
        self._files: dict[str, SocketFile] = {}  # by what /proc says of the program's end
        self._links: dict[int, str] = {}  # by our end
        self._hang_ups = select.poll()

    def close(self) -> None:
        for file in self._files.values():
            file.peer.close()

    def handlers(self) -> dict[str, Handler]:
        return {
            "ioctl": self._ioctl,
            **dict.fromkeys(("read", "pread64"), self._read),
            **dict.fromkeys(("write", "pwrite64"), self._write),
            **dict.fromkeys(("readv", "preadv", "preadv2"), self._read_vectors),
            **dict.fromkeys(("writev", "pwritev", "pwritev2"), self._write_vectors),
            "sendfile": lambda call: self._refuse_copy(call, *call.args[:2]),
            "splice": lambda call: self._refuse_copy(call, call.args[0], call.args[2]),
            "copy_file_range": lambda call: self._refuse_copy(call, call.args[0], call.args[2]),
        }

    def find(self, call: Call, fd: int) -> File | None:
        link = call.task.link(fd)
        return self._files.get(link) or self._find_attribute(link)

    def give(self, call: Call, file: SocketFile, flags: int) -> int:
        """Open `file` in the caller, with the flags of open(2)."""
        self.release_closed()
        try:
            file.peer, theirs = socket.socketpair()
        except OSError:
            raise ErrnoError(errno.ENFILE) from None
        with theirs:
            theirs.setblocking(not flags & os.O_NONBLOCK)
            link = f"socket:[{os.fstat(theirs.fileno()).st_ino}]"
            self._files[link], self._links[file.peer.fileno()] = file, link
            self._hang_ups.register(file.peer, 0)
            if file.is_always_ready:
                file.post(b"\0")
            return call.give(theirs.fileno(), flags & os.O_CLOEXEC)

    def release_closed(self) -> None:
        for fd, _ in self._hang_ups.poll(0):
            self._hang_ups.unregister(fd)
            file = self._files.pop(self._links.pop(fd))
            file.peer.close()
            file.is_closed = True
            file.release()

    def _ioctl(self, call: Call) -> Outcome:
        args = call.args
        file = self._files.get(call.task.link(args[0]))
        return file.ioctl(call, args[1] & 0xFFFFFFFF, args[2]) if file else None

    def _read(self, call: Call) -> Outcome:
        if file := self.find(call, call.args[0]):
            require(file.readable, errno.EBADF)
            return file.read(call, *call.args[1:3])
        return None

    def _write(self, call: Call) -> Outcome:
        if file := self.find(call, call.args[0]):
            require(file.writable, errno.EBADF)
            return file.write(call, *call.args[1:3])
        return None

    def _read_vectors(self, call: Call) -> Outcome:
        if file := self.find(call, call.args[0]):
            require(file.readable, errno.EBADF)
            return _one_by_one(call, file.read, _vectors(call))
        return None

    def _write_vectors(self, call: Call) -> Outcome:
        if file := self.find(call, call.args[0]):
            require(file.writable, errno.EBADF)
            return file.write_vectors(call, _vectors(call))
        return None

    def _refuse_copy(self, call: Call, *fds: int) -> int | None:
        """Tools fall back to read and write, which we see."""
        return -errno.EINVAL if any(self.find(call, fd) for fd in fds) else None


def _vectors(call: Call) -> list[tuple[int, int]]:
    """The buffers of a readv or writev that are not empty."""
    require(call.args[2] <= _MAX_VECTORS)
    table = call.memory.read(call.args[1], 16 * call.args[2])
    return [(address, size) for address, size in struct.iter_unpack("<QQ", table) if size]


def _one_by_one(
    call: Call, move: Callable[[Call, int, int], Outcome], buffers: list[tuple[int, int]]
) -> Steps:
    total = 0
    for address, size in buffers:
        moved = yield from as_steps(move(call, address, size))
        if moved is None or moved < 0:
            return moved
        total += moved
        if moved < size:
            break
    return total
