"""The host's side of building: its tools, the cache folder and locks on it."""

import fcntl
import hashlib
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from backlit.emulator.hosts.cache import cache_home

GUEST_FILES = Path(__file__).with_name("guest")
Say = Callable[[str], None]

_DEBIAN_PACKAGES = {"gcc": "build-essential", "make": "build-essential", "xz": "xz-utils"}


class BuildError(ValueError):
    """A kernel, module or device tree did not build. `output` is what the tools printed."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output
        if output:
            self.add_note(output)


def say(text: str) -> None:
    print(f"backlit: {text}", file=sys.stderr, flush=True)


def require(*tools: str) -> None:
    if sys.platform != "linux" or platform.machine() != "x86_64":
        raise OSError("User-Mode Linux needs an x86-64 Linux host")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        packages = dict.fromkeys(_DEBIAN_PACKAGES.get(tool, tool) for tool in missing)
        raise OSError(
            f"not installed: {', '.join(missing)}; on Debian or Ubuntu, run: "
            f"sudo apt install {' '.join(packages)}"
        )


def cache_folder() -> Path:
    folder = cache_home()
    check_path_for_make(folder, "set BACKLIT_CACHE to another folder")
    return folder / "kernels"


def check_path_for_make(path: Path, remedy: str) -> None:
    if found := re.search(r"[\s:#$%;&|()<>'\"\\*?]", str(path)):
        raise ValueError(f"{path}: Linux cannot be built in a path with {found[0]!r}; {remedy}")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] = lambda: None) -> Iterator[int]:
    """Hold a lock among processes. Yields its descriptor, which a child can hold as well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            on_wait()
            fcntl.flock(file, fcntl.LOCK_EX)
        yield file.fileno()


def kill_group(process: "subprocess.Popen[bytes]") -> None:
    """End a child that leads a process group, and all that it started."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def run_tool(
    command: Sequence[str | Path],
    failure: str,
    *,
    on_line: Callable[[str], None] = lambda line: None,
    lock: int | None = None,
) -> str:
    """Run a build tool and return what it printed, or raise `BuildError(failure)`.

    The tool shares `lock`, so that one which outlives us keeps the next build out of its folder.
    """
    # ARCH, CROSS_COMPILE, MAKEFLAGS and the like are meant for the user's own builds.
    environment = {name: os.environ[name] for name in ("PATH", "TMPDIR") if name in os.environ}
    lines = []
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        env=environment, process_group=0, pass_fds=() if lock is None else (lock,),
    ) as process:  # fmt: skip
        try:
            for line in process.stdout or ():
                lines.append(line.decode(errors="replace"))
                on_line(lines[-1])
            process.wait()
        finally:
            kill_group(process)
    if process.returncode:
        raise BuildError(failure, "".join(lines))
    return "".join(lines)
