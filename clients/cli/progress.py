"""Shows how far a long series of runs has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def progress_bar(jobs: int) -> Iterator[Callable[[int, int, int], None]]:
    """Yields `show(done, total, failing)`, which is first called with no run done.

    It is a bar on a terminal, and one line elsewhere. It has no thread, as this process forks.
    """
    with ExitStack() as stack:
        update: Callable[..., None] | None = None

        def show(done: int, total: int, failing: int) -> None:
            nonlocal update
            title = f"backlit: {total} run(s), {min(jobs, total)} at a time"
            if sys.stderr.isatty():
                update = update or _start_bar(stack)
                update(description=title, completed=done, total=total, failing=failing)
            elif not done:
                print(title, file=sys.stderr)

        yield show


def _start_bar(stack: ExitStack) -> Callable[..., None]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TextColumn

    bar = Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(),
        TextColumn("{task.fields[failing]} failing"),
        console=Console(stderr=True), auto_refresh=False, redirect_stdout=False,
        redirect_stderr=False,
    )  # fmt: skip
    task = stack.enter_context(bar).add_task("", failing=0)
    return lambda **fields: bar.update(task, refresh=True, **fields)
