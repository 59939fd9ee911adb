"""Ends a command that runs until it is told to stop."""

import asyncio
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_SIGNAL_POLL_S = 0.2


def _stop_signals() -> list[signal.Signals]:
    """Ctrl-C, SIGTERM, and SIGHUP unless under `nohup`."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    return numbers


@contextmanager
def left_on_signals() -> Iterator[None]:
    """Leave the block in good order on a signal that comes before `stop_on_signals` takes over."""
    before = {each: signal.signal(each, signal.default_int_handler) for each in _stop_signals()}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def stop_on_signals(stop: asyncio.Event, at_once: Callable[[], None] = lambda: None) -> None:
    """Set `stop` on a signal to stop. `at_once` is called even while the loop is busy."""
    loop, numbers = asyncio.get_running_loop(), _stop_signals()

    def stay_awake() -> None:
        loop.call_later(_SIGNAL_POLL_S, stay_awake)

    def handle(*_: object) -> None:
        at_once()
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(stop.set)

    try:
        for number in numbers:
            loop.add_signal_handler(number, stop.set)  # so that the signal wakes the loop
    except NotImplementedError:  # Windows, where a signal does not wake the loop either
        stay_awake()
    for number in numbers:
        signal.signal(number, handle)
