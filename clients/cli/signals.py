"""Ends a command that runs until it is told to stop."""

import asyncio
import signal

_SIGNAL_POLL_S = 0.2


def stop_on_signals(stop: asyncio.Event) -> None:
    """Set `stop` on Ctrl-C, on SIGTERM, and on SIGHUP unless under `nohup`."""
    loop, numbers = asyncio.get_running_loop(), [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)

    def stay_awake() -> None:
        loop.call_later(_SIGNAL_POLL_S, stay_awake)

    try:
        for number in numbers:
            loop.add_signal_handler(number, stop.set)
    except NotImplementedError:  # Windows, where a signal does not wake the loop either
        for number in numbers:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        stay_awake()
