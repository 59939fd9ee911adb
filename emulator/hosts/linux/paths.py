"""Calls that take a path: those that lead into the tree are answered here."""

import ctypes
import errno
import os
import stat
import struct
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from backlit.emulator.hosts.linux.calls import Call, Handler
from backlit.emulator.hosts.linux.descriptors import Descriptors
from backlit.emulator.hosts.linux.missing import MissingDevices
from backlit.emulator.hosts.linux.sysfs import Tree
from backlit.emulator.hosts.linux.system import MACHINE, ErrnoError, c_int, require, system_call
from backlit.emulator.hosts.linux.tasks import Process, read_link

_AT_FDCWD, _AT_SYMLINK_NOFOLLOW = -100, 0x100
_STATX_BYTES, _STATX_MODE_AT, _STATX_RDEV_AT = 256, 28, 128
_DEVICE_MODE = stat.S_IFCHR | 0o666
_SHARED_FOLDERS = ("/dev", "/sys/class", "/sys/bus")  # the host's, with entries of ours

# The arguments that are paths. One that follows a folder's descriptor is marked with `at`.
_RESHAPING = {
    "mkdir": "0", "mkdirat": "at1", "rmdir": "0", "unlink": "0", "unlinkat": "at1",
    "rename": "0 1", "renameat": "at1 at3", "renameat2": "at1 at3", "link": "0 1",
    "linkat": "at1 at3", "symlink": "1", "symlinkat": "at2", "mknod": "0", "mknodat": "at1",
}  # fmt: skip
_HARMLESS = {
    "chmod": "0", "fchmodat": "at1", "chown": "0", "lchown": "0", "fchownat": "at1",
    "utimensat": "at1", "truncate": "0",
}  # fmt: skip


class _Place(NamedTuple):
    path: str  # as the program knows it
    real: str
    ours: bool  # or else the host's, but reached from a folder of ours


_Action = Callable[..., int | None]  # takes the call, the place, and the arguments after the path


class Paths:
    def __init__(self, tree: Tree, descriptors: Descriptors, missing: MissingDevices) -> None:
        self._tree, self._descriptors, self._missing = tree, descriptors, missing
        self._listings: dict[tuple[Process, int], list[bytes]] = {}

    def handlers(self) -> dict[str, Handler]:
        def plain(action: _Action) -> Handler:
            return partial(self._on_path, action, False)

        def at(action: _Action) -> Handler:
            return partial(self._on_path, action, True)

        creating = os.O_CREAT | os.O_WRONLY | os.O_TRUNC
        return {
            "open": plain(self._open),
            "openat": at(self._open),
            "creat": plain(lambda call, place, *_: self._open(call, place, creating)),
            "openat2": at(self._open_how),
            "stat": plain(lambda call, place, out, *_: self._stat(call, place, out, 0)),
            "lstat": plain(
                lambda call, place, out, *_: self._stat(call, place, out, _AT_SYMLINK_NOFOLLOW)
            ),
            "newfstatat": at(self._stat),
            "statx": at(self._statx),
            "fstat": self._fstat,
            "access": plain(self._access),
            **dict.fromkeys(("faccessat", "faccessat2"), at(self._access)),
            "readlink": plain(self._readlink),
            "readlinkat": at(self._readlink),
            **dict.fromkeys(("getxattr", "lgetxattr"), plain(partial(_if_there, -errno.ENODATA))),
            **dict.fromkeys(("listxattr", "llistxattr"), plain(partial(_if_there, 0))),
            "chdir": self._chdir,
            "fchdir": self._fchdir,
            "getcwd": self._getcwd,
            "getdents64": self._list,
            **{name: partial(self._reshape, paths) for name, paths in _RESHAPING.items()},
            **{
                name: (plain if paths == "0" else at)(self._change_nothing)
                for name, paths in _HARMLESS.items()
            },
        }

    def locate(self, call: Call, folder_fd: int, address: int) -> _Place | None:
        """Where a path leads, unless the kernel would find the same by itself."""
        text, tree = call.memory.string(address) if address else None, self._tree
        if not text:
            return self._device_of(call, folder_fd) if text == "" else None
        call.task.note_look_up(text)
        base = ""
        if not text.startswith("/"):
            if folder_fd != _AT_FDCWD:
                base = call.task.link(folder_fd)
            elif not (base := call.task.process.cwd or ""):
                base = read_link(f"/proc/{call.task.tid}/cwd")
            if not base.startswith("/"):
                return None
        elif "/dev" not in text and "/sys" not in text and "cpuinfo" not in text:
            return None
        path = "/" + os.path.normpath(f"{base and tree.seen_as(base)}/{text}").lstrip("/")
        self._missing.note_look_up(path)
        slash = "/" * text.endswith("/")
        if tree.owns(path):
            return _Place(path, tree.root + path + slash, True)
        if path in _SHARED_FOLDERS:
            for key in [each for each in self._listings if each[0] is call.task.process]:
                del self._listings[key]  # a descriptor that was closed half read may come back
        astray = base == call.task.process.cwd or base.startswith(tree.root)
        climbs_out = ".." in text and any(
            tree.owns(os.path.normpath(text[:index]))
            for index in range(len(text))
            if text.startswith("/..", index)
        )
        return _Place(path, path + slash, False) if astray or climbs_out else None

    def _on_path(self, action: _Action, at: bool, call: Call) -> int | None:
        args = call.args
        place = self.locate(call, c_int(args[0]) if at else _AT_FDCWD, args[at])
        if place is None:
            return None
        try:
            return action(call, place, *args[at + 1 :])
        except OSError as error:
            raise ErrnoError(error.errno or errno.EIO) from None

    def _device_of(self, call: Call, fd: int) -> _Place | None:
        file = self._descriptors.find(call, fd)
        return _Place(file.node, self._tree.root + file.node, True) if file and file.node else None

    def _open_how(self, call: Call, place: _Place, how: int, *_: int) -> int:
        return self._open(call, place, *struct.unpack("<Q", call.memory.read(how, 8)))

    def _open(self, call: Call, place: _Place, flags: int, *_: int) -> int:
        tree, flags = self._tree, flags & 0x7FFFFFFF
        access = flags & os.O_ACCMODE
        require(os.path.lexists(place.real) or not flags & os.O_CREAT, _why_not_created(place))
        if place.ours:
            require(not flags & os.O_CREAT or not flags & os.O_EXCL, errno.EEXIST)
            flags &= ~(os.O_TRUNC | os.O_CREAT)
        if place.path in tree.devices and not flags & os.O_PATH:
            require(not flags & os.O_DIRECTORY and os.path.exists(place.real), errno.ENOTDIR)
            file = tree.devices[place.path][1]()
            file.node = place.path
            file.readable, file.writable = access != os.O_WRONLY, access != os.O_RDONLY
            return self._descriptors.give(call, file, flags)
        attribute = tree.attributes.get(tree.seen_as(os.path.realpath(place.real)))
        if attribute and not flags & os.O_PATH:
            require(attribute.can_show or access == os.O_WRONLY, errno.EACCES)
            require(attribute.can_store or access == os.O_RDONLY, errno.EACCES)
        # The kernel will not pass on an O_PATH descriptor, and a FIFO must not block us.
        fd = os.open(place.real, flags & ~os.O_PATH | os.O_NONBLOCK)
        try:
            os.set_blocking(fd, not flags & os.O_NONBLOCK)
            return call.give(fd, flags & os.O_CLOEXEC)
        finally:
            os.close(fd)

    def _fstat(self, call: Call) -> int | None:
        place = self._device_of(call, call.args[0])
        return self._stat(call, place, call.args[1], 0) if place else None

    def _stat(self, call: Call, place: _Place, out: int, flags: int, *_: int) -> int:
        buffer = ctypes.create_string_buffer(MACHINE.stat_bytes)
        result = system_call("newfstatat", _AT_FDCWD, os.fsencode(place.real), buffer, flags)
        require(result == 0, -result)
        if device := self._tree.devices.get(place.path):
            struct.pack_into("<I", buffer, MACHINE.stat_mode_at, _DEVICE_MODE)
            struct.pack_into("<Q", buffer, MACHINE.stat_rdev_at, device[0])
        call.memory.write(out, buffer.raw)
        return 0

    def _statx(self, call: Call, place: _Place, flags: int, mask: int, out: int, *_: int) -> int:
        buffer = ctypes.create_string_buffer(_STATX_BYTES)
        result = system_call("statx", _AT_FDCWD, os.fsencode(place.real), flags, mask, buffer)
        require(result == 0, -result)
        if device := self._tree.devices.get(place.path):
            struct.pack_into("<H", buffer, _STATX_MODE_AT, _DEVICE_MODE)
            struct.pack_into(
                "<II", buffer, _STATX_RDEV_AT, os.major(device[0]), os.minor(device[0])
            )
        call.memory.write(out, buffer.raw)
        return 0

    @staticmethod
    def _access(call: Call, place: _Place, mode: int, *_: int) -> int:
        os.stat(place.real)
        return 0 if os.access(place.real, mode & 7) else -errno.EACCES

    @staticmethod
    def _readlink(call: Call, place: _Place, out: int, size: int, *_: int) -> int:
        require(c_int(size) > 0)
        target = os.fsencode(os.readlink(place.real))[: c_int(size)]
        call.memory.write(out, target)
        return len(target)

    @staticmethod
    def _change_nothing(call: Call, place: _Place, *_: int) -> int:
        return _if_there(0 if place.ours else -errno.EPERM, call, place)

    def _reshape(self, paths: str, call: Call) -> int | None:
        for word in paths.split():
            index = int(word[-1])
            folder_fd = c_int(call.args[index - 1]) if word.startswith("at") else _AT_FDCWD
            require(not self.locate(call, folder_fd, call.args[index]), errno.EPERM)
        return None

    # The kernel cannot be made to enter a folder other than the one that the program names. So
    # its own idea of the working folder stays put, and relative paths are resolved here.

    def _chdir(self, call: Call) -> int | None:
        place = self.locate(call, _AT_FDCWD, call.args[0])
        if place:
            require(os.path.exists(place.real), errno.ENOENT)
            require(os.path.isdir(place.real), errno.ENOTDIR)
            call.task.process.cwd = self._tree.seen_as(os.path.realpath(place.real))
            return 0
        if call.task.process.cwd and os.path.isdir(call.memory.string(call.args[0]) or ""):
            call.task.process.cwd = None
        return None

    def _fchdir(self, call: Call) -> None:
        link, tree = call.task.link(call.args[0]), self._tree
        if os.path.isdir(link):
            call.task.process.cwd = tree.seen_as(link) if link.startswith(tree.root) else None

    @staticmethod
    def _getcwd(call: Call) -> int | None:
        if not call.task.process.cwd:
            return None
        path = os.fsencode(call.task.process.cwd) + b"\0"
        require(len(path) <= call.args[1], errno.ERANGE)
        call.memory.write(call.args[0], path)
        return len(path)

    def _list(self, call: Call) -> int | None:
        fd, out, size = c_int(call.args[0]), call.args[1], call.args[2] & 0xFFFFFFFF
        folder = call.task.link(fd)
        if folder not in _SHARED_FOLDERS:
            return None
        key = (call.task.process, fd)
        if key not in self._listings:
            self._listings[key] = self._entries(folder)
        entries, data = self._listings[key], b""
        if not entries:
            del self._listings[key]
        require(not entries or len(entries[0]) <= size)
        while entries and len(data) + len(entries[0]) <= size:
            data += entries.pop(0)
        call.memory.write(out, data)
        return len(data)

    def _entries(self, folder: str) -> list[bytes]:
        """As struct linux_dirent64, of unknown type, which makes the reader ask."""
        tree = self._tree
        names = [name for name in os.listdir(folder) if not tree.owns(f"{folder}/{name}")]
        entries = []
        for index, name in enumerate([".", "..", *names, *os.listdir(tree.root + folder)], 1):
            text = os.fsencode(name)
            size = (19 + len(text) + 8) // 8 * 8
            entries.append(struct.pack(f"<QqHx{size - 19}s", index, index, size, text))
        return entries


def _if_there(result: int, call: Call, place: _Place, *_: int) -> int:
    os.lstat(place.real)
    return result


def _why_not_created(place: _Place) -> int:
    return errno.EACCES if os.path.isdir(os.path.dirname(place.real)) else errno.ENOENT
