"""Shows on a terminal how far a long series of runs has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REFRESH_S = 0.1


@contextmanager
def progress_bar() -> Iterator[Callable[..., None]]:
    """Yields `show(title, done, total, note="")`. Each title gets a bar of its own.

    It has no thread, because this process forks.
    """
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TaskID, TextColumn

    bars = Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), TextColumn("{task.fields[note]}"),
        console=Console(stderr=True), auto_refresh=False, redirect_stdout=False,
        redirect_stderr=False,
    )  # fmt: skip
    tasks: dict[str, TaskID] = {}
    due_s = 0.0

    def show(title: str, done: int, total: int, note: str = "") -> None:
        nonlocal due_s
        if title not in tasks:
            bars.start()
            tasks[title] = bars.add_task(title, total=total, note=note)
        if refresh := done == total or time.monotonic() > due_s:
            due_s = time.monotonic() + _REFRESH_S
        bars.update(tasks[title], completed=done, total=total, note=note, refresh=refresh)

    try:
        yield show
    finally:
        if tasks:
            bars.stop()
