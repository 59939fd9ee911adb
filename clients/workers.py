"""Runs tasks side by side, on this machine or through an executor."""

import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import IO, Any, Self, TypeVar

from backlit.clients.reaper import ENDING_SIGNALS, Done, load, reap, run_alone
from backlit.devices.kit.values import integer

_T = TypeVar("_T")

_BUILD_S = 1800  # another machine may have to build a kernel before its first task
_MAX_JOBS = 256


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def job_count(given: object) -> int:
    """The value of `--jobs`, which is one for each core unless it is given."""
    return cores() if given is None else integer("--jobs", given, 1, _MAX_JOBS)


class Workers:
    """A context manager. Inside it, SIGTERM and SIGHUP act as Ctrl-C does.

    It forks `count` tasks at a time, which saves starting Python again. With an `executor`, that
    runs the tasks instead, and they must be picklable.
    """

    def __init__(self, count: int, executor: Executor | None = None) -> None:
        if not hasattr(os, "fork"):
            raise OSError("this needs Linux or macOS; on Windows, run it under WSL")
        self._executor = executor
        self._count = count
        self._running: dict[int, tuple[int, BaseProcess, IO[bytes]]] = {}
        self._submitted: list[Future[Any]] = []

    def __enter__(self) -> Self:
        self._handlers = {
            number: signal.signal(number, signal.default_int_handler)
            for number in ENDING_SIGNALS
            if threading.current_thread() is threading.main_thread()
            and (signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT)
        }
        return self

    def __exit__(self, *exception: object) -> None:
        for number in self._handlers:
            signal.signal(number, signal.SIG_IGN)
        for future in self._submitted:
            future.cancel()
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
        *,
        here: bool = False,
    ) -> Iterator[tuple[int, Done[_T]]]:
        """Each task's index and result, as they end. Its output is searched for `texts`.

        With `here` they stay on this machine, as a task that writes a file must.
        """
        if self._executor is None:
            return self._run_forks(tasks, limit_s, texts)
        if here:  # an executor has threads, so this process must not fork
            return enumerate(run_alone(task, limit_s, texts) for task in tasks)
        return self._run_submitted(tasks, limit_s and limit_s + _BUILD_S, texts)

    def _run_submitted(
        self, tasks: Iterable[Callable[[], _T]], limit_s: float | None, texts: Sequence[str]
    ) -> Iterator[tuple[int, Done[_T]]]:
        assert self._executor
        indices = {}
        for index, task in enumerate(tasks):
            self._submitted.append(self._executor.submit(run_alone, task, limit_s, texts))
            indices[self._submitted[-1]] = index
        for future in as_completed(indices):
            try:
                done = future.result()
            except Exception as error:  # it says nothing about the driver, so it is no outcome
                cause = str(error) or type(error).__name__
                raise OSError(f"the executor did not finish a run: {cause}") from error
            yield indices[future], done

    def _run_forks(
        self, tasks: Iterable[Callable[[], _T]], limit_s: float | None, texts: Sequence[str]
    ) -> Iterator[tuple[int, Done[_T]]]:
        for index, task in enumerate(tasks):
            if len(self._running) >= self._count:
                yield self._next_to_end()
            self._fork(index, (task, limit_s, texts, os.getpid()))
        while self._running:
            yield self._next_to_end()

    def _fork(self, index: int, arguments: tuple[Any, ...]) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)  # until it is listed
        try:
            # It has no name, so nothing is left of it if this process is killed.
            result = tempfile.TemporaryFile()  # noqa: SIM115
            context = multiprocessing.get_context("fork")
            reaper = context.Process(target=reap, args=(result, *arguments))
            reaper.start()
            self._running[reaper.sentinel] = index, reaper, result
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)

    def _next_to_end(self) -> tuple[int, Done[Any]]:
        sentinel = wait(list(self._running))[0]
        assert isinstance(sentinel, int)
        index, reaper, result = self._running[sentinel]
        reaper.join()
        with result:
            done = load(result, reaper.exitcode)
        del self._running[sentinel]
        return index, done
