"""One boot of the guest: its sockets, and the loop that serves them."""

import math
import os
import select
import socket
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal, NamedTuple, NoReturn, Self

from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts.affinity import one_core
from backlit.emulator.hosts.kernel.packets import Kind, Packet, reply, take_packet
from backlit.emulator.hosts.kernel.peripherals import OutOfTime, Peripherals
from backlit.emulator.hosts.kernel.process import TIME_SOCKET, guest_process
from backlit.emulator.hosts.kernel.timetravel import TimeServer
from backlit.emulator.hosts.kernel.transcript import Transcript

_POLL_MS = 100
_CHUNK_BYTES = 65536

Cause = Literal["timeout", "hang", "ended"]


class Image(NamedTuple):
    """All that a boot takes."""

    linux: Path
    options: Sequence[str]
    dtb: bytes
    initrd: Sequence[bytes]


class GuestStopped(Exception):
    def __init__(self, cause: Cause) -> None:
        super().__init__(cause)
        self.cause = cause


class Machine:
    """The guest runs only inside `serve`. At other times it waits for `answer`."""

    def __init__(self, image: Image, ops: Ops, transcript: Transcript) -> None:
        self._image = image
        self._transcript = transcript
        self._peripherals = Peripherals(ops)
        self._time = TimeServer(self._peripherals)
        self._received = bytearray()
        self._poll = select.poll()
        self._time_socket: socket.socket | None = None

    def __enter__(self) -> Self:
        image = self._image
        with ExitStack() as stack:
            stack.enter_context(one_core())
            stack.callback(self._peripherals.close)
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="backlit-")))
            (folder / "dtb").write_bytes(image.dtb)
            with (folder / "initrd").open("wb") as file:
                file.writelines(image.initrd)
            (folder / "work").symlink_to(Path.cwd())
            self._listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            handle = os.open(folder, os.O_PATH)  # the folder's path may be too long for an address
            stack.callback(os.close, handle)
            self._listener.bind(f"/proc/self/fd/{handle}/{TIME_SOCKET}")
            self._listener.listen()
            self._socket, theirs = map(stack.enter_context, socket.socketpair())
            self._poll.register(self._listener, select.POLLIN)
            self._poll.register(self._socket, select.POLLIN)
            self._process = stack.enter_context(
                guest_process(image.linux, folder, image.options, theirs.fileno())
            )
            self._folder, self._stack = folder, stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._time_socket or ExitStack():
            self._stack.close()

    def allow(self, timeout_s: float | None) -> None:
        """From now, the guest and the bench have this long on the wall clock."""
        self._peripherals.deadline_s = time.monotonic() + (timeout_s or math.inf)

    def own_output(self) -> str:
        """What the process itself printed. It holds the log if the guest failed to boot."""
        return (self._folder / "stdout").read_text(errors="replace")

    def serve(self) -> Packet:
        """Run the guest until init asks for a command, or the system has gone to sleep."""
        try:
            while True:
                while (packet := self._next_call()) is None:
                    self._receive()
                self._time.now_ns = packet.guest_ns
                result = self._peripherals.call(packet)
                if packet.kind >= Kind.ASLEEP:
                    return packet
                self.answer(*result)
        except OutOfTime:
            self._stop("timeout")
        except EOFError:
            self._stop("ended")

    def answer(self, value: int = 0, data: bytes = b"") -> None:
        self._socket.sendall(reply(value, self._peripherals.lead_ns(self._time.now_ns), data))

    def stay_asleep(self, length_ns: int) -> None:
        try:
            self._peripherals.run_ahead(length_ns)
        except OutOfTime:
            self._stop("timeout")

    def _next_call(self) -> Packet | None:
        """The text before it goes to the transcript."""
        while (packet := take_packet(self._received)) and packet.kind < Kind.START:
            self._transcript.take(Kind(packet.kind), packet.data)
        return packet

    def _receive(self) -> None:
        """Packets come first, since the guest sent them before it asked about the time."""
        self._peripherals.check_deadline()
        ready = dict(self._poll.poll(_POLL_MS))
        if self._socket.fileno() in ready:
            self._received += self._socket.recv(_CHUNK_BYTES)
        elif not ready:
            if self._process.poll() is not None:
                raise EOFError
        elif self._time_socket is None:
            self._time_socket, _ = self._listener.accept()
            self._poll.unregister(self._listener)
            self._poll.register(self._time_socket, select.POLLIN)
        elif self._transcript.hang:
            self._stop("hang")
        else:
            self._time.serve(self._time_socket)

    def _stop(self, cause: Cause) -> NoReturn:
        """Take the text that the guest has left in the socket, and bring the bench to its time."""
        self._socket.shutdown(socket.SHUT_RD)
        while more := self._socket.recv(_CHUNK_BYTES):
            self._received += more
        self._next_call()
        with suppress(OutOfTime):
            self._peripherals.at(self._time.now_ns)
        raise GuestStopped(cause) from None
