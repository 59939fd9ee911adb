"""Looks at the descriptors that a thread waits on, and tells which lead out of the program."""

import errno
import os
import re
import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from backlit.emulator.hosts.linux.abi import unavailable
from backlit.emulator.hosts.linux.system import MACHINE, ErrnoError, c_int, system_call
from backlit.emulator.hosts.linux.tasks import Task, read_link, read_proc

POLLFD = struct.Struct("<iHH")
MAX_FDS = 1 << 20


def _numbers(*names: str) -> set[int]:
    return {MACHINE.numbers[name] for name in names if name in MACHINE.numbers}


_ON_ONE_FD = _numbers(
    "read", "readv", "recvfrom", "recvmsg", "connect", "epoll_wait", "epoll_pwait", "epoll_pwait2"
)
_ON_A_TABLE = _numbers("poll", "ppoll")


@contextmanager
def borrowed(task: Task, fd: int) -> Iterator[int | None]:
    """Our own copy of one of its descriptors, or None if that is not open."""
    try:
        pidfd = os.pidfd_open(task.process.pid)
    except OSError as error:
        copy = -(error.errno or errno.ESRCH)
    else:
        copy = system_call("pidfd_getfd", pidfd, fd, 0)
        os.close(pidfd)
    if -copy in (errno.EPERM, errno.ENOSYS) and task.link(fd):
        raise unavailable(
            "needs pidfd_getfd for this program's time-outs, and it was refused",
            "Give a container the SYS_PTRACE capability, or use --clock wall",
        )
    try:
        yield copy if copy >= 0 else None
    finally:
        if copy >= 0:
            os.close(copy)


def fd_info(task: Task, fd: int, key: bytes) -> list[bytes]:
    return re.findall(rb"^%s:\s*(\w+)" % key, read_proc(task.tid, f"fdinfo/{fd}"), re.MULTILINE)


def with_members(task: Task, fds: Iterable[int]) -> Iterator[tuple[int, str]]:
    """Each descriptor and its link, with those that an epoll watches in its place."""
    for fd in fds:
        link = task.link(fd)
        if link != "anon_inode:[eventpoll]":
            yield fd, link
            continue
        for member in map(int, fd_info(task, fd, b"tfd")):
            yield member, task.link(member)


def blocked_on(task: Task) -> list[int]:
    """The descriptors that a thread is waiting to read, in the kernel and with no time-out."""
    with suppress(ValueError, ErrnoError):
        number, first, second = (int(word, 0) for word in task.blocked_in.split()[:3])
        if number in _ON_ONE_FD:
            return [c_int(first)]
        if number in _ON_A_TABLE and second <= MAX_FDS:
            table = task.process.memory.read(first, second * POLLFD.size)
            return [fd for fd, _, _ in POLLFD.iter_unpack(table)]
    return []


def leads_outside(task: Task, fds: Iterable[int]) -> bool:
    """Whether any is a device such as a terminal, a socket with an address, or our own input."""
    for fd, link in with_members(task, fds):
        if link.startswith("/dev/") or (link and link == read_link("/proc/self/fd/0")):
            return True
        if link.startswith("socket:") and _has_address(task, fd):
            return True
    return False


def _has_address(task: Task, fd: int) -> bool:
    with suppress(OSError), borrowed(task, fd) as copy:
        if copy is not None:
            other = socket.SocketType(fileno=copy)
            try:
                return bool(other.getsockname() or other.getpeername())
            finally:
                other.detach()
    return False
