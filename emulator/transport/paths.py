"""The links and the ready file that a daemon puts on disk, and takes away again.

A lock beside each path tells a live daemon's from a dead one's. Whether a link's target exists does
not: the system hands a dead daemon's pseudo-terminal to the next program that wants one.
"""

import errno
import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_LONGEST_TARGET = 4096


@contextmanager
def _claimed(path: Path) -> Iterator[int]:
    """Hold the lock on `path`. Yields the lock file, in which a dead holder's note remains."""
    import fcntl

    if not path.name or path.is_dir():
        raise OSError(errno.EISDIR, "is a folder", str(path))
    lock_path = path.with_name(f".{path.name}.lock")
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
        start = file.read(_LONGEST_TARGET).strip()
    return not start or (start.startswith(b"{") and (b'"tty"' in start or b'"tcp"' in start))
