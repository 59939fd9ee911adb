"""One boot of the guest: its process, its sockets, and the loop that serves them."""

import ctypes
import os
import select
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from backlit.emulator.hosts.kernel.peripherals import Packet, Peripherals
from backlit.emulator.hosts.kernel.timetravel import MESSAGE, TimeServer
from backlit.emulator.hosts.kernel.virtio import VirtioI2c, receive

I2C_SOCKET = "i2c.sock"
_TIME_SOCKET = "time.sock"
_MEMORY_MIB = 64
_LONGEST_PACKET = 8192
_POLL_MS = 100
_PR_SET_CHILD_SUBREAPER, _PR_GET_CHILD_SUBREAPER = 36, 37

# Takes a kind of text and the text. Returns true to end the guest.
OnText = Callable[[Packet, bytes], bool]


def _memory_folder(fallback: Path) -> Path:
    """Where the guest's memory is kept. Containers often mount /dev/shm small, or noexec."""
    with suppress(OSError):
        shm = os.statvfs("/dev/shm")
        roomy = shm.f_bavail * shm.f_frsize > 4 * _MEMORY_MIB * 2**20
        if roomy and not shm.f_flag & os.ST_NOEXEC and os.access("/dev/shm", os.W_OK):
            return Path("/dev/shm")
    return fallback


@contextmanager
def _process(linux: Path, folder: Path, bench_fd: int) -> Iterator["subprocess.Popen[bytes]"]:
    """The guest, in a process group that ends with this block, or with us if we are killed."""
    arguments = [
        f"mem={_MEMORY_MIB}M", "dtb=dtb", "initrd=initrd", "uml_dir=.", "con=null",
        "hostfs=/proc/self/cwd/work", "console=backlit", "ignore_loglevel", "norandmaps",
        "printk.devkmsg=on", f"time-travel=ext:{_TIME_SOCKET}", f"backlit_fd={bench_fd}",
    ]  # fmt: skip
    with (folder / "stdout").open("wb") as output:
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


class Machine:
    def __init__(self, peripherals: Peripherals, on_text: OnText) -> None:
        self.timed_out = False
        self.own_output = ""  # of the process; it holds the log if the guest failed to boot
        self._peripherals = peripherals
        self._on_text = on_text
        self._time = TimeServer(peripherals)
        self._poll = select.poll()
        self._handlers: dict[int, Callable[[], None]] = {}
        self._stack = ExitStack()
        self._done = False

    def run(self, linux: Path, dtb: bytes, initrd: bytes, timeout_s: float | None) -> None:
        """Boot, and serve the guest until `on_text` ends it, it dies, or the time is up."""
        deadline_s = None if timeout_s is None else time.monotonic() + timeout_s
        with self._stack as stack:
            stack.callback(self._peripherals.close)
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="backlit-")))
            (folder / "dtb").write_bytes(dtb)
            (folder / "initrd").write_bytes(initrd)
            (folder / "work").symlink_to(Path.cwd())
            self._listen(folder, _TIME_SOCKET, self._time_connected)
            self._listen(folder, I2C_SOCKET, self._i2c_connected)
            self._packets, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            self._watch(self._packets, self._packet)
            stack.enter_context(theirs)
            with _process(linux, folder, theirs.fileno()) as guest:
                self._serve(guest, deadline_s)
                self._drain_text()
                self.own_output = (folder / "stdout").read_text(errors="replace")
            self._peripherals.at(self._time.now_ns)

    def _serve(self, guest: "subprocess.Popen[bytes]", deadline_s: float | None) -> None:
        with suppress(EOFError):
            while not self._done:
                if deadline_s is not None and time.monotonic() > deadline_s:
                    self.timed_out = True
                    return
                ready = self._poll.poll(_POLL_MS)
                if not ready and guest.poll() is not None:
                    return
                for descriptor, _ in ready:
                    self._handle(descriptor)

    def _handle(self, descriptor: int) -> None:
        try:
            self._handlers[descriptor]()
        except ConnectionError:
            hung_up = (events & select.POLLHUP for _, events in self._poll.poll(0))
            if any(hung_up):
                raise EOFError from None
            raise  # not the guest's connection, but the daemon's or that of our output

    def _drain_text(self) -> None:
        """Take the text that a dying guest left in the socket."""
        self._packets.shutdown(socket.SHUT_RD)
        while not self._done and (packet := self._packets.recv(_LONGEST_PACKET)):
            if packet[0] < Packet.START:
                self._done = self._on_text(Packet(packet[0]), packet[4:])

    def _watch(self, connection: socket.socket, handler: Callable[[], None]) -> None:
        self._stack.enter_context(connection)
        self._poll.register(connection, select.POLLIN)
        self._handlers[connection.fileno()] = handler

    def _listen(self, folder: Path, name: str, connected: Callable[[socket.socket], None]) -> None:
        listener = socket.socket(socket.AF_UNIX)
        self._watch(listener, lambda: connected(listener.accept()[0]))
        handle = os.open(folder, os.O_PATH)  # the folder's path may be too long for an address
        self._stack.callback(os.close, handle)
        listener.bind(f"/proc/self/fd/{handle}/{name}")
        listener.listen()

    def _time_connected(self, connection: socket.socket) -> None:
        def answer() -> None:
            if reply := self._time.answer(receive(connection, MESSAGE.size)):
                connection.sendall(reply)

        self._watch(connection, answer)

    def _i2c_connected(self, connection: socket.socket) -> None:
        device = VirtioI2c(
            connection,
            lambda sent: self._peripherals.transfer(self._time.now_ns, sent),
            self._watch,
        )
        self._watch(connection, device.serve)

    def _packet(self) -> None:
        packet = self._packets.recv(_LONGEST_PACKET)
        if packet[0] < Packet.START:
            self._done = self._on_text(Packet(packet[0]), packet[4:])
        else:
            self._packets.send(self._peripherals.call(self._time.now_ns, packet))
