"""The command's processes and threads, and whether they have all stopped to wait."""

import os
import re
import time
from contextlib import suppress
from typing import NamedTuple

from backlit.emulator.hosts.linux.memory import Memory
from backlit.emulator.hosts.linux.reaper import children
from backlit.emulator.hosts.linux.system import MACHINE

FORKS = ("fork", "vfork", "clone", "clone3")
_FORK_NUMBERS = {b"%d" % MACHINE.numbers[name] for name in FORKS if name in MACHINE.numbers}
_STATUS = re.compile(
    rb"\nState:\s(.).*?\nTgid:\s(\d+).*?\nPPid:\s(\d+).*?\nSigPnd:\s(\w+)\nShdPnd:\s(\w+)"
    rb"\nSigBlk:\s(\w+).*\nvoluntary_ctxt_switches:\s(\d+)\nnonvoluntary_ctxt_switches:\s(\d+)",
    re.DOTALL,
)
_BUSY_AFTER_S = 1.0  # of processor time, with no moment at which every thread waits
_SAMPLING_S = 0.05
# Python reads the clock for every lock that it takes, which an import does by the hundred.
_FREE_READS, _MAX_LOOK_UPS = 50, 50_000
_SPIN_STEP_NS = 100


class Status(NamedTuple):
    state: bytes
    pid: int
    parent_pid: int
    pending: int  # signals, as bits from SIGHUP up
    blocked: int
    switches: int


def read_proc(tid: int, name: str) -> bytes:
    """A file of /proc/TID, which is empty if the thread has gone."""
    try:
        fd = os.open(f"/proc/{tid}/{name}", os.O_RDONLY)
        try:
            return os.read(fd, 65536)
        finally:
            os.close(fd)
    except (FileNotFoundError, ProcessLookupError, PermissionError):
        return b""


def read_link(path: str) -> str:
    try:
        return os.readlink(path)
    except OSError:
        return ""


def read_status(tid: int) -> Status | None:
    match = _STATUS.search(read_proc(tid, "status"))
    if match is None:
        return None
    state, pid, parent, own, shared, blocked, yielded, preempted = match.groups()
    pending = int(own, 16) | int(shared, 16)
    switches = int(yielded) + int(preempted)
    return Status(state, int(pid), int(parent), pending, int(blocked, 16), switches)


def stat_fields(tid: int) -> dict[int, bytes]:
    """The fields of a thread's `stat`, by their numbers in proc(5)."""
    return dict(enumerate(read_proc(tid, f"task/{tid}/stat").rpartition(b")")[2].split(), 3))


class Process:
    def __init__(self, pid: int, cwd: str | None) -> None:
        self.pid = pid
        self.cwd = cwd  # set while it stands in a folder that only Backlit knows of
        self.memory = Memory(pid)
        self.threads = 0
        self.execs = 0
        self.has_vdso = False  # it was under a debugger at its last exec


class Task:
    """One thread."""

    def __init__(self, tid: int, process: Process, rank: int) -> None:
        self.tid = tid
        self.process = process
        self.rank = rank  # the lowest goes first
        self.held = False
        self._fds = f"/proc/{tid}/fd/"
        self.busy = False  # it computes without end, so the others do not wait for it
        self.switches = -1  # its count when it was last seen blocked
        self.blocked_in = b""  # the call and its arguments, as of then
        self.grace: tuple[int, float] | None = None  # when it began to wait for the world outside
        self._reads_in_a_row = 0  # of a clock or an input, with no new file looked up between
        self._looked_up: set[str] = set()
        self._spun_ns = 0

    def spin_step_ns(self) -> int:
        """What a read of a clock or an input costs: nothing, unless the thread is spinning.

        Steps are powers of ten, so a spin for a round time ends exactly on it.
        """
        self._reads_in_a_row += 1
        if self._reads_in_a_row <= _FREE_READS:
            return 0
        step_ns = _SPIN_STEP_NS
        while self._spun_ns >= 1000 * step_ns:
            step_ns *= 10
        self._spun_ns += step_ns
        return step_ns

    def note_look_up(self, path: str) -> None:
        if path not in self._looked_up and len(self._looked_up) < _MAX_LOOK_UPS:
            self._looked_up.add(path)
            self._reads_in_a_row = 0

    def end_spin(self) -> None:
        self._reads_in_a_row = self._spun_ns = 0

    def link(self, fd: int) -> str:
        """What one of its descriptors leads to, as /proc words it. Empty if it is not open."""
        return read_link(f"{self._fds}{fd & 0xFFFFFFFF}")


class Tasks:
    def __init__(self) -> None:
        self.all: dict[int, Task] = {}
        self.processes: dict[int, Process] = {}
        self.forking: set[Task] = set()
        self._ranks = 0
        self._unrest_since_s: float | None = None
        self._cpu_before_s: dict[Task, float] = {}
        self.first = Process(0, None)  # the command itself, once it has started

    def forget_all(self) -> None:
        for task in list(self.all.values()):
            self.forget(task)
        self.note_rest()

    def next_rank(self) -> int:
        self._ranks += 1
        return self._ranks

    def get(self, tid: int) -> Task:
        """The thread, which may be new."""
        if task := self.all.get(tid):
            return task
        status = read_status(tid)
        pid = status.pid if status else tid
        if pid not in self.processes:
            parent = self.processes.get(status.parent_pid) if status else None
            self.processes[pid] = Process(pid, parent.cwd if parent else None)
        task = self.all[tid] = Task(tid, self.processes[pid], self.next_rank())
        task.process.threads += 1
        return task

    def calling(self, tid: int) -> Task:
        """The thread that has just made a call."""
        task = self.all.get(tid) or self.get(tid)
        task.switches = -1
        task.process.memory.tid = tid
        if task in self.forking:
            self._find_offspring(task)
        return task

    def forget(self, task: Task) -> None:
        self.forking.discard(task)
        if self.all.pop(task.tid, None):
            process = task.process
            process.threads -= 1
            if not process.threads:
                process.memory.close()
                del self.processes[process.pid]

    def forget_the_dead(self) -> None:
        for task in list(self.all.values()):
            if not task.held and not os.path.exists(f"/proc/{task.tid}"):
                self.forget(task)

    def look(self) -> bool | None:
        """Whether the threads that we do not hold are all blocked. None: look again.

        One look cannot tell, since a thread may wake another that the look has passed. So they are
        at rest only if none has run since the look before.
        """
        at_rest: bool | None = True
        for task in list(self.all.values()):
            if task.held or task.busy:
                continue
            status = read_status(task.tid)
            if status and status.switches == task.switches and status.state != b"R":
                continue
            if status and not self._is_blocked(task, status):
                self._find_the_busy()
                return False
            at_rest = None
            if task in self.forking:
                self._find_offspring(task)
            if status is None or status.state in b"ZX":
                self.forget(task)
            else:
                task.switches = status.switches
        return at_rest

    def note_rest(self) -> None:
        self._unrest_since_s = None
        self._cpu_before_s.clear()

    def any_busy(self) -> bool:
        """Whether a thread is computing that the others do not wait for."""
        found = False
        for task in [each for each in self.all.values() if each.busy and not each.held]:
            status = read_status(task.tid)
            if status is None or status.state in b"ZX":
                self.forget(task)
            elif status.state != b"R" and status.switches == task.switches:
                continue
            task.switches, found = status.switches if status else -1, True
        return found

    @staticmethod
    def _is_blocked(task: Task, status: Status) -> bool:
        if status.state == b"R":
            return False
        # Unlike the state, this file tells only once the thread is off the processor.
        task.blocked_in, task.grace = read_proc(task.tid, "syscall"), None
        call = task.blocked_in.partition(b" ")[0]
        if status.state == b"D":  # waiting for a disk, or else in vfork
            return call in _FORK_NUMBERS and bool(children(task.process.pid, task.tid))
        return not call.startswith(b"running")

    def _find_offspring(self, task: Task) -> None:
        self.forking.discard(task)
        pid = task.process.pid
        found = children(pid, task.tid)
        with suppress(OSError):
            found += map(int, os.listdir(f"/proc/{pid}/task"))
        for tid in sorted(found):
            self.get(tid)

    def _find_the_busy(self) -> None:
        now_s = time.monotonic()
        if self._unrest_since_s is None:
            self._unrest_since_s = now_s
        if now_s - self._unrest_since_s < _SAMPLING_S:
            return
        self._unrest_since_s = now_s
        used_s = {}
        for task in self.all.values():
            if not task.busy and (fields := stat_fields(task.tid)):
                cpu_s = (int(fields[14]) + int(fields[15])) / os.sysconf("SC_CLK_TCK")
                used_s[task] = cpu_s - self._cpu_before_s.setdefault(task, cpu_s)
        if sum(used_s.values()) >= _BUSY_AFTER_S:
            for task, each_s in used_s.items():
                task.busy = each_s >= max(used_s.values()) / 4
            self.note_rest()
