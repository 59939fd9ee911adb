"""Runs tasks side by side, and leaves none of their processes behind.

Each task runs in a fork, which saves starting Python again, under a reaper of its own. The reaper
reads its output and adopts its orphans. When the task ends, overruns or is no longer wanted, the
reaper kills whatever is left of it.
"""

import ctypes
import multiprocessing
import os
import pickle
import select
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import IO, Any, Generic, Self, TypeVar

from backlit.emulator.text import error_text

_T = TypeVar("_T")

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_PR_SET_CHILD_SUBREAPER = 36
_POLL_S = 0.1
_KEPT_BYTES = 4000


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class Done(Generic[_T]):
    """How a task ended. `error` says why it has no `value`."""

    value: _T | None = None
    error: str = ""
    overran: bool = False  # it was killed at the time limit
    output: str = ""  # the end of what it printed
    found_text: bool = False  # whether its output held one of the texts
    wall_s: float = 0


class Workers:
    """A context manager. Inside it, SIGTERM and SIGHUP act as Ctrl-C does."""

    def __init__(self, count: int) -> None:
        if not hasattr(os, "fork"):
            raise OSError("this needs Linux or macOS; on Windows, run it under WSL")
        self._count = count
        self._signals = [getattr(signal, name) for name in _ENDING_SIGNALS]
        self._running: dict[int, tuple[int, BaseProcess, IO[bytes]]] = {}

    def __enter__(self) -> Self:
        self._handlers = {
            number: signal.signal(number, signal.default_int_handler)
            for number in self._signals
            if threading.current_thread() is threading.main_thread()
            and (signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT)
        }
        return self

    def __exit__(self, *exception: object) -> None:
        for number in self._handlers:
            signal.signal(number, signal.SIG_IGN)
        for _, reaper, _ in self._running.values():
            reaper.terminate()
        for _, reaper, result in self._running.values():
            reaper.join()
            result.close()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def run(
        self,
        tasks: Iterable[Callable[[], _T]],
        limit_s: float | None = None,
        texts: Sequence[str] = (),
    ) -> Iterator[tuple[int, Done[_T]]]:
        """Each task's index and result, as they end. Its output is searched for `texts`."""
        for index, task in enumerate(tasks):
            if len(self._running) >= self._count:
                yield self._next_to_end()
            self._start(index, (task, limit_s, texts, os.getpid()))
        while self._running:
            yield self._next_to_end()

    def _start(self, index: int, arguments: tuple[Any, ...]) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, self._signals)  # until it is listed
        try:
            # It has no name, so nothing is left of it if this process is killed.
            result = tempfile.TemporaryFile()  # noqa: SIM115
            reaper = multiprocessing.get_context("fork").Process(
                target=self._reap, args=(result, *arguments)
            )
            reaper.start()
            self._running[reaper.sentinel] = index, reaper, result
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, self._signals)

    def _next_to_end(self) -> tuple[int, Done[Any]]:
        sentinel = wait(list(self._running))[0]
        assert isinstance(sentinel, int)
        index, reaper, result = self._running[sentinel]
        reaper.join()
        with result:
            done = _load(result, reaper.exitcode)
        del self._running[sentinel]
        return index, done

    def _reap(
        self, result: IO[bytes], task: Callable[[], Any], limit_s: float | None,
        texts: Sequence[str], parent_pid: int,
    ) -> None:  # fmt: skip
        """The reaper. The ending signals stay blocked in it, and it looks for them."""
        os.setsid()
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        reader, writer = os.pipe()
        folder = tempfile.mkdtemp(prefix="backlit-")
        runner = multiprocessing.get_context("fork").Process(
            target=self._work, args=(task, result, folder, reader, writer)
        )
        output, start_s, overran = _Output(reader, texts), time.monotonic(), False
        runner.start()
        os.close(writer)
        try:
            while runner.is_alive() and not overran:
                if signal.SIGTERM in signal.sigpending() or os.getppid() != parent_pid:
                    return
                if output.ended:
                    runner.join(_POLL_S)
                elif select.select([reader, runner.sentinel], [], [], _POLL_S)[0]:
                    output.read()
                overran = limit_s is not None and time.monotonic() - start_s > limit_s
        finally:
            _end_all(runner)
            shutil.rmtree(folder, ignore_errors=True)
        while output.read():
            pass
        done = _load(result, runner.exitcode)
        if overran and done.value is None:
            done.overran, done.error = True, "it did not end, and had to be killed"
        done.output, done.found_text = output.text, output.found
        done.wall_s = time.monotonic() - start_s
        _store(result, done)

    def _work(
        self, task: Callable[[], Any], result: IO[bytes], folder: str, reader: int, writer: int
    ) -> None:
        os.setsid()
        nothing = os.open(os.devnull, os.O_RDONLY)
        for descriptor, stream in ((nothing, 0), (writer, 1), (writer, 2)):
            os.dup2(descriptor, stream)
        for descriptor in (nothing, reader, writer):
            os.close(descriptor)
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # the caller may have its own
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, self._signals)
        tempfile.tempdir = folder  # what a killed host leaves goes with it
        try:
            done = Done(task())
        except (ValueError, LookupError, OSError) as error:
            done = Done(error=error_text(error))
        _store(result, done)


class _Output:
    """The end of what a run prints, and whether any of it held one of `texts`."""

    def __init__(self, reader: int, texts: Sequence[str]) -> None:
        os.set_blocking(reader, False)
        self.found = self.ended = False
        self._reader, self._texts, self._tail = reader, [*map(os.fsencode, texts)], b""

    @property
    def text(self) -> str:
        return self._tail[-_KEPT_BYTES:].decode(errors="replace")

    def read(self) -> bool:
        """False if there was nothing to read."""
        try:
            data = os.read(self._reader, 1 << 16)
        except BlockingIOError:
            return False
        seen = self._tail + data
        self.found = self.found or any(text in seen for text in self._texts)
        self._tail = seen[-max([_KEPT_BYTES, *map(len, self._texts)]) :]
        self.ended = not data
        return bool(data)


def _store(result: IO[bytes], done: Done[Any]) -> None:
    result.seek(0)
    pickle.dump(done, result)
    result.flush()


def _load(result: IO[bytes], exit_code: int | None) -> Done[Any]:
    try:
        result.seek(0)
        done: Done[Any] = pickle.load(result)
    except (OSError, EOFError, pickle.UnpicklingError):
        return Done(error=f"Backlit's own process ended early, with code {exit_code}")
    return done


def _end_all(runner: BaseProcess) -> None:
    """Kill the runner, and then the orphans, which come to this process one generation a time."""
    if runner.pid:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(runner.pid, signal.SIGKILL)
    runner.kill()
    runner.join()
    with suppress(ChildProcessError):
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                if not _kill_children():
                    return
                time.sleep(0.001)


def _kill_children() -> bool:
    """False if there is none that this process may kill."""
    killed = False
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            if int(path.read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                os.kill(int(path.parent.name), signal.SIGKILL)
                killed = True
    return killed
