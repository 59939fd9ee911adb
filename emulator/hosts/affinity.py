"""Keeps processes that only take turns on one core."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def one_core() -> Iterator[None]:
    """This thread, and each process that it starts meanwhile, stays on the core that it has now.

    On two cores, each turn has to wake an idle one. On a virtual machine that can cost ten times
    as much as the turn itself.
    """
    with ExitStack() as stack:
        if sys.platform == "linux":
            with suppress(OSError, ValueError):  # a sandbox may forbid it
                allowed = os.sched_getaffinity(0)
                os.sched_setaffinity(0, {ctypes.CDLL(None).sched_getcpu()})
                stack.callback(os.sched_setaffinity, 0, allowed)
        yield
