"""Holds calls that wait, lets them go one at a time, and moves the clock when all are waiting."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from backlit.devices import MS, US
from backlit.devices.kit.clock import S
from backlit.emulator.hosts.linux.calls import (
    PAUSE,
    TURN,
    Call,
    Handler,
    Steps,
    Wait,
    Woke,
    as_steps,
)
from backlit.emulator.hosts.linux.outside import blocked_on, leads_outside
from backlit.emulator.hosts.linux.program_clock import NEVER_NS, ProgramClock
from backlit.emulator.hosts.linux.system import ErrnoError
from backlit.emulator.hosts.linux.tasks import Task, Tasks, read_status

SOON_S = 0.0001
_IDLE_S = 0.01
_LONGEST_LOOK_S = 0.002
_OUTSIDE_GRACE_S = 2.0
_WALL_IDLE_TIMEOUT_S = 0.02
_FREE_TURNS = 1000
_KILLED = 1 << 8


@dataclass
class _Held:
    call: Call
    steps: Steps
    wait: Wait
    since_s: float


def _after_a_pause(call: Call, handler: Handler) -> Steps:
    yield PAUSE
    return (yield from as_steps(handler(call)))


class ThreadScheduler:
    def __init__(self, clock: ProgramClock, tasks: Tasks) -> None:
        self.clock = clock
        self.held: dict[Task, _Held] = {}
        self.alarms: dict[Callable[[], None], int] = {}  # what to call, and when
        self.watchers: list[Callable[[], None]] = []  # called whenever the bench may have changed
        self.ending = False  # the command has ended: its leftovers may finish, but no time passes
        self.idle = False  # all are waiting, and for nothing that the clock can bring
        self._tasks = tasks
        self._pause_s = SOON_S
        self._jumped_s = time.monotonic()
        self._instant_ns = self._stalled_ns = 0
        self._turns = 0.0
        self._active_ns = 0

    def handle(self, call: Call, handler: Handler) -> None:
        task = call.task
        if task.held:
            self.drop(task)
        try:
            gives_way = self.held and task.process.threads > 1 and self._has_freed_a_lock(task)
            outcome = _after_a_pause(call, handler) if gives_way else handler(call)
        except ErrnoError as refusal:
            outcome = -refusal.code
        if outcome is None or isinstance(outcome, int):
            call.answer(outcome)
        else:
            self._run(call, outcome)

    def _has_freed_a_lock(self, task: Task) -> bool:
        """Python lets go of its lock only for the length of a call, so a waiter must run then."""
        return any(
            held.wait.for_lock
            and other.process is task.process
            and held.wait.ready
            and held.wait.ready()
            for other, held in self.held.items()
        )

    def _run(self, call: Call, steps: Steps, woke: Woke | None = None) -> None:
        """Take a handler as far as it can go."""
        self._pause_s = SOON_S
        try:
            wait = next(steps) if woke is None else steps.send(woke)
            while self._passes_at_once(call.task, wait):
                wait = steps.send(Woke.TIME)
        except StopIteration as done:
            self._report()
            call.answer(done.value)
        except ErrnoError as refusal:
            call.answer(-refusal.code)
        else:
            call.task.held, call.task.grace = True, None
            call.task.busy &= wait.for_lock or wait is PAUSE
            self.held[call.task] = _Held(call, steps, wait, time.monotonic())

    def _report(self) -> None:
        if self.watchers:
            self._active_ns = self.clock.now_ns
            for watcher in list(self.watchers):
                watcher()

    def drop(self, task: Task) -> None:
        """Forget a call that its thread has left, by death or by a signal."""
        task.held = False
        self.held.pop(task).steps.close()

    def reset(self) -> None:
        """Forget a command whose processes are all gone."""
        for task in list(self.held):
            self.drop(task)
        self.alarms.clear()
        self.ending = self.idle = False

    def is_clear_until(self, time_ns: int) -> bool:
        """Whether nothing else is due, so that one call can take the clock there in one go."""
        return not (self.held or self.alarms) or self._next_ns() > time_ns

    def step(self) -> float:
        """Let one thing happen. Returns how many seconds may pass before the next step."""
        self.idle = False
        at_rest = self._tasks.look()
        if at_rest is None:
            return 0
        if not self.clock.virtual:
            return self._step_on_wall_clock(at_rest)
        woken = self._find_woken() if at_rest else None
        if woken is None:
            self._pause_s = min(1.5 * self._pause_s, _LONGEST_LOOK_S)
            return self._pause_s
        self._tasks.note_rest()
        if not (self._tasks.first.threads or self.ending):
            return SOON_S  # its reaper is about to say how it ended
        for alarm, when_ns in self.alarms.items():
            if when_ns <= self.clock.now_ns and not self.ending:
                del self.alarms[alarm]
                alarm()
                return 0
        return self._resume_one(woken) if woken else self._move_clock()

    def _passes_at_once(self, task: Task, wait: Wait) -> bool:
        clock, tasks, until_ns = self.clock, self._tasks, wait.until_ns
        if wait.ready or wait.wanted_signals or until_ns is None or until_ns >= NEVER_NS:
            return False
        if not clock.virtual:
            clock.advance_to(until_ns)
            return True
        task.busy = False
        if len(tasks.all) > 1 or tasks.forking or self.ending:
            return False
        if self.alarms and min(self.alarms.values()) <= max(until_ns, clock.now_ns):
            return False
        if wait is TURN:
            self._count_turn()
        elif self.watchers or until_ns - clock.now_ns > clock.stride_ns:
            return False
        else:
            clock.advance_to(until_ns)
        return True

    def _count_turn(self, weight: float = 1) -> None:
        """Calls take no time, until so many come at one instant that it must be an endless loop."""
        clock = self.clock
        if clock.now_ns != self._instant_ns:
            self._turns = self._stalled_ns = 0
        self._turns += weight
        if self._turns > _FREE_TURNS and not self.ending:
            cost_ns = min(max(self._stalled_ns // 16, US), MS)
            self._stalled_ns += cost_ns
            clock.advance_to(clock.now_ns + cost_ns)
        self._instant_ns = clock.now_ns

    def _find_woken(self) -> list[tuple[_Held, Woke]] | None:
        """The held calls that can go on. None if a signal is still on its way to one."""
        woken = []
        for task, held in list(self.held.items()):
            wait, status = held.wait, read_status(task.tid)
            if status is None or status.pending & _KILLED or not held.call.is_waiting():
                self.drop(task)
                return None
            signalled = status.pending & ~status.blocked
            if signalled and status.state == b"R":
                return None
            wanted = wait.wanted_signals and wait.wanted_signals(status.pending, status.blocked)
            if wanted or (wait.ready and wait.ready()):
                woken.append((held, Woke.READY))
            elif wait.until_ns is not None and wait.until_ns <= self.clock.now_ns:
                woken.append((held, Woke.TIME))
            elif signalled and wait.interruptible and status.state == b"D":
                # The thread that the kernel picked for a signal sleeps on, uninterruptibly.
                woken.append((held, Woke.SIGNAL))
        return woken

    def _resume_one(self, woken: list[tuple[_Held, Woke]]) -> float:
        # Whether a thread had to wait for a lock is a matter of chance. So those waits end first,
        # and have no effect on the order of the rest, unless they never stop coming.
        stalled = self._turns > _FREE_TURNS

        def order(each: tuple[_Held, Woke]) -> tuple[bool, bool, int]:
            rank = each[0].call.task.rank
            return (
                (False, False, rank)
                if stalled
                else (each[1] is Woke.TIME, each[0].wait is PAUSE, rank)
            )

        held, woke = min(woken, key=order)
        task = held.call.task
        if stalled or woke is Woke.TIME:
            task.rank = self._tasks.next_rank()
        self._count_turn(1 if woke is Woke.TIME else 0.125)
        return self._resume(held, woke)

    def _resume(self, held: _Held, woke: Woke) -> float:
        task = held.call.task
        del self.held[task]
        task.held, task.switches = False, -1
        self._run(held.call, held.steps, woke)
        return 0 if task.held else SOON_S

    def _next_ns(self) -> int:
        times_ns = [each.wait.until_ns for each in self.held.values()]
        return min([NEVER_NS, *self.alarms.values(), *(t for t in times_ns if t is not None)])

    def _move_clock(self) -> float:
        clock, now_s = self.clock, time.monotonic()
        goal_ns = next_ns = self._next_ns()
        if self.ending or (next_ns >= NEVER_NS and not self.watchers):
            self.idle = True
            clock.rest()
            return _IDLE_S
        goal_ns = min(goal_ns, clock.now_ns + clock.stride_ns)
        if self.watchers:  # an edge may come at any time
            stride_ns = min(max((clock.now_ns - self._active_ns) // 16, US), 100 * MS)
            goal_ns = min(goal_ns, clock.now_ns + stride_ns)
        if self._tasks.any_busy() or next_ns >= NEVER_NS:
            passed_ns = round(min(now_s - self._jumped_s, 2 * _IDLE_S) * S)
            if passed_ns < goal_ns - clock.now_ns:
                if next_ns >= NEVER_NS and passed_ns < MS:
                    return _LONGEST_LOOK_S
                self._jump(clock.now_ns + passed_ns, now_s)
                return min((goal_ns - clock.now_ns) / S, _LONGEST_LOOK_S)
        if (left_s := self._grace_s(goal_ns, now_s)) > 0:
            clock.rest()
            return min(left_s, _LONGEST_LOOK_S)
        self._jump(goal_ns, now_s)
        return 0

    def _grace_s(self, goal_ns: int, now_s: float) -> float:
        """A real server or a person needs real time, so at first their wait is not hurried."""
        left_s = 0.0
        for task in self._tasks.all.values():
            if task.grace is None:
                fds = self.held[task].wait.fds if task.held else blocked_on(task)
                task.grace = (self.clock.now_ns, now_s if leads_outside(task, fds) else -math.inf)
            since_ns, since_s = task.grace
            left_s = max(left_s, since_s + min((goal_ns - since_ns) / S, _OUTSIDE_GRACE_S) - now_s)
        return left_s

    def _jump(self, time_ns: int, now_s: float) -> None:
        self._jumped_s = now_s
        self.clock.advance_to(time_ns)
        for watcher in list(self.watchers):
            watcher()

    def _step_on_wall_clock(self, at_rest: bool) -> float:
        self._tasks.note_rest()
        self._report()
        for alarm, when_ns in list(self.alarms.items()):
            if when_ns <= self.clock.tick():
                del self.alarms[alarm]
                alarm()
        for held in self.held.values():
            too_soon = not at_rest and time.monotonic() - held.since_s < _WALL_IDLE_TIMEOUT_S
            if not too_soon and held.wait.ready and held.wait.ready():
                return self._resume(held, Woke.READY)
        self.idle = at_rest
        return _LONGEST_LOOK_S / 2
