"""What the host can ask the guest's init to do. guest/init.c is the other end."""

import errno
import os
import struct

from backlit.devices import S
from backlit.emulator.hosts.kernel.machine import Machine
from backlit.emulator.hosts.kernel.packets import Kind

MAX_ARGUMENT_BYTES = 7800
_NOTHING, _READ, _WRITE, _WRITE_AGAIN, _LIST, _LOAD, _UNLOAD, _RUN, _PROBES, _TASKS = range(10)
_EXCHANGE = struct.Struct("<qQq")  # the command, its second argument's length, ns to sleep after
_DIRECTORY_ENTRY = struct.Struct("<16xHB")  # of getdents64: its length, and the file's type
_LINK = 10
_SUSPEND_NS = 5 * S  # as long as the kernel's own pm_test sleeps


class Refused(Exception):
    """A system call failed in the guest. The text is the errno's name, such as `-ENODEV`."""

    def __init__(self, code: int) -> None:
        super().__init__(errno_name(code))


def errno_name(code: int) -> str:
    return f"-{errno.errorcode.get(code, code)}"


class Init:
    """Each method runs the guest until the command has ended, or raises `GuestStopped`."""

    def __init__(self, machine: Machine) -> None:
        self.asleep = False
        self._machine = machine
        self._open_path: str | None = None  # init keeps a file open from one write to the next
        machine.serve()

    def sleep(self, length_ns: int) -> None:
        if self.asleep:
            self._machine.stay_asleep(length_ns)
        else:
            self._do(_NOTHING, sleep_ns=length_ns)

    def read(self, path: str) -> str:
        return self._do(_READ, path)[1].decode(errors="replace")

    def write(self, path: str, text: object, sleep_ns: int = 0) -> None:
        self._do(_WRITE_AGAIN if path == self._open_path else _WRITE, path, str(text), sleep_ns)
        self._open_path = path

    def links(self, folder: str) -> list[str]:
        """The names of the symbolic links in a folder. One that does not exist has none."""
        try:
            _, entries = self._do(_LIST, folder)
        except Refused:
            return []
        names, at = [], 0
        while at < len(entries):
            length, kind = _DIRECTORY_ENTRY.unpack_from(entries, at)
            if kind == _LINK:
                names.append(os.fsdecode(entries[at + _DIRECTORY_ENTRY.size :].split(b"\0", 1)[0]))
            at += length
        return sorted(names)

    def load(self, module: str, parameters: str) -> None:
        self._do(_LOAD, f"/backlit/modules/{module}.ko", parameters)

    def unload(self, module: str) -> None:
        self._do(_UNLOAD, module)

    def run_script(self) -> int:
        """Run /backlit/script, and return its status as a shell gives it."""
        code = os.waitstatus_to_exitcode(self._do(_RUN, "/backlit/script")[0])
        return code if code >= 0 else 128 - code

    def wait_for_probes(self) -> None:
        self._do(_PROBES)

    def list_tasks(self) -> None:
        """They go to the transcript."""
        self._do(_TASKS)

    def suspend(self) -> None:
        """Return while the system sleeps."""
        self._send(_WRITE, "/sys/power/state", "mem")
        packet = self._machine.serve()
        if packet.kind != Kind.ASLEEP:
            raise Refused(-packet.first)
        self.asleep = True

    def resume(self) -> None:
        self.asleep = False
        self._machine.answer()
        self._machine.serve()

    def _send(self, command: int, first: str, second: str, sleep_ns: int = 0) -> None:
        path, text = os.fsencode(first), os.fsencode(second)
        if len(path) + len(text) > MAX_ARGUMENT_BYTES:
            raise ValueError(f"{second[:40]!r}… is over the limit of {MAX_ARGUMENT_BYTES} bytes")
        self._open_path = None
        head = _EXCHANGE.pack(command, len(text), sleep_ns)
        self._machine.answer(0, b"%s%s\0%s\0" % (head, path, text))

    def _do(
        self, command: int, first: str = "", second: str = "", sleep_ns: int = 0
    ) -> tuple[int, bytes]:
        self._send(command, first, second, sleep_ns)
        while (packet := self._machine.serve()).kind == Kind.ASLEEP:  # a script has suspended
            self._machine.stay_asleep(_SUSPEND_NS)
            self._machine.answer()
        if packet.first < 0:
            raise Refused(-packet.first)
        return packet.first, packet.data
