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
from backlit.emulator.hosts.linux.boards import BOARDS
from backlit.emulator.hosts.linux.calls import Call, Handler, use_sync_wake_up
from backlit.emulator.hosts.linux.clocks import PosixClocks, pack_time
from backlit.emulator.hosts.linux.descriptors import Descriptors
from backlit.emulator.hosts.linux.gpio import ChipFile, Controller
from backlit.emulator.hosts.linux.gpio_sysfs import GpioClass
from backlit.emulator.hosts.linux.i2c import Adapter, I2cFile
from backlit.emulator.hosts.linux.launch import RunningProgram, launch
from backlit.emulator.hosts.linux.locks import Locks
from backlit.emulator.hosts.linux.missing import MissingDevices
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


def _add_buses(settings: ProgramSettings, scheduler: ThreadScheduler, tree: Tree) -> list[int]:
    """Returns the numbers by which the program knows them."""
    ops, first = scheduler.clock.follower.ops, settings.i2c_bus
    info = ops.info()
    buses = {each["bus"]: each["bus"] for each in info["buses"] if each["bus"] != 1}
    if first not in buses:
        buses[first] = 1
    elif any(ops.device_info(name)["bus"] == 1 for name in info["devices"]):
        raise ValueError(f"bus 1 cannot be /dev/i2c-{first}, because the bench has a bus {first}")
    for number, bus in buses.items():
        opener = partial(I2cFile, Adapter(bus, scheduler))
        tree.add_device(f"/sys/class/i2c-dev/i2c-{number}", _I2C_MAJOR, number, opener)
        for folder in ("/sys/class/i2c-dev", "/sys/bus/i2c/devices"):
            tree.add_in(f"{folder}/i2c-{number}", "name", "Backlit I2C adapter\n")
    return list(buses)


class Supervisor:
    """The devices that a program sees, and the commands that use them, one after another."""

    def __init__(self, clock: ProgramClock, settings: ProgramSettings, tree: Tree) -> None:
        self._clock, self._settings = clock, settings
        self._tasks = tasks = Tasks()
        self._scheduler = scheduler = ThreadScheduler(clock, tasks)
        self._descriptors = descriptors = Descriptors(tree.find_open)
        self._locks = Locks(tree.root, descriptors)
        self._signals: list[int] = []
        self._time_is_up = False
        clocks, wiring = PosixClocks(clock), wiring_of(clock.follower.ops)

        buses = _add_buses(settings, scheduler, tree)
        board = BOARDS.get(settings.board or "")
        label = board.gpio_label if board else "backlit"
        gpio = Controller(settings.gpio_chip, label, wiring, scheduler, descriptors, clocks)
        gpio_folder = f"/sys/bus/gpio/devices/{gpio.name}"
        tree.add_device(gpio_folder, _GPIO_MAJOR, settings.gpio_chip, partial(ChipFile, gpio))
        GpioClass(gpio, tree)
        PwmChip(settings.pwm_chip, gpio.line_count, clock, tree)
        if board:
            board.add_files(tree, gpio_folder)
        self._watching = gpio.watching
        self._missing = MissingDevices(buses, settings.gpio_chip, settings.pwm_chip)

        handlers = descriptors.handlers() | Paths(tree, descriptors, self._missing).handlers()
        handlers |= Processes(tasks, clock.virtual).handlers() | self._locks.handlers()
        if clock.virtual:
            handlers |= clocks.handlers() | Waits(clock, clocks).handlers()
            handlers |= Timers(scheduler, clocks, descriptors).handlers()
        self._filter = build_filter(MACHINE, handlers)
        self._handlers: dict[int, Handler] = {
            MACHINE.numbers[name]: each
            for name, each in handlers.items()
            if name in MACHINE.numbers
        }

    def close(self) -> None:
        self._locks.close()
        self._descriptors.close()

    def run(self, words: list[str]) -> Finished:
        """Run one command. Afterwards every process that it started is gone."""
        settings, self._time_is_up = self._settings, False
        if settings.for_ns is not None:
            self._scheduler.alarms[self._end_run] = self._clock.now_ns + settings.for_ns
        try:
            with self._catching_signals(), launch(words, settings, self._filter) as command:
                in_time, output = self._serve(command), command.output()
                if command.wait_status is not None and self._tasks.all and not settings.capture:
                    stopped = "backlit: stopped what the command left in the background"
                    print(stopped, file=sys.stderr)
        finally:
            self._scheduler.reset()
            self._tasks.forget_all()
        self._when_quiet()
        ended = partial(Finished, output=output, hints=self._missing.take_hints())
        if not in_time:
            return ended(TIMED_OUT, timed_out=True)
        code = os.waitstatus_to_exitcode(command.wait_status or 0)
        return ended(128 - code, -code) if code < 0 else ended(code)

    def wait(self, length_ns: int) -> None:
        """Let time pass between two commands."""
        self._clock.advance_to(self._clock.tick() + length_ns)
        self._clock.bench()

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        with ExitStack() as stack:
            for number in self._settings.forward_signals:
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    old = signal.signal(number, lambda number, _: self._signals.append(number))
                    stack.callback(signal.signal, number, old)
            yield

    def _serve(self, command: RunningProgram) -> bool:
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
                self._descriptors.release_closed()
                pause_s, stepped_s = scheduler.step(), now_s
                if scheduler.idle and scheduler.ending:
                    break
                if scheduler.idle:
                    self._when_quiet()
            else:
                pause_s = SOON_S if answered else 0
        return True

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
        if self._watching:  # a watcher must hear of a release at once
            self._descriptors.release_closed()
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


@contextmanager
def supervising(bench: BenchInterface, settings: ProgramSettings) -> Iterator[Supervisor]:
    with ExitStack() as stack:
        clock = ProgramClock(ops_of(bench), settings.is_virtual_on(bench))
        if clock.virtual:
            stack.enter_context(clock.follower.following())
        tree = Tree(stack.enter_context(tempfile.TemporaryDirectory(prefix="backlit-run-")))
        yield stack.enter_context(closing(Supervisor(clock, settings, tree)))
