"""Time-outs of poll, select, epoll, futex and sigtimedwait in virtual time.

Such a call is held before it enters the kernel. It goes in only once it would return at once.
"""

import errno
import select
import struct
from collections.abc import Callable
from contextlib import suppress

from backlit.devices import MS, US
from backlit.emulator.hosts.linux.calls import Call, Handler, Steps, Wait, Woke
from backlit.emulator.hosts.linux.clocks import (
    INTERRUPTED,
    MONOTONIC,
    REALTIME,
    PosixClocks,
    pack_time,
    read_time_ns,
)
from backlit.emulator.hosts.linux.outside import MAX_FDS, POLLFD, borrowed, fd_info, with_members
from backlit.emulator.hosts.linux.program_clock import ProgramClock
from backlit.emulator.hosts.linux.system import ErrnoError, c_int, require
from backlit.emulator.hosts.linux.tasks import Task

_FUTEX_WAIT_BITSET, _FUTEX_CLOCK_REALTIME = 9, 256
_TROUBLE = select.POLLERR | select.POLLHUP | select.POLLNVAL
# What makes a descriptor count in each of select's three sets.
_SELECT_EVENTS = (
    select.POLLIN | select.POLLHUP | select.POLLERR,
    select.POLLOUT | select.POLLERR,
    select.POLLPRI,
)


class Waits:
    def __init__(self, clock: ProgramClock, clocks: PosixClocks) -> None:
        self._clock, self._clocks = clock, clocks

    def handlers(self) -> dict[str, Handler]:
        return {
            "poll": lambda call: self._poll(call, c_int(call.args[2]) * MS, 0, 0),
            "ppoll": lambda call: self._poll(
                call, read_time_ns(call, call.args[2]), *call.args[2:4]
            ),
            "select": lambda call: self._select(call, US),
            "pselect6": lambda call: self._select(call, 1),
            "epoll_wait": lambda call: self._epoll(call, c_int(call.args[3]) * MS, 0),
            "epoll_pwait": lambda call: self._epoll(call, c_int(call.args[3]) * MS, call.args[4]),
            "epoll_pwait2": lambda call: self._epoll(
                call, read_time_ns(call, call.args[3]), call.args[4]
            ),
            "futex": self._futex,
            "rt_sigtimedwait": self._sigtimedwait,
            "io_uring_setup": lambda call: -errno.ENOSYS,  # its work would pass us by
        }

    def _poll(self, call: Call, timeout_ns: int, remainder: int, mask: int) -> Steps:
        table, count = call.args[0], call.args[1] & 0xFFFFFFFF
        if timeout_ns == 0:
            return (yield from self._clocks.note_read(call))
        if timeout_ns < 0 or count > MAX_FDS:
            return None
        entries = list(POLLFD.iter_unpack(call.memory.read(table, POLLFD.size * count)))
        wanted = [(fd, events | _TROUBLE) for fd, events, _ in entries if fd >= 0]
        result = yield from self._wait(call, wanted, timeout_ns, mask, remainder)
        if result == 0:
            call.memory.write(table, b"".join(POLLFD.pack(*each[:2], 0) for each in entries))
        return result

    def _select(self, call: Call, unit_ns: int) -> Steps:
        count, sets, remainder = c_int(call.args[0]), call.args[1:4], call.args[4]
        if unit_ns == US:  # select takes any number of microseconds
            seconds, fraction = struct.unpack("<qq", call.memory.read(remainder, 16))
            timeout_ns, mask = (seconds * 10**6 + fraction) * US, 0
        else:
            timeout_ns = read_time_ns(call, remainder)
            mask = call.args[5] and int.from_bytes(call.memory.read(call.args[5], 8), "little")
        if timeout_ns == 0:
            return (yield from self._clocks.note_read(call))
        if timeout_ns < 0 or not 0 <= count <= MAX_FDS:
            return None
        size, wanted = (count + 63) // 64 * 8, []
        for address, events in zip(sets, _SELECT_EVENTS, strict=True):
            bits = int.from_bytes(call.memory.read(address, size), "little") if address else 0
            wanted += [
                (fd, events) for fd in range(min(count, bits.bit_length())) if bits >> fd & 1
            ]
        result = yield from self._wait(call, wanted, timeout_ns, mask, remainder, unit_ns)
        for address in filter(None, sets) if result == 0 else ():
            call.memory.write(address, bytes(size))
        return result

    def _epoll(self, call: Call, timeout_ns: int, mask: int) -> Steps:
        fd = c_int(call.args[0])
        if timeout_ns == 0:
            return (yield from self._clocks.note_read(call))
        if timeout_ns < 0 or c_int(call.args[2]) <= 0 or "[eventpoll]" not in call.task.link(fd):
            return None
        return (yield from self._wait(call, [(fd, select.POLLIN)], timeout_ns, mask, 0))

    def _wait(
        self,
        call: Call,
        wanted: list[tuple[int, int]],
        timeout_ns: int,
        mask: int,
        remainder: int,
        unit_ns: int = 1,
    ) -> Steps:
        task, fds = call.task, [fd for fd, _ in wanted]
        until_ns = self._clock.now_ns + timeout_ns
        allowed = ~int.from_bytes(call.memory.read(mask, 8), "little") if mask else 0

        def wants(pending: int, blocked: int) -> bool:
            held_back = pending & blocked
            return bool(held_back and held_back & (allowed | self._signalfd_mask(task, fds)))

        ready = (lambda: self._is_ready(task, wanted)) if wanted else None
        if ready and ready():
            return None
        task.end_spin()
        woke = yield Wait(
            until_ns,
            ready,
            interruptible=True,
            fds=fds,
            wanted_signals=wants if wanted or mask else None,
        )
        if remainder:
            with suppress(ErrnoError):
                call.memory.write(remainder, pack_time(until_ns - self._clock.now_ns, unit_ns))
        return {Woke.READY: None, Woke.TIME: 0, Woke.SIGNAL: INTERRUPTED}[woke]

    @staticmethod
    def _is_ready(task: Task, wanted: list[tuple[int, int]]) -> bool:
        """The copies are not kept, or the far end would not see the program close its own."""
        for fd, events in wanted:
            with borrowed(task, fd) as copy:
                if copy is None:
                    return True
                poller = select.poll()
                poller.register(copy, events)
                if any(found & events for _, found in poller.poll(0)):
                    return True
        return False

    @staticmethod
    def _signalfd_mask(task: Task, fds: list[int]) -> int:
        mask = 0
        for fd, link in with_members(task, fds):
            for text in fd_info(task, fd, b"sigmask") if "[signalfd]" in link else ():
                mask |= int(text, 16)
        return mask

    def _futex(self, call: Call) -> Steps:
        """Entering late is always legal for a futex wait: the word tells whether to go on."""
        address, operation, value, timeout = call.args[:4]
        clock, expected = self._clock, struct.pack("<I", value & 0xFFFFFFFF)
        until_ns = read_time_ns(call, timeout)
        if operation & 0x7F == _FUTEX_WAIT_BITSET:
            clock_id = REALTIME if operation & _FUTEX_CLOCK_REALTIME else MONOTONIC
            until_ns -= self._clocks.origins_ns[clock_id]
        else:
            until_ns += clock.now_ns
        changed = _changed(call, address, expected)
        require(address % 4 == 0)
        if until_ns > clock.now_ns:
            call.task.end_spin()
        require(call.memory.read(address, 4) == expected, errno.EAGAIN)
        woke = yield Wait(until_ns, changed, interruptible=True, for_lock=True)
        return {Woke.READY: 0, Woke.TIME: -errno.ETIMEDOUT, Woke.SIGNAL: INTERRUPTED}[woke]

    def _sigtimedwait(self, call: Call) -> Steps:
        wanted = int.from_bytes(call.memory.read(call.args[0], 8), "little")
        if not (timeout_ns := read_time_ns(call, call.args[2])):
            return None
        call.task.end_spin()
        woke = yield Wait(
            self._clock.now_ns + timeout_ns,
            interruptible=True,
            wanted_signals=lambda pending, blocked: pending & blocked & wanted,
        )
        return {Woke.READY: None, Woke.TIME: -errno.EAGAIN, Woke.SIGNAL: INTERRUPTED}[woke]


def _changed(call: Call, address: int, expected: bytes) -> Callable[[], bool]:
    def changed() -> bool:
        try:
            return call.memory.read(address, 4) != expected
        except ErrnoError:
            return True

    return changed
