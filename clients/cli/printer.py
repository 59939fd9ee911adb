"""Prints updates from a thread, so that a terminal or a pipe that is full cannot stop a daemon."""

import os
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import Self

from backlit.clients.cli.update_text import line_of
from backlit.clients.feeds import Update

MAX_WAITING = 10_000
_GATHER_S = 0.05
_LAST_LINES_S = 0.2


class Printer:
    """A context manager. Updates wait until `start`."""

    def __init__(self) -> None:
        self._waiting: deque[Update] = deque()
        self._dropped = 0
        self._stop, self._wake = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="backlit-printer", daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(_LAST_LINES_S)

    def start(self) -> None:
        self._thread.start()

    def show(self, update: Update) -> None:
        # Transfers leave half of the room to violations and hints.
        if len(self._waiting) < MAX_WAITING // (2 if update["kind"] == "transfer" else 1):
            self._waiting.append(update)
        else:
            self._dropped += 1
        if not self._wake.is_set():
            self._wake.set()

    def _run(self) -> None:
        reported, is_last = 0, False
        with suppress(OSError):  # nobody reads the output any more
            while not is_last:
                self._wake.wait()
                self._wake.clear()
                is_last = self._stop.wait(_GATHER_S)
                lines = [line_of(self._waiting.popleft()) for _ in range(len(self._waiting))]
                if dropped := self._dropped - reported:
                    lines.append(f"{dropped} line(s) were left out, as they came too fast")
                    reported += dropped
                data = "".join(f"{line}\n" for line in lines).encode(sys.stdout.encoding, "replace")
                while data:  # not through sys.stdout, whose lock the exit would wait for
                    data = data[os.write(sys.stdout.fileno(), data) :]
