"""Starts the command under its reaper, and holds the ends that lead to it."""

import errno
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from backlit.emulator.hosts.linux import reaper
from backlit.emulator.hosts.linux.abi import unavailable
from backlit.emulator.hosts.linux.settings import ProgramSettings
from backlit.emulator.hosts.linux.system import MACHINE
from backlit.emulator.hosts.linux.tasks import read_status

MAX_OUTPUT_BYTES = 4 * 1024 * 1024


class RunningProgram:
    """The running command. `wait_status` is set once its first process has ended."""

    def __init__(
        self, name: str, process: "subprocess.Popen[bytes]", channel: socket.socket
    ) -> None:
        self.channel = channel
        self.output_fd = process.stdout.fileno() if process.stdout else None
        self.wait_status: int | None = None
        self._name = name
        self._reaper_pid = process.pid
        self._output = bytearray()
        message, fds, _, _ = socket.recv_fds(channel, 64, 1, socket.MSG_CMSG_CLOEXEC)
        if not fds:
            raise self._failure(message)
        self.pid, self.listener_fd = int(message.split()[1]), fds[0]
        if self.output_fd is not None:
            os.set_blocking(self.output_fd, False)

    def receive(self) -> None:
        """Take the reaper's next message."""
        message = self.channel.recv(64)
        if not message.startswith(b"ended"):
            raise self._failure(message)
        self.wait_status = int(message.split()[1])

    def collect_output(self) -> bool:
        """Keep the latest of what it has printed. Returns whether there was any."""
        data = b""
        if self.output_fd is not None:
            with suppress(BlockingIOError):
                data = os.read(self.output_fd, MAX_OUTPUT_BYTES // 4)
        self._output += data
        del self._output[:-MAX_OUTPUT_BYTES]
        return bool(data)

    def output(self) -> str:
        self.collect_output()
        return self._output.decode(errors="replace")

    def forward(self, numbers: list[int]) -> None:
        """Pass signals on, but for those that went to the whole group, as Ctrl-C does."""
        status = read_status(self._reaper_pid)
        os.kill(self._reaper_pid, reaper.FORGET_SIGNALS)
        with suppress(ProcessLookupError):
            same_group = os.getpgid(self.pid) == os.getpgrp()
            for number in numbers:
                if not (same_group and status and status.pending >> number - 1 & 1):
                    os.kill(self.pid, number)

    def _failure(self, message: bytes) -> OSError:
        step, _, number = message.partition(b" ")
        if step == b"exec":
            reason = os.strerror(int(number))
            if int(number) == errno.ENOENT and shutil.which(self._name):
                reason = "its interpreter is missing, or its #! line ends in CRLF"
            elif int(number) == errno.ENOENT and "/" not in self._name:
                reason = "command not found"
            return OSError(int(number), reason, self._name)
        if step != b"seccomp":
            return OSError(f"the process that holds {self._name} ended unexpectedly")
        if int(number) == errno.EBUSY:
            return unavailable(
                "cannot work inside another seccomp supervisor, such as 'backlit run' itself",
                "Start it outside",
            )
        return unavailable(
            f"needs seccomp user notification, which was refused ({os.strerror(int(number))})",
            "Use Linux 5.9 or later, and in a container a profile that allows seccomp(2)",
        )


def _inherited_fds() -> Iterator[int]:
    for fd in map(int, os.listdir("/proc/self/fd")):
        with suppress(OSError):
            if fd > 2 and os.get_inheritable(fd):
                yield fd


@contextmanager
def launch(
    words: list[str], settings: ProgramSettings, seccomp_filter: bytes
) -> Iterator[RunningProgram]:
    """On leaving this, every process that the command started is gone."""
    with ExitStack() as stack:
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        stack.enter_context(ours)
        capture = settings.capture
        with theirs:
            arguments = (theirs.fileno(), os.getpid(), MACHINE.numbers["seccomp"])
            process = subprocess.Popen(
                [
                    *(sys.executable, "-I", "-S", reaper.__file__, *map(str, arguments)),
                    *(seccomp_filter.hex(), *words),
                ],
                stdin=subprocess.DEVNULL if capture else None,
                stdout=subprocess.PIPE if capture else None,
                stderr=subprocess.STDOUT if capture else None,
                pass_fds=[theirs.fileno(), *(() if capture else _inherited_fds())],
                start_new_session=capture,
                cwd=settings.cwd,
                env=settings.env,
            )
        stack.enter_context(process)
        try:
            command = RunningProgram(words[0], process, ours)
            stack.callback(os.close, command.listener_fd)
            yield command
        finally:
            process.send_signal(reaper.FINISH)
            process.wait()
