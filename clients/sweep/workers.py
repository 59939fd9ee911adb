"""Runs commands side by side, and leaves none of their processes behind.

Each run is a fork, which saves starting Python again, under a warden of its own. The warden reads
its output and adopts its orphans. When the run ends, overruns or is no longer wanted, the warden
kills whatever is left of it.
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
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import IO, Self

from backlit.clients.sweep.recording import Observed

Job = Callable[[], Observed]

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_PR_SET_CHILD_SUBREAPER = 36
_POLL_S = 0.1
_KEPT_BYTES = 4000


class Workers:
    """A context manager. Inside it, SIGTERM and SIGHUP act as Ctrl-C does."""

    def __init__(self, count: int, error_texts: Sequence[str]) -> None:
        if not hasattr(os, "fork"):
            raise OSError("the sweep needs Linux or macOS; on Windows, run it under WSL")
        self._count = count
        self._error_texts = [os.fsencode(text) for text in error_texts]
        self._signals = [getattr(signal, name) for name in _ENDING_SIGNALS]
        self._running: dict[int, tuple[int, BaseProcess, IO[bytes]]] = {}

    def __enter__(self) -> Self:
        self._handlers = {
            number: signal.signal(number, signal.default_int_handler)
            for number in self._signals
            if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT
        }
        return self

    def __exit__(self, *exception: object) -> None:
        for number in self._handlers:
            signal.signal(number, signal.SIG_IGN)
        for _, warden, _ in self._running.values():
            warden.terminate()
        for _, warden, result in self._running.values():
            warden.join()
            result.close()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def run(self, jobs: Iterable[Job], limit_s: float | None) -> Iterator[tuple[int, Observed]]:
        """Each job's index and result, as they end."""
        for index, job in enumerate(jobs):
            if len(self._running) >= self._count:
                yield self._next_to_end()
            self._start(index, job, limit_s)
        while self._running:
            yield self._next_to_end()

    def _start(self, index: int, job: Job, limit_s: float | None) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, self._signals)  # until it is on the books
        try:
            # It has no name, so nothing is left of it if this process is killed.
            result = tempfile.TemporaryFile()  # noqa: SIM115
            warden = multiprocessing.get_context("fork").Process(
                target=self._guard, args=(job, result, limit_s, os.getpid())
            )
            warden.start()
            self._running[warden.sentinel] = index, warden, result
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, self._signals)

    def _next_to_end(self) -> tuple[int, Observed]:
        sentinel = wait(list(self._running))[0]
        assert isinstance(sentinel, int)
        index, warden, result = self._running[sentinel]
        warden.join()
        with result:
            observed = _load(result, warden.exitcode)
        del self._running[sentinel]
        return index, observed

    def _guard(self, job: Job, result: IO[bytes], limit_s: float | None, sweep_pid: int) -> None:
        """The warden. The ending signals stay blocked in it, and it looks for them."""
        os.setsid()
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        reader, writer = os.pipe()
        folder = tempfile.mkdtemp(prefix="backlit-")
        runner = multiprocessing.get_context("fork").Process(
            target=self._work, args=(job, result, folder, reader, writer)
        )
        output, start_s, overran = _Output(reader, self._error_texts), time.monotonic(), False
        runner.start()
        os.close(writer)
        try:
            while runner.is_alive() and not overran:
                if signal.SIGTERM in signal.sigpending() or os.getppid() != sweep_pid:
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
        observed = _load(result, runner.exitcode)
        if overran and observed.report is None:
            observed.stopped, observed.trouble = True, "it did not end, and had to be killed"
        observed.output, observed.said_error = output.text, output.found
        observed.wall_s = time.monotonic() - start_s
        _store(result, observed)

    def _work(self, job: Job, result: IO[bytes], folder: str, reader: int, writer: int) -> None:
        os.setsid()
        nothing = os.open(os.devnull, os.O_RDONLY)
        for descriptor, stream in ((nothing, 0), (writer, 1), (writer, 2)):
            os.dup2(descriptor, stream)
        for descriptor in (nothing, reader, writer):
            os.close(descriptor)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, self._signals)
        tempfile.tempdir = folder  # what a killed host leaves goes with it
        _store(result, job())


class _Output:
    """The end of what a run prints, and whether any of it held an error text."""

    def __init__(self, reader: int, texts: Sequence[bytes]) -> None:
        os.set_blocking(reader, False)
        self.found = self.ended = False
        self._reader, self._texts, self._tail = reader, texts, b""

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


def _store(result: IO[bytes], observed: Observed) -> None:
    result.seek(0)
    pickle.dump(observed, result)
    result.flush()


def _load(result: IO[bytes], exit_code: int | None) -> Observed:
    try:
        result.seek(0)
        observed: Observed = pickle.load(result)
    except (OSError, EOFError, pickle.UnpicklingError):
        return Observed(trouble=f"Backlit's own process ended early, with code {exit_code}")
    return observed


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
