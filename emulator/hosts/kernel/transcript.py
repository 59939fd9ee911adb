"""What the guest says as it runs: the script's output, and the kernel's log."""

import codecs
import re
import sys
from collections import deque

from backlit.emulator.hosts.kernel.packets import Kind
from backlit.emulator.hosts.kernel.tasks import Task, blocked_tasks, parse_tasks

MAX_CAPTURED_CHARACTERS = 16 * 2**20
_LOG_LINES = 200
_LONGEST_CHANGE_S = 120
_BUG_REPORT = re.compile(r"\] (WARNING: CPU: |BUG[: ]|Kernel panic - |watchdog: BUG: |={70})")
_SPINLOCK = re.compile(r"\] BUG: spinlock (recursion|lockup suspected) on CPU#\d+, (.+)/")
_SOFT_LOCKUP = re.compile(r"\] watchdog: BUG: soft lockup - .* \[(.+):\d+\]")
_PROBE_FAILED = re.compile(  # as 6.1 and 6.12 word it
    r"\] (?:(.+): probe of (\S+)|.+ (\S+): probe with driver (.+)) "
    r"(?:failed with error|rejects match) -(\d+)"
)
_REGISTER_LINES = 10
_NOISE = re.compile(
    r"\] ($|R(?!IP)\w\w: |(Pid|CPU): |Modules linked|Stack:|( +[0-9a-f]{8,16}){2}| \[<\w+>\] \? )"
)
# The function that faulted, or a reliable frame of a call trace. The others have a question mark.
_FRAME = re.compile(r"(?:>\] |\] RIP: \w+:)([A-Za-z_]\w*)\S*\+0x\S+ ?(\[\w+\])?")
_REPORTING = {"show_stack", "dump_stack", "dump_stack_lvl", "panic", "__warn", "warn_slowpath_fmt"}
_TIMER_CODE = {"__run_timers", "run_timer_softirq", "__hrtimer_run_queues"}
_CAUSES = (
    re.compile(r"\] Kernel panic - not syncing: (.+)"),
    re.compile(r"\] WARNING: CPU: \d+ PID: \d+ (at \S+)"),
    re.compile(r"\] BUG:? (.+)"),
)


def _functions(log: str) -> list[str]:
    """Those of the log's call traces, such as `probe [driver]`."""
    return [
        " ".join(filter(None, each)) for each in _FRAME.findall(log) if each[0] not in _REPORTING
    ]


def _driver_function(functions: list[str]) -> str | None:
    return next((each for each in functions if "[" in each and "[backlit_bench]" not in each), None)


class Transcript:
    def __init__(self, *, capture: bool, dmesg: bool = False) -> None:
        self.panicked = False
        self._hang = ""
        self.tasks: list[Task] = []  # that were waiting when they were last listed
        self._stuck: list[Task] = []
        self._changing_since_s: dict[int, int] = {}  # by process
        self.probe_errors: dict[tuple[str, str], int] = {}  # by driver and device
        self.bug_reports = 0  # lines that look like the start of one; a driver can print such
        self._capture = capture
        self._dmesg = dmesg
        self._booted = False
        self._captured: list[str] = []
        self._room = MAX_CAPTURED_CHARACTERS
        self._decoders = {kind: codecs.getincrementaldecoder("utf-8")("replace") for kind in Kind}
        self._log: deque[str] = deque(maxlen=_LOG_LINES)
        self._first_bug: list[str] = []  # kept, however much is logged after it
        self._dropped = 0

    def take(self, kind: Kind, data: bytes) -> None:
        if kind == Kind.LOG:
            self._logged(data.decode(errors="replace"))
        elif kind == Kind.TASKS:
            self._listed(parse_tasks(data.decode(errors="replace")))
        else:
            self._write(kind, data)

    def end_boot(self) -> None:
        """The boot's own log is of no interest, unless it has a bug report."""
        self._booted = True
        if not self._first_bug:
            self._log.clear()
            self._dropped = 0

    def dismiss_bug(self) -> None:
        """What looked like a bug report was a driver's own message."""
        self._log += self._first_bug
        self._first_bug, self.bug_reports = [], 0

    @property
    def hang(self) -> str:
        """Where the guest is stuck, once that is certain."""
        if self._hang:
            return self._hang
        if self.panicked and (found := _SOFT_LOCKUP.search(text := "\n".join(self._first_bug))):
            place = _driver_function(_functions(text)) or found[1]
            return f"an endless loop: {place} has run for 20 s without sleeping"
        return ""

    @property
    def crashed(self) -> bool:
        return self.panicked and not self.hang

    @property
    def output(self) -> str:
        return "".join(self._captured)

    def log(self) -> list[str]:
        return [*self._log, *self._first_bug, *self._stacks()]

    def _stacks(self) -> list[str]:
        return [line for each in self._stuck for line in each.stack()]

    def evidence(self) -> str:
        """The part of the log that explains a failure, without registers and doubtful frames."""
        start = -_REGISTER_LINES if self.crashed else len(self._log)
        report = [*list(self._log)[start:], *self._first_bug] if self._first_bug else []
        report = self._stacks() or report
        lines = [each for each in report or self._log if not _NOISE.search(each)]
        return "\n".join(lines if report else lines[-_REGISTER_LINES:])

    def bug(self) -> str:
        """The cause that the first bug report gives, and the driver's function that it names."""
        text = "\n".join(self._first_bug)
        causes = filter(None, (each.search(text) for each in _CAUSES))
        first = min(causes, key=re.Match.start, default=None)
        # The registers of an oops come before its panic.
        registers = "\n".join(list(self._log)[-_REGISTER_LINES:]) if self.panicked else ""
        frames = _functions(f"{registers}\n{text}")
        places = dict.fromkeys(filter(None, [*frames[: self.panicked], _driver_function(frames)]))
        cause = re.sub(r", ip 0x\w+| \(Tainted.*\)", "", first[1]).strip() if first else ""
        text = ", in ".join(filter(None, [cause, ", under ".join(places)]))
        if self.panicked and not _driver_function(frames) and _TIMER_CODE.intersection(frames):
            text += "; a driver may have left a timer or a delayed work item pending"
        return text

    def conclude(self, notes: list[str]) -> None:
        """Show the kernel's log, and then the notes."""
        log = self.log()
        if self._dmesg:
            log = log[len(self._log) + len(self._first_bug) :]
        elif log:
            cut = f" ({self._dropped} lines left out; --dmesg shows all)" if self._dropped else ""
            log.insert(0, f"backlit: the kernel's log{cut}:")
        self._room += 2**20
        lines = [*log, *(f"backlit: {note}" for note in notes)]
        self._write(Kind.STDERR, "".join(f"{line}\n" for line in lines).encode())

    def _listed(self, tasks: list[Task]) -> None:
        self.tasks, blocked = tasks, blocked_tasks(tasks)
        changing = [each for each in tasks if each.is_changing_a_driver]
        since_s = {e.pid: self._changing_since_s.get(e.pid, e.time_s) for e in changing}
        self._changing_since_s = since_s
        looping = [e for e in changing if e.time_s - since_s[e.pid] >= _LONGEST_CHANGE_S]
        if self._hang:
            return
        if any(each.stalled for each in blocked):
            self._stuck, self._hang = blocked, f"a deadlock: {blocked[0].where()}"
        elif looping:
            self._stuck, self._hang = looping, f"an endless loop: {looping[0].where()}"

    def _logged(self, text: str) -> None:
        if self._dmesg and self._booted:
            self._write(Kind.STDERR, text.encode())
        for line in text.splitlines():
            if "probe " in line and (failed := _PROBE_FAILED.search(line)):
                self.probe_errors[failed[1] or failed[4], failed[2] or failed[3]] = int(failed[5])
            if is_bug := _BUG_REPORT.search(line):
                self.bug_reports += 1
                self.panicked |= "] Kernel panic - " in line
                if found := _SPINLOCK.search(line):
                    self._hang = f"a deadlock: {found[2]} takes a spinlock that is already held"
            if len(self._first_bug) == _LOG_LINES:
                self._dropped += 1
            elif self._first_bug or is_bug:
                self._first_bug.append(line)
            else:
                self._dropped += len(self._log) == _LOG_LINES
                self._log.append(line)

    def _write(self, kind: Kind, data: bytes) -> None:
        stream = sys.stdout if kind == Kind.STDOUT else sys.stderr
        if self._capture:
            if text := self._decoders[kind].decode(data)[: self._room]:
                self._captured.append(text)
                self._room -= len(text)
        elif hasattr(stream, "buffer"):
            stream.flush()
            stream.buffer.write(data)
            stream.buffer.flush()
        else:
            stream.write(self._decoders[kind].decode(data))
