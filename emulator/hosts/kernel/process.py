"""The guest's process on the host: starting it, and ending it with nothing left behind."""

import ctypes
import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

TIME_SOCKET = "time.sock"
_MEMORY_MIB = 64
_PR_SET_CHILD_SUBREAPER, _PR_GET_CHILD_SUBREAPER = 36, 37
_QUERY_PERSONALITY, _ADDR_NO_RANDOMIZE = -1, 0x40000


def _memory_folder(fallback: Path) -> Path:
    """Where the guest's memory is kept. Containers often mount /dev/shm small, or noexec."""
    with suppress(OSError):
        shm = os.statvfs("/dev/shm")
        roomy = shm.f_bavail * shm.f_frsize > 4 * _MEMORY_MIB * 2**20
        if roomy and not shm.f_flag & os.ST_NOEXEC and os.access("/dev/shm", os.W_OK):
            return Path("/dev/shm")
    return fallback


@contextmanager
def _fixed_addresses() -> Iterator[None]:
    """A guest that starts inside this has the same addresses, and so the same log, in every run.

    Some containers forbid that, and the guest then runs all the same.
    """
    personality = ctypes.CDLL(None).personality
    before = personality(_QUERY_PERSONALITY)
    personality(before | _ADDR_NO_RANDOMIZE)
    try:
        yield
    finally:
        personality(before)


@contextmanager
def guest_process(
    linux: Path, folder: Path, options: Sequence[str], bench_fd: int
) -> Iterator["subprocess.Popen[bytes]"]:
    """The guest, in a process group that ends with this block, or with us if we are killed."""
    arguments = [
        f"mem={_MEMORY_MIB}M", "dtb=dtb", "initrd=initrd", "uml_dir=.", "con=null",
        "hostfs=/proc/self/cwd/work", "console=backlit", "ignore_loglevel", "no_console_suspend",
        "norandmaps", "printk.devkmsg=on", "sysctl.kernel.hung_task_timeout_secs=0",
        "softlockup_panic=1",  # only the panic has the stack
        f"time-travel=ext:{TIME_SOCKET}", *options, "--", f"fd={bench_fd}",
    ]  # fmt: skip
    with (folder / "stdout").open("wb") as output, _fixed_addresses():
        guest = subprocess.Popen(
            ["/bin/sh", "-c", 'ulimit -c 0; exec "$@"', "sh", linux, *arguments],
            stdin=subprocess.DEVNULL, stdout=output, stderr=output, cwd=folder, process_group=0,
            env={"HOME": str(folder), "TMPDIR": str(_memory_folder(folder))}, pass_fds=[bench_fd],
        )  # fmt: skip
    members = [guest]
    try:
        # Its input ends if we die. It outlives a panic, which sends SIGTERM to the whole group.
        watchdog = 'trap "" TERM HUP; read _; rm -rf "$1"; kill -KILL 0'
        members.append(subprocess.Popen(
            ["/bin/sh", "-c", watchdog, "sh", folder], stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, process_group=guest.pid,
        ))  # fmt: skip
        yield guest
    finally:
        _end_group(members)


def _end_group(members: "list[subprocess.Popen[bytes]]") -> None:
    """Kill the group, and adopt the guest's helpers for a moment, so that no zombie is left."""
    prctl, before = ctypes.CDLL(None).prctl, ctypes.c_int()
    prctl(_PR_GET_CHILD_SUBREAPER, ctypes.byref(before), 0, 0, 0)
    prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    try:
        with suppress(ProcessLookupError):
            os.killpg(members[0].pid, signal.SIGKILL)
        for member in members:
            member.communicate()
        with suppress(ChildProcessError):
            while True:
                os.waitpid(-members[0].pid, 0)
    finally:
        prctl(_PR_SET_CHILD_SUBREAPER, before, 0, 0, 0)
