"""The key that quits a live view."""

import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def quit_key() -> Iterator[Callable[[], bool]]:
    """Yields a function that tells whether `q` was pressed. Meanwhile, keys are not echoed."""
    if not (os.isatty(0) and _is_in_foreground()):
        yield lambda: False
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.kbhit() and msvcrt.getwch() in "qQ"
    else:
        import termios
        import tty

        def pressed() -> bool:
            with suppress(OSError):  # the terminal has gone
                if _is_in_foreground() and select.select([0], [], [], 0)[0]:
                    return b"q" in os.read(0, 1024).lower()
            return False

        before = termios.tcgetattr(0)
        tty.setcbreak(0, termios.TCSANOW)
        try:
            yield pressed
        finally:
            with suppress(termios.error):
                if _is_in_foreground():
                    termios.tcsetattr(0, termios.TCSAFLUSH, before)


def _is_in_foreground() -> bool:
    """A job in the background is stopped if it touches its terminal."""
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except (OSError, AttributeError):  # it is not our controlling terminal, or this is Windows
        return True
