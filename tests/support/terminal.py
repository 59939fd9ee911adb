"""A person at a terminal, and programs that run as a user who is not root."""

import os
import select
import subprocess
import time
from contextlib import contextmanager, suppress

from support import need

OTHER_USER = 1  # `daemon`; screen gives `nobody` no rights


class Keyboard:
    """Types into a descriptor, and reads what comes back."""

    def __init__(self, descriptor):
        self.descriptor, self._unread = descriptor, b""

    def type(self, data):
        os.write(self.descriptor, data.encode() if isinstance(data, str) else data)

    def until(self, end):
        """All that comes up to and including `end`."""
        end, deadline = end.encode() if isinstance(end, str) else end, time.monotonic() + 30
        while end not in self._unread:
            left_s = max(deadline - time.monotonic(), 0)
            assert select.select([self.descriptor], [], [], left_s)[0], (end, self._unread)
            self._unread += os.read(self.descriptor, 65536)
        before, _, self._unread = self._unread.partition(end)
        return before + end

    def ask(self, line):
        """The lines that answer a typed one, without its echo and the prompt."""
        self.type(f"{line}\r")
        return self.until("\r\n> ").decode().split("\r\n")[1:-1]


@contextmanager
def opened(path):
    descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY)
    try:
        yield Keyboard(descriptor)
    finally:
        os.close(descriptor)


def not_root(*devices):
    """The arguments of `Popen` for a user whom TIOCEXCL stops. That user is given `devices`."""
    if os.geteuid():
        return {}
    for device in devices:
        os.chown(device, OTHER_USER, OTHER_USER)
    return {"user": OTHER_USER, "group": OTHER_USER, "extra_groups": [], "cwd": "/"}


@contextmanager
def on_a_terminal(command, *, env=(), devices=None):
    """Yields the process and its keyboard. With `devices`, it runs as their owner, not as root."""
    ours, theirs = os.openpty()
    who = {} if devices is None else not_root(os.ttyname(theirs), *devices)
    process = subprocess.Popen(
        [need("setsid"), "--ctty", *map(str, command)], stdin=theirs, stdout=theirs, stderr=theirs,
        env=os.environ | {"TERM": "xterm"} | dict(env), **who,
    )  # fmt: skip
    try:
        yield process, Keyboard(ours)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        process.wait()
        os.close(theirs)
        os.close(ours)
