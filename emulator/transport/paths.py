"""The links, the ready file and the TTY's record that a daemon puts on disk and removes again.

A lock beside each path tells a live daemon's from a dead one's. Whether a link's target exists does
not: the system hands a dead daemon's pseudo-terminal to the next program that wants one.
"""

import errno
import json
import os
import re
import stat
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_LONGEST_TARGET = 4096
_LOCK_TRIES = 3  # a client that tests the lock holds it for a moment
_LOCK_RETRY_S = 0.01
_READY_VALUES = {
    "tcp": r"tcp://\S+:\d+",
    "http": r"http://\S+:\d+",
    "mqtt": r"mqtts?://\S+:\d+",
    "tty": r"/.+",
    "i2cdriver": r"/.+",
    "firmata": r"/.+|tcp://\S+:\d+",
}


class TtyOwner(NamedTuple):
    """The daemon behind a TTY. `token` admits the TTY's user on TCP while that daemon runs."""

    pid: int
    tcp: str | None
    token: str


def _lock_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


@contextmanager
def _claimed(path: Path) -> Iterator[int]:
    """Hold the lock on `path`. Yields the lock file, in which a dead holder's note remains."""
    import fcntl

    if not path.name or path.is_dir():
        raise OSError(errno.EISDIR, "is a folder", str(path))
    lock_path, tries = _lock_of(path), 0
    while True:
        try:
            lock = os.open(lock_path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        except OSError as error:
            reason = error.strerror if path.parent.is_dir() else "its folder is missing"
            raise OSError(error.errno, f"cannot be made: {reason}", str(path)) from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            if (tries := tries + 1) < _LOCK_TRIES:
                time.sleep(_LOCK_RETRY_S)
                continue
            raise OSError(errno.EBUSY, "is in use by a running daemon", str(path)) from None
        if os.fstat(lock).st_nlink:  # else its last holder removed it just now
            break
        os.close(lock)
    try:
        yield lock
    finally:
        lock_path.unlink(missing_ok=True)
        os.close(lock)


@contextmanager
def linking(path: str | os.PathLike[str]) -> Iterator[Callable[[str], None]]:
    """Clear `path` of a stale link, and yield the function that points it at a target."""
    link = Path(path).expanduser().absolute()
    targets: list[str] = []
    with _claimed(link) as lock:
        if link.is_symlink():
            target = os.readlink(link)
            if link.exists() and os.fsencode(target) != os.read(lock, _LONGEST_TARGET):
                raise OSError(errno.EEXIST, f"is a link to {target}, and not Backlit's", str(link))
            link.unlink()
        elif link.exists():
            raise OSError(errno.EEXIST, "exists and is not a link, so it stays", str(link))

        def point_at(target: str) -> None:
            os.ftruncate(lock, 0)
            os.pwrite(lock, os.fsencode(target), 0)
            link.symlink_to(target)
            targets.append(target)

        try:
            yield point_at
        finally:
            with suppress(OSError):
                if os.readlink(link) in targets:
                    link.unlink()


@contextmanager
def announcing(path: str | os.PathLike[str]) -> Iterator[Callable[[Mapping[str, str]], None]]:
    """Clear `path` of a stale ready file, and yield the function that writes it, atomically."""
    ready = Path(path).expanduser().absolute()
    with ExitStack() as stack:
        with suppress(ImportError):  # Windows has no such locks
            stack.enter_context(_claimed(ready))
        if ready.is_symlink() or (ready.exists() and not _is_ready_file(ready)):
            raise OSError(errno.EEXIST, "exists and is not a ready file, so it stays", str(ready))
        ready.unlink(missing_ok=True)

        def write(urls: Mapping[str, str]) -> None:
            with tempfile.NamedTemporaryFile("w", dir=ready.parent, delete=False) as draft:
                draft.write(json.dumps(urls, indent=2) + "\n")
            os.replace(draft.name, ready)

        try:
            yield write
        finally:
            ready.unlink(missing_ok=True)


def _is_ready_file(path: Path) -> bool:
    """An empty file counts, as `mktemp` makes one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        text = file.read(len(_READY_VALUES) * _LONGEST_TARGET)
    try:
        urls = json.loads(text)
        return bool(urls) and all(re.fullmatch(_READY_VALUES[k], v) for k, v in urls.items())
    except (ValueError, RecursionError, AttributeError, KeyError, TypeError):
        return not text.strip() and len(text) == path.stat().st_size


def _record_of(device: os.stat_result) -> Path:
    """Not under TMPDIR, which may differ between the daemon and a client."""
    return Path(f"/tmp/backlit-tty-{device.st_uid}-{device.st_dev}-{device.st_rdev}")


@contextmanager
def recording(tty: str, owner: TtyOwner) -> Iterator[None]:
    """Let clients find the daemon behind `tty` without opening it, if /tmp can be written."""
    with ExitStack() as stack:
        with suppress(OSError):
            lock = stack.enter_context(_claimed(_record_of(os.stat(tty))))
            found = os.fstat(lock)
            if found.st_uid == os.geteuid() and not found.st_mode & 0o077:
                os.ftruncate(lock, 0)
                os.write(lock, json.dumps(owner).encode())
        yield


def _note(path: Path, uid: int) -> tuple[bytes, bool] | None:
    """What that user's lock on `path` says, and whether it is held. None if there is no lock."""
    try:
        import fcntl

        lock = os.open(_lock_of(path), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    except (ImportError, OSError):
        return None
    try:
        found = os.fstat(lock)
        if found.st_uid != uid or not stat.S_ISREG(found.st_mode):
            return None
        text = os.read(lock, _LONGEST_TARGET)
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return text, True
        return text, False
    finally:
        os.close(lock)


def _dead(tty: str | os.PathLike[str], locked: Path) -> ConnectionError:
    return ConnectionError(
        f"cannot connect to {tty}: that daemon is dead, and its terminal may belong to another "
        f"program now; start 'backlit serve' again, or remove {_lock_of(locked)}"
    )


def refuse_dead(tty: str | os.PathLike[str]) -> None:
    """Raise `ConnectionError` for the link that a killed daemon left behind."""
    path = Path(tty).expanduser()
    if os.path.islink(path):
        note = _note(path, path.lstat().st_uid)
        if note == (os.fsencode(os.readlink(path)), False):
            raise _dead(tty, path)


def owner_of(tty: str | os.PathLike[str]) -> TtyOwner | None:
    """The running daemon behind a TTY, if it is one of this machine's. Refuses a dead one's."""
    refuse_dead(tty)
    path = Path(tty).expanduser()
    try:
        device = path.stat()
    except OSError:
        return None
    text, is_held = _note(_record_of(device), device.st_uid) or (b"", False)
    if text and not is_held and not path.is_symlink():  # a link that is not ours is socat's, say
        raise _dead(tty, _record_of(device))
    return TtyOwner(*json.loads(text)) if text and is_held else None


def is_open_elsewhere(tty: str | os.PathLike[str], owner: TtyOwner) -> bool:
    """Whether a process other than the daemon has the TTY open. Only Linux can tell."""
    device = os.path.realpath(Path(tty).expanduser())
    for folder in Path("/proc").glob("[0-9]*/fd"):
        if folder.parent.name != str(owner.pid):
            with suppress(OSError):
                if any(os.readlink(each) == device for each in folder.iterdir()):
                    return True
    return False
