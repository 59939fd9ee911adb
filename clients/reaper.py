"""Runs one task in a process of its own, and leaves none of its processes behind.

The reaper is that process's parent. It reads the task's output and adopts its orphans. When the
task ends, overruns or is no longer wanted, the reaper kills whatever is left of it.
"""

import ctypes
import multiprocessing
import os
import pickle
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

from backlit.emulator.text import error_text

_T = TypeVar("_T")

ENDING_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_PR_SET_CHILD_SUBREAPER = 36
_POLL_S = 0.1
_KEPT_BYTES = 4000


@dataclass
class Done(Generic[_T]):
    """How a task ended. `error` says why it has no `value`."""

    value: _T | None = None
    error: str = ""
    overran: bool = False  # it was killed at the time limit
    output: str = ""  # the end of what it printed
    found_text: bool = False  # whether its output held one of the texts
    wall_s: float = 0


def run_alone(
    task: Callable[[], _T], limit_s: float | None, texts: Sequence[str], folder: str | None = None
) -> Done[_T]:
    """Run a task in `folder`, and wait for it. Any thread may call this: it starts a new Python."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import _main; _main()"]
    with tempfile.TemporaryFile() as request, tempfile.TemporaryFile() as result:
        pickle.dump([*map(os.path.abspath, sys.path)], request)
        pickle.dump((task, limit_s, texts, os.getpid()), request)
        request.seek(0)
        with subprocess.Popen(
            command, stdin=request, stdout=result, stderr=subprocess.PIPE, cwd=folder
        ) as reaper:
            try:
                errors = reaper.communicate()[1].decode(errors="replace").splitlines()
            finally:
                reaper.terminate()
                reaper.wait()
        if reaper.returncode:
            raise OSError(f"a worker could not run its task: {(errors or ['it was killed'])[-1]}")
        return load(result, reaper.returncode)


def _main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
    result = os.fdopen(os.dup(1), "r+b")
    os.dup2(2, 1)
    sys.path[:] = pickle.load(sys.stdin.buffer)
    reap(result, *pickle.load(sys.stdin.buffer))


def reap(
    result: IO[bytes],
    task: Callable[[], Any],
    limit_s: float | None,
    texts: Sequence[str],
    parent_pid: int,
) -> None:
    """Be the reaper. `ENDING_SIGNALS` must be blocked; SIGTERM or the parent's death ends it."""
    os.setsid()
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    reader, writer = os.pipe()
    folder = tempfile.mkdtemp(prefix="backlit-")
    runner = multiprocessing.get_context("fork").Process(
        target=_work, args=(task, result, folder, reader, writer)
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
    done = load(result, runner.exitcode)
    if overran and done.value is None:
        done.overran, done.error = True, "it did not end, and had to be killed"
    done.output, done.found_text = output.text, output.found
    done.wall_s = time.monotonic() - start_s
    _store(result, done)


def _work(
    task: Callable[[], Any], result: IO[bytes], folder: str, reader: int, writer: int
) -> None:
    os.setsid()
    nothing = os.open(os.devnull, os.O_RDONLY)
    for descriptor, stream in ((nothing, 0), (writer, 1), (writer, 2)):
        os.dup2(descriptor, stream)
    for descriptor in (nothing, reader, writer):
        os.close(descriptor)
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # the caller may have its own
    for number in set(ENDING_SIGNALS) - {signal.SIGINT}:
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)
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


def load(result: IO[bytes], exit_code: int | None) -> Done[Any]:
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
