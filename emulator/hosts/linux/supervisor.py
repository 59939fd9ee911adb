"""The loop that serves one command's system calls until it ends."""

import ctypes
import math
import os
import select
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.hosts import TIMED_OUT, Finished
from backlit.emulator.hosts.linux.abi import build_filter, unavailable
from backlit.emulator.hosts.linux.calls import Call, Handler, use_sync_wake_up
from backlit.emulator.hosts.linux.clocks import PosixClocks, pack_time
from backlit.emulator.hosts.linux.descriptors import Descriptors
from backlit.emulator.hosts.linux.gpio import ChipFile, Controller
from backlit.emulator.hosts.linux.gpio_sysfs import GpioClass
from backlit.emulator.hosts.linux.i2c import Adapter, I2cFile
from backlit.emulator.hosts.linux.launch import RunningProgram, launch
from backlit.emulator.hosts.linux.outside import POLLFD
from backlit.emulator.hosts.linux.paths import Paths
from backlit.emulator.hosts.linux.processes import Processes
from backlit.emulator.hosts.linux.program_clock import ProgramClock
from backlit.emulator.hosts.linux.pwm import PwmChip
from backlit.emulator.hosts.linux.scheduler import SOON_S, ThreadScheduler
from backlit.emulator.hosts.linux.settings import ProgramSettings
from backlit.emulator.hosts.linux.sysfs import Tree
from backlit.emulator.hosts.linux.system import MACHINE, libc
from backlit.emulator.hosts.linux.tasks import Tasks
from backlit.emulator.hosts.linux.timers import Timers
from backlit.emulator.hosts.linux.vdso import overwrite_vdso
from backlit.emulator.hosts.linux.waits import Waits
from backlit.emulator.hosts.wiring import wiring_of

_I2C_MAJOR, _GPIO_MAJOR = 89, 254
_QUIET_S = 0.02  # the longest that the loop sleeps
_STEP_AT_LEAST_EVERY_S = 0.005
_LEFTOVERS_S = 5.0


class _Inputs:
    """Descriptors to wait on, for less than the millisecond that poll() can count."""

    def __init__(self, *fds: int | None) -> None:
        self._fds = {fd for fd in fds if fd is not None}
        self._poller = select.poll()
        for fd in self._fds:
            self._poller.register(fd, select.POLLIN)

    def remove(self, fd: int) -> None:
        self._fds.remove(fd)
        self._poller.unregister(fd)

    def wait(self, length_s: float) -> list[tuple[int, int]]:
        if not 0 < length_s < 0.001:
            return self._poller.poll(length_s * 1000)
        if events := self._poller.poll(0):
            return events
        table = b"".join(POLLFD.pack(fd, select.POLLIN, 0) for fd in self._fds)
        length = pack_time(round(length_s * 1e9))
        libc.ppoll(ctypes.create_string_buffer(table), len(self._fds), length, None)
        return self._poller.poll(0)


class _Supervisor:
    def __init__(self, clock: ProgramClock, settings: ProgramSettings, tree: Tree) -> None:
        self._clock, self._settings = clock, settings
        self._tasks = tasks = Tasks()
        self._scheduler = scheduler = ThreadScheduler(clock, tasks)
        self._descriptors = descriptors = Descriptors(tree.find_open)
        self._signals: list[int] = []
        self._time_is_up = False
        clocks, wiring = PosixClocks(clock), wiring_of(clock.follower.ops)

        bus, adapter = f"i2c-{settings.i2c_bus}", Adapter(scheduler)
        tree.add_device(
            f"/sys/class/i2c-dev/{bus}", _I2C_MAJOR, settings.i2c_bus, partial(I2cFile, adapter)
        )
        for folder in ("/sys/class/i2c-dev", "/sys/bus/i2c/devices"):
            tree.add_in(f"{folder}/{bus}", "name", "Backlit I2C adapter\n")
        gpio = Controller(settings.gpio_chip, wiring, scheduler, descriptors, clocks)
        tree.add_device(
            f"/sys/bus/gpio/devices/{gpio.name}", _GPIO_MAJOR, settings.gpio_chip,
            partial(ChipFile, gpio),
        )  # fmt: skip
        GpioClass(gpio, tree)
        PwmChip(settings.pwm_chip, gpio.line_count, clock, tree)

        handlers = descriptors.handlers() | Paths(tree, descriptors).handlers()
        handlers |= Processes(tasks, clock.virtual).handlers()
        if clock.virtual:
            handlers |= clocks.handlers() | Waits(clock, clocks).handlers()
            handlers |= Timers(scheduler, clocks, descriptors).handlers()
        self.filter = build_filter(MACHINE, handlers)
        self._handlers: dict[int, Handler] = {
            MACHINE.numbers[name]: each
            for name, each in handlers.items()
            if name in MACHINE.numbers
        }
        if settings.for_ns is not None:
            scheduler.alarms[self._end_run] = settings.for_ns

    def close(self) -> None:
        for task in list(self._scheduler.held):
            self._scheduler.drop(task)
        self._descriptors.close()
        self._tasks.close()

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        with ExitStack() as stack:
            for number in self._settings.forward_signals:
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    old = signal.signal(number, lambda number, _: self._signals.append(number))
                    stack.callback(signal.signal, number, old)
            yield

    def serve(self, command: RunningProgram) -> bool:
        """Returns whether the command ended in time."""
        scheduler, listener = self._scheduler, command.listener_fd
        self._start(command)
        inputs = _Inputs(listener, command.channel.fileno(), command.output_fd)
        timeout_s, stepped_s, pause_s = self._settings.timeout_s, time.monotonic(), _QUIET_S
        deadline_s = math.inf if timeout_s is None else stepped_s + timeout_s
        while not self._time_is_up:
            events, answered = inputs.wait(pause_s), False
            for fd, event in events:
                if fd != listener:
                    self._receive(command, fd)
                elif event & select.POLLIN:
                    answered = self._take_call(command)
                elif event & select.POLLHUP:
                    inputs.remove(listener)
            now_s = time.monotonic()
            if command.wait_status is not None and not scheduler.ending:
                scheduler.ending, deadline_s = True, min(deadline_s, now_s + _LEFTOVERS_S)
            if now_s > deadline_s:
                return scheduler.ending
            if self._signals and not events:
                self._forward_signals(command)
            if not (scheduler.held or scheduler.alarms or scheduler.watchers or scheduler.ending):
                pause_s = _QUIET_S
                if not events:
                    self._when_quiet()
            # A thread whose call is still in the queue looks blocked, so a step waits for the
            # queue to empty, unless a stream of calls would put it off for ever.
            elif not events or (answered and now_s - stepped_s > _STEP_AT_LEAST_EVERY_S):
                pause_s, stepped_s = scheduler.step(), now_s
                if scheduler.idle and scheduler.ending:
                    break
                if scheduler.idle:
                    self._when_quiet()
            else:
                pause_s = SOON_S if answered else 0
        return True

    def has_leftovers(self) -> bool:
        return bool(self._tasks.all)

    def _start(self, command: RunningProgram) -> None:
        use_sync_wake_up(command.listener_fd)
        self._tasks.first = self._tasks.get(command.pid).process
        try:
            self._tasks.first.memory.open()
        except OSError as error:
            raise unavailable(
                f"needs ptrace access to the command's memory, and got none ({error.strerror})",
                "Set kernel.yama.ptrace_scope to 0 or 1, and have /proc mounted",
            ) from None

    def _receive(self, command: RunningProgram, fd: int) -> None:
        if fd == command.output_fd:
            command.collect_output()
        else:
            command.receive()

    def _take_call(self, command: RunningProgram) -> bool:
        """Returns whether the call has been answered."""
        try:
            call = Call(command.listener_fd, self._tasks.calling)
        except (FileNotFoundError, InterruptedError):
            return False
        task = call.task
        if task.process.has_vdso:
            overwrite_vdso(task.process)
        if self._signals and task.process is self._tasks.first:
            self._forward_signals(command)
        self._scheduler.handle(call, self._handlers[call.number])
        return not task.held

    def _when_quiet(self) -> None:
        self._descriptors.release_closed()
        self._clock.rest()

    def _forward_signals(self, command: RunningProgram) -> None:
        numbers, self._signals[:] = list(self._signals), []
        if command.wait_status is None:
            command.forward(numbers)

    def _end_run(self) -> None:
        self._time_is_up = True


def supervise(bench: BenchInterface, settings: ProgramSettings) -> Finished:
    with ExitStack() as stack:
        clock = ProgramClock(ops_of(bench), settings.virtual)
        if clock.virtual:
            stack.enter_context(clock.follower.following())
        tree = Tree(stack.enter_context(tempfile.TemporaryDirectory(prefix="backlit-run-")))
        supervisor = stack.enter_context(closing(_Supervisor(clock, settings, tree)))
        stack.enter_context(supervisor.catching_signals())
        with launch(settings, supervisor.filter) as command:
            in_time = supervisor.serve(command)
            output = command.output()
            if (
                command.wait_status is not None
                and supervisor.has_leftovers()
                and not settings.capture
            ):
                print("backlit: stopped what the command left in the background", file=sys.stderr)
        clock.finish()
    if not in_time:
        return Finished(TIMED_OUT, timed_out=True, output=output)
    code = os.waitstatus_to_exitcode(command.wait_status or 0)
    return Finished(128 - code, -code, output=output) if code < 0 else Finished(code, output=output)
