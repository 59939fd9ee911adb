"""The files that the program sees under /dev and /sys, backed by a temporary folder.

Real files give listings, reads and seeks for nothing. Writes never reach them.
"""

import errno
import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path

from backlit.emulator.hosts.linux.calls import TURN, Call, Handler, Outcome, Steps
from backlit.emulator.hosts.linux.descriptors import File, SocketFile
from backlit.emulator.hosts.linux.system import ErrnoError, require

_PAGE_BYTES = 4096
_Store = Callable[[bytes], Steps | None]


class Attribute(File):
    """One sysfs file. Opening it checks the mode, as the kernel does even for root."""

    def __init__(self, path: Path, text: str | None, store: _Store | None) -> None:
        self.can_show, self.can_store = text is not None, store is not None
        self.refresh: Handler = lambda call: self.show()  # before each read
        self._path, self._text, self._store = path, text, store
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes((text or "").encode("latin-1"))
        path.chmod(0o444 * self.can_show | 0o200 * self.can_store)

    def show(self, text: str | None = None) -> None:
        """Change the text, or put it back after the program truncated the file."""
        self._text = text or self._text
        if self._text and self._store:
            with self._path.open("r+") as file:
                file.write(self._text)
                file.truncate()

    def read(self, call: Call, address: int, size: int) -> Outcome:
        return self.refresh(call)

    def write(self, call: Call, address: int, size: int) -> Steps:
        return self.write_vectors(call, [(address, size)])

    def write_vectors(self, call: Call, buffers: list[tuple[int, int]]) -> Steps:
        data = b""
        for address, size in buffers:
            data += call.memory.read(address, min(size, _PAGE_BYTES - len(data)))
        if self._store is None:
            raise ErrnoError(errno.EBADF)
        if data:
            yield TURN
            call.task.end_spin()
            yield from self._store(data.partition(b"\0")[0]) or ()
        return len(data)


class _Removed(File):
    def read(self, call: Call, address: int, size: int) -> None:
        raise ErrnoError(errno.ENODEV)

    write = read


class Tree:
    def __init__(self, root: str) -> None:
        self.root = os.path.realpath(root)
        self.devices: dict[str, tuple[int, Callable[[], SocketFile]]] = {}  # number, and opener
        self.attributes: dict[str, Attribute] = {}
        self._owned = ["/dev/i2c-\\d+", "/dev/i2c", "/dev/gpiochip\\d+"]  # hides the host's own
        self._pattern = re.compile("")
        self.own(
            "/sys/class/pwm",
            "/sys/class/gpio",
            "/sys/class/i2c-dev",
            "/sys/bus/gpio",
            "/sys/bus/i2c",
        )

    def own(self, *paths: str) -> None:
        self._owned += map(re.escape, paths)
        self._pattern = re.compile(f"(?:{'|'.join(self._owned)})(?:/|$)")

    def owns(self, path: str) -> bool:
        return bool(self._pattern.match(path))

    def seen_as(self, real_path: str) -> str:
        """The path by which the program knows a file."""
        return real_path.removeprefix(self.root) or "/"

    def find_open(self, link: str) -> File | None:
        if not link.startswith(self.root):
            return None
        return (
            _Removed() if link.endswith(" (deleted)") else self.attributes.get(self.seen_as(link))
        )

    def add_in(
        self, folder: str, name: str, text: str | None, store: _Store | None = None
    ) -> Attribute:
        path = f"{folder}/{name}"
        attribute = self.attributes[path] = Attribute(Path(self.root + path), text, store)
        return attribute

    def add_file(self, path: str, content: bytes) -> None:
        self.attributes[path] = Attribute(Path(self.root + path), content.decode("latin-1"), None)

    def add_link(self, path: str, target: str) -> None:
        link = Path(self.root + path)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(os.path.relpath(target, os.path.dirname(path)))

    def add_device(
        self, folder: str, major: int, minor: int, opener: Callable[[], SocketFile]
    ) -> None:
        """A character device, named after its folder in sysfs."""
        node, alias = f"/dev/{os.path.basename(folder)}", f"/sys/dev/char/{major}:{minor}"
        self.devices[node] = (os.makedev(major, minor), opener)
        Path(self.root + "/dev").mkdir(exist_ok=True)
        Path(self.root + node).touch(0o600)
        self.add_in(folder, "dev", f"{major}:{minor}\n")
        self.add_link(f"{folder}/subsystem", os.path.dirname(folder).removesuffix("/devices"))
        self.add_link(alias, folder)
        self.own(alias)

    def remove(self, folder: str) -> None:
        shutil.rmtree(self.root + folder)
        for path in [each for each in self.attributes if each.startswith(folder + "/")]:
            del self.attributes[path]


def parse_integer(text: bytes, low: int, high: int) -> int:
    """As the kernel's kstrtou64 and its kin do with base 0: a leading 0 means octal."""
    match = re.fullmatch(rb"([-+]?)(?:0[xX]([0-9a-fA-F]+)|(0[0-7]*)|([1-9][0-9]*))\n?", text)
    if match is None or (match[1] == b"-" and low >= 0):
        raise ErrnoError(errno.EINVAL)
    digits = match[2] or match[3] or match[4]
    value = int(match[1] + digits, 16 if match[2] else 8 if match[3] else 10)
    require(low <= value <= high, errno.ERANGE)
    return value
