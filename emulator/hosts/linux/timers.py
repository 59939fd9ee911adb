"""alarm, interval timers, POSIX timers and timerfd, in virtual time."""

import errno
import os
import signal
import struct
from collections.abc import Callable
from functools import partial

from backlit.devices import US
from backlit.devices.kit.clock import S
from backlit.emulator.hosts.linux.calls import Call, Handler, Steps, Wait, Woke
from backlit.emulator.hosts.linux.clocks import ABSOLUTE, PAIR, PosixClocks, pack_time, read_time_ns
from backlit.emulator.hosts.linux.descriptors import Descriptors, SocketFile
from backlit.emulator.hosts.linux.outside import borrowed, fd_info
from backlit.emulator.hosts.linux.scheduler import ThreadScheduler
from backlit.emulator.hosts.linux.system import ErrnoError, c_int, require, system_call
from backlit.emulator.hosts.linux.tasks import Process, read_status

_TIMER_CLOCKS = (0, 1, 7, 8, 9, 11)  # the others count processor time, or have no timers
_SIGEV_NONE, _SIGEV_THREAD_ID = 1, 4
_SI_TIMER = -2
_FIRST_ID = 1 << 20  # far from those that the kernel gives for processor-time timers
_RESTART_IF_ASKED = -512  # the kernel's ERESTARTSYS


class _Timer:
    """`expire` returns whether it wants to hear of the next expiry."""

    def __init__(
        self, scheduler: ThreadScheduler, origin_ns: int, expire: Callable[[], bool]
    ) -> None:
        self._scheduler, self._origin_ns, self._expire = scheduler, origin_ns, expire
        self._due_ns: int | None = None
        self._interval_ns = 0

    def set(self, due_ns: int | None, interval_ns: int = 0) -> None:
        self._due_ns, self._interval_ns = due_ns, interval_ns
        self.arm()

    def arm(self) -> None:
        self._scheduler.alarms.pop(self._fire, None)
        if self._due_ns is not None:
            self._scheduler.alarms[self._fire] = self._due_ns

    def take_expiries(self) -> int:
        """How many have passed since this was last asked."""
        due_ns, now_ns = self._due_ns, self._scheduler.clock.now_ns
        if due_ns is None or due_ns > now_ns:
            return 0
        count = 1 + (now_ns - due_ns) // self._interval_ns if self._interval_ns else 1
        self._due_ns = due_ns + count * self._interval_ns if self._interval_ns else None
        return count

    def left_ns(self) -> int:
        if self._due_ns is None:
            return 0
        left_ns = self._due_ns - self._scheduler.clock.now_ns
        if left_ns > 0 or not self._interval_ns:
            return max(left_ns, 0)
        return left_ns % self._interval_ns or self._interval_ns

    def get(self, call: Call, out: int, unit_ns: int = 1) -> int:
        setting = pack_time(self._interval_ns, unit_ns) + pack_time(self.left_ns(), unit_ns)
        call.memory.write(out, setting)
        return 0

    def swap(self, call: Call, flags: int, new: int, old: int, unit_ns: int = 1) -> int:
        interval_ns = new and read_time_ns(call, new, unit_ns)
        value_ns = new and read_time_ns(call, new + PAIR.size, unit_ns)
        if old:
            self.get(call, old, unit_ns)
        base_ns = -self._origin_ns if flags & ABSOLUTE else self._scheduler.clock.now_ns
        self.set(base_ns + value_ns if value_ns else None, interval_ns)
        return 0

    def _fire(self) -> None:
        if self._expire():
            self.arm()


class _SignalTimer(_Timer):
    def __init__(
        self,
        scheduler: ThreadScheduler,
        origin_ns: int,
        process: Process,
        number: int = signal.SIGALRM,
    ) -> None:
        super().__init__(scheduler, origin_ns, self._send)
        self.overrun = 0
        self.tid = 0  # of the one thread that is to get the signal
        self.identity: tuple[int, int] | None = None  # a POSIX timer's id and value
        self._process, self._number, self._execs = process, number, process.execs

    def _send(self) -> bool:
        process, number = self._process, self._number
        status = read_status(self.tid or process.pid) if process.threads else None
        if not (status and number) or (self.identity and process.execs != self._execs):
            return False
        count = self.take_expiries()
        if status.pending >> number - 1 & 1:
            self.overrun += count
            return True
        self.overrun = count - 1
        timer_id, value = self.identity or (0, 0)
        info = struct.pack("<iii4xiiQ96x", number, 0, _SI_TIMER, timer_id, self.overrun, value)
        if self.tid:
            return system_call("rt_tgsigqueueinfo", process.pid, self.tid, number, info) == 0
        return system_call("rt_sigqueueinfo", process.pid, number, info) == 0


class _TimerFile(SocketFile):
    """One byte waits in the socket while there are expiries to read."""

    writable = False

    def __init__(self, scheduler: ThreadScheduler, origin_ns: int) -> None:
        self.timer = _Timer(scheduler, origin_ns, self._expire)
        self._expired = False

    def release(self) -> None:
        self.timer.set(None)

    def read(self, call: Call, address: int, size: int) -> Steps:
        require(size >= 8)
        while not (count := self.timer.take_expiries()):
            flags = int(b"".join(fd_info(call.task, c_int(call.args[0]), b"flags")) or b"0", 8)
            require(not flags & os.O_NONBLOCK, errno.EAGAIN)
            if (yield Wait(None, lambda: self._expired, interruptible=True)) is Woke.SIGNAL:
                return _RESTART_IF_ASKED
        self.drain(call)
        self.timer.arm()
        call.memory.write(address, struct.pack("<Q", count))
        return 8

    def drain(self, call: Call) -> None:
        if self._expired:
            self._expired = False
            with borrowed(call.task, c_int(call.args[0])) as copy:
                if copy is not None:
                    os.read(copy, 1)

    def _expire(self) -> bool:
        self._expired = True
        self.post(b"!")
        return False


class Timers:
    def __init__(
        self, scheduler: ThreadScheduler, clocks: PosixClocks, descriptors: Descriptors
    ) -> None:
        self._scheduler, self._clocks, self._descriptors = scheduler, clocks, descriptors
        self._next_id = _FIRST_ID
        self._timers: dict[tuple[Process, int], _SignalTimer] = {}  # id 0 is the alarm

    def handlers(self) -> dict[str, Handler]:
        return {
            "alarm": self._alarm,
            "setitimer": self._setitimer,
            "getitimer": self._getitimer,
            "timer_create": self._create,
            **{
                f"timer_{verb}": partial(self._on_timer, verb)
                for verb in ("settime", "gettime", "getoverrun", "delete")
            },
            "timerfd_create": self._create_file,
            "timerfd_settime": partial(self._on_file, True),
            "timerfd_gettime": partial(self._on_file, False),
        }

    def _alarm_of(self, call: Call) -> _SignalTimer:
        key = (call.task.process, 0)
        if key not in self._timers:
            self._timers = {each: timer for each, timer in self._timers.items() if each[0].threads}
            self._timers[key] = _SignalTimer(self._scheduler, 0, call.task.process)
        return self._timers[key]

    def _alarm(self, call: Call) -> int:
        timer, seconds = self._alarm_of(call), call.args[0] & 0xFFFFFFFF
        left_ns = timer.left_ns()
        timer.set(self._scheduler.clock.now_ns + seconds * S if seconds else None)
        return max((left_ns + S // 2) // S, int(left_ns > 0))

    def _setitimer(self, call: Call) -> int | None:
        if c_int(call.args[0]) != signal.ITIMER_REAL:
            return None
        return self._alarm_of(call).swap(call, 0, call.args[1], call.args[2], US)

    def _getitimer(self, call: Call) -> int | None:
        if c_int(call.args[0]) != signal.ITIMER_REAL:
            return None
        return self._alarm_of(call).get(call, call.args[1], US)

    def _create(self, call: Call) -> int | None:
        clock, event, out = c_int(call.args[0]), call.args[1], call.args[2]
        if clock not in _TIMER_CLOCKS:
            return None
        timer_id = self._next_id = self._next_id + 1
        value, number, how, tid = timer_id, int(signal.SIGALRM), 0, 0
        if event:
            value, number, how, tid = struct.unpack("<Qiii", call.memory.read(event, 20))
            require(how == _SIGEV_NONE or (how in (0, 2, 4) and 0 < number <= signal.SIGRTMAX))
        process, origin_ns = call.task.process, self._clocks.origins_ns[clock]
        timer = _SignalTimer(self._scheduler, origin_ns, process, number * (how != _SIGEV_NONE))
        timer.identity, timer.tid = (timer_id, value), tid * (how == _SIGEV_THREAD_ID)
        call.memory.write(out, struct.pack("<i", timer_id))
        self._timers[process, timer_id] = timer
        return 0

    def _on_timer(self, verb: str, call: Call) -> int | None:
        key = (call.task.process, c_int(call.args[0]))
        if key[1] < _FIRST_ID or key not in self._timers:
            return None
        timer = self._timers[key]
        if verb == "settime":
            require(call.args[2])
            return timer.swap(call, call.args[1], call.args[2], call.args[3])
        if verb == "gettime":
            return timer.get(call, call.args[1])
        if verb == "getoverrun":
            return min(timer.overrun, 2**31 - 1)
        self._timers.pop(key).set(None)
        return 0

    def _create_file(self, call: Call) -> int | None:
        clock, flags = c_int(call.args[0]), c_int(call.args[1])
        if clock not in _TIMER_CLOCKS or flags & ~(os.O_CLOEXEC | os.O_NONBLOCK):
            return None
        file = _TimerFile(self._scheduler, self._clocks.origins_ns[clock])
        return self._descriptors.give(call, file, flags)

    def _on_file(self, setting: bool, call: Call) -> int | None:
        file = self._descriptors.find(call, call.args[0])
        if not isinstance(file, _TimerFile):
            return None
        if not setting:
            return file.timer.get(call, call.args[1])
        if not call.args[2]:
            raise ErrnoError(errno.EFAULT)
        file.timer.swap(call, call.args[1], call.args[2], call.args[3])
        file.drain(call)
        return 0
