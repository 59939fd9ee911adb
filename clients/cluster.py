"""Sends the runs of a sweep or an audit to a Dask cluster, with the files that they need."""

import io
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from backlit.devices.kit.values import shown
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.text import one_line

__all__ = ["dask_executor"]

MAX_SENT_BYTES = 64 * 2**20
MAX_SENT_FILES = 10_000
_CONNECT_S = 10
_SYSTEM = ("/bin", "/dev", "/etc", "/lib", "/opt", "/proc", "/sbin", "/sys", "/usr")
# A file with one of the first suffixes may include or import those beside it with the second.
_INCLUDES = (
    ({".c", ".cc", ".cpp", ".ino"}, {".h", ".hpp", ".inc"}),
    ({".dts", ".dtso"}, {".dtsi", ".h"}),
    ({".py"}, {".py"}),
)

Files = dict[str, tuple[bytes, int] | None]  # by absolute path, bytes and mode; None is a folder


@contextmanager
def dask_executor(address: str, paths: Iterable[AnyPath] = ()) -> Iterator[Executor]:
    """An executor for `sweep` and `audit` on the Dask scheduler at `address`.

    Each run starts in a copy of the working directory that holds only `paths`.
    """
    files = _read_files(paths)
    with _connect(address) as client:
        yield _DaskExecutor(client, files)


def named_paths(words: Iterable[str]) -> Iterator[Path]:
    """The user's files and folders that a command names, and the files that those may include."""
    system = (*_SYSTEM, sys.prefix, sys.base_prefix)
    for word in words:
        for text in {word, *(part.removeprefix("-I") for part in re.split(r"[\s=;'\"]+", word))}:
            path = Path(os.path.abspath(text))
            if not (os.path.isfile(text) or os.path.isdir(text)):
                continue
            if os.path.isabs(text) and any(map(path.is_relative_to, system)):
                continue
            if path != Path.cwd() and Path.cwd().is_relative_to(path):  # such as "/" or ".."
                continue
            yield path
            for sources, included in _INCLUDES:
                if path.suffix in sources:
                    yield from (each for each in path.parent.iterdir() if each.suffix in included)


def _read_files(paths: Iterable[AnyPath]) -> Files:
    files: Files = {}
    size = 0
    for path in paths:
        if not os.path.exists(path):
            raise ValueError(f"cannot send {shown(str(path))}: there is no such file or folder")
        for each in _walk(Path(os.path.abspath(path))):
            if each.is_dir():
                files[str(each)] = None
            elif each.is_file() and str(each) not in files:
                status = each.stat()
                size += status.st_size
                if size > MAX_SENT_BYTES or len(files) >= MAX_SENT_FILES:
                    raise ValueError(
                        f"--dask sends at most {MAX_SENT_BYTES >> 20} MiB in {MAX_SENT_FILES} "
                        f"files, and {path} takes it over that"
                    )
                files[str(each)] = each.read_bytes(), status.st_mode & 0o777
    return files


def _walk(path: Path) -> Iterator[Path]:
    """The path and all under it, except for hidden files and folders such as `.git`."""
    yield path
    for folder, folders, names in os.walk(path):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(folder, name) for name in folders + names if not name.startswith("."))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--dask needs Dask: pip install 'backlit[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except Exception as error:
        raise OSError(
            f"cannot reach a Dask scheduler at {shown(address)}: {one_line(error)}"
        ) from None
    if not client.nthreads():  # type: ignore[no-untyped-call]
        logging.getLogger(__name__).warning("backlit: waiting for a worker to join %s", address)
    return client


class _DaskExecutor(Executor):
    """For `Workers` only: the function is `run_alone`, and it is told the folder of the copy."""

    def __init__(self, client: Any, files: Files) -> None:
        self._executor: Executor = client.get_executor(pure=False)
        # As a task's result, and not as scattered data, the files outlive a worker that dies.
        self._files = client.submit(pickle.loads, pickle.dumps(files), pure=False)
        self._paths = set(files)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        pickled = io.BytesIO()
        pickler = _Pickler(pickled)
        pickler.sent = self._paths
        pickler.dump(partial(function, *args, **kwargs))
        return self._executor.submit(_run_in_copy, self._files, os.getcwd(), pickled.getvalue())


class _Pickler(pickle.Pickler):
    """Marks the absolute paths of the files that are sent, for `_Unpickler` to move."""

    sent: set[str]

    def persistent_id(self, value: Any) -> bytes | None:
        is_sent = isinstance(value, str | PurePath) and os.path.normpath(value) in self.sent
        return os.fsencode(value) if is_sent else None


class _Unpickler(pickle.Unpickler):
    root: str

    def persistent_load(self, path: bytes) -> str:
        return self.root + os.fsdecode(path)


def _run_in_copy(files: Files, folder: str, pickled: bytes) -> Any:
    """On a worker: put the files under a new root, in the same layout, and run there."""
    with tempfile.TemporaryDirectory(prefix="backlit-", ignore_cleanup_errors=True) as root:
        for name, file in {folder: None, **files}.items():
            path = Path(root + name)
            (path.parent if file else path).mkdir(parents=True, exist_ok=True)
            if file:
                path.write_bytes(file[0])
                path.chmod(file[1])
        unpickler = _Unpickler(io.BytesIO(pickled))
        unpickler.root = root
        done = unpickler.load()(folder=root + folder)
    done.output, done.error = done.output.replace(root, ""), done.error.replace(root, "")
    return done
