"""The scheduler that `time-travel=ext` talks to: include/uapi/linux/um_timetravel.h."""

import socket
import struct
from contextlib import suppress

from backlit.emulator.hosts.kernel.packets import BOOT_DATE_NS
from backlit.emulator.hosts.kernel.peripherals import Peripherals

_MESSAGE = struct.Struct("<IIQ")  # operation, sequence number, time in ns
_ACK, _START, _REQUEST, _WAIT, _GET, _UPDATE, _RUN, _FREE_UNTIL, _GET_TOD = range(9)


class TimeServer:
    """The guest is the only client, so it gets each time that it asks for, and a stride beyond."""

    def __init__(self, peripherals: Peripherals) -> None:
        self.now_ns = 0
        self._peripherals = peripherals
        self._requested_ns = 0

    def serve(self, connection: socket.socket) -> None:
        """Answer one message. `EOFError` means that the guest has gone."""
        try:
            message = connection.recv(_MESSAGE.size, socket.MSG_WAITALL)
        except ConnectionError:
            message = b""
        if len(message) < _MESSAGE.size:
            raise EOFError
        if reply := self._answer(message):
            with suppress(ConnectionError):
                connection.sendall(reply)

    def _answer(self, message: bytes) -> bytes:
        operation, sequence, time_ns = _MESSAGE.unpack(message)
        if operation == _ACK:
            return b""
        if operation == _REQUEST:
            self._requested_ns = time_ns
        elif operation == _UPDATE:
            self.now_ns = time_ns
        told_ns = {_GET: self.now_ns, _GET_TOD: BOOT_DATE_NS + self.now_ns}.get(operation, 0)
        reply = _MESSAGE.pack(_ACK, sequence, told_ns)
        if operation == _WAIT:
            self.now_ns = max(self._requested_ns, self.now_ns)
            if self.now_ns >= 2**63 - 1:
                raise EOFError("the guest went to sleep with nothing to wake it")
            self._peripherals.at(self.now_ns)
            reply += _MESSAGE.pack(_FREE_UNTIL, 0, self.now_ns + self._peripherals.stride_ns)
            reply += _MESSAGE.pack(_RUN, 0, self.now_ns)
        return reply
