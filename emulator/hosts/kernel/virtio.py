"""A virtio-i2c device behind vhost-user, as arch/um/drivers/virtio_uml.c speaks it."""

import mmap
import os
import socket
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from backlit.emulator.bench.ops import Message

DEVICE_ID = 0x22

_HEADER = struct.Struct("<III")  # request, flags, size of the payload
_U64 = struct.Struct("<Q")
_U16 = struct.Struct("<H")
_DESCRIPTOR = struct.Struct("<QIHH")  # address, length, flags, next
_VERSION, _IS_REPLY, _NEEDS_REPLY = 1, 4, 8
_GET_FEATURES, _SET_MEM_TABLE, _SET_VRING_NUM, _SET_VRING_ADDR = 1, 5, 8, 9
_GET_PROTOCOL_FEATURES, _SET_BACKEND_REQ_FD, _VRING_KICK = 15, 21, 35
_VRING_CALL = 4
_OFFERED = {
    # Zero-length requests, protocol features, virtio 1.
    _GET_FEATURES: 1 << 0 | 1 << 30 | 1 << 32,
    # Acknowledged requests, a channel back, configuration, kicks and calls as messages.
    _GET_PROTOCOL_FEATURES: 1 << 3 | 1 << 5 | 1 << 9 | 1 << 14,
}
_HAS_NEXT = 1
_I2C_READ = 2

Transfer = Callable[[Sequence[Message]], list[bytes] | None]


class _Request(NamedTuple):
    head: int
    message: Message
    data_at: int
    status_at: int


def receive(connection: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (part := connection.recv(size - len(data))):
            raise EOFError
        data += part
    return data


class VirtioI2c:
    """A kick is acknowledged only once the guest has taken its interrupt, so runs repeat exactly.

    `watch` is given the channel back and what to call when that can be read.
    """

    def __init__(
        self,
        connection: socket.socket,
        transfer: Transfer,
        watch: Callable[[socket.socket, Callable[[], None]], None],
    ) -> None:
        self._connection = connection
        self._transfer = transfer
        self._watch = watch
        self._size = self._taken = 0

    def serve(self) -> None:
        """Handle one request."""
        header, descriptors, _, _ = socket.recv_fds(self._connection, _HEADER.size, 2)
        try:
            header += receive(self._connection, _HEADER.size - len(header))
            request, flags, size = _HEADER.unpack(header)
            payload = receive(self._connection, size)
            if request == _VRING_KICK:
                self._run_queue()
                self._back.sendall(
                    _HEADER.pack(_VRING_CALL, _VERSION | _NEEDS_REPLY, _U64.size) + _U64.pack(0)
                )
                return
            self._set_up(request, payload, descriptors)
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
        if request in _OFFERED or flags & _NEEDS_REPLY:
            self._reply(request, _OFFERED.get(request, 0))

    def _reply(self, request: int, value: int) -> None:
        header = _HEADER.pack(request, _VERSION | _IS_REPLY, _U64.size)
        self._connection.sendall(header + _U64.pack(value))

    def _set_up(self, request: int, payload: bytes, descriptors: list[int]) -> None:
        if request == _SET_MEM_TABLE:
            address, size, _, offset = struct.unpack_from("<4Q", payload, 8)
            self._memory = mmap.mmap(descriptors[0], offset + size)
            self._shift = offset - address
        elif request == _SET_VRING_NUM:
            self._size, self._taken = struct.unpack("<II", payload)[1], 0
        elif request == _SET_VRING_ADDR:
            addresses = struct.unpack_from("<3Q", payload, 8)
            self._table, self._used, self._available = (at + self._shift for at in addresses)
        elif request == _SET_BACKEND_REQ_FD:
            self._back = socket.socket(fileno=os.dup(descriptors[0]))
            self._watch(self._back, self._interrupt_taken)

    def _interrupt_taken(self) -> None:
        receive(self._back, _HEADER.size + _U64.size)
        self._reply(_VRING_KICK, 0)

    def _request(self, slot: int) -> _Request:
        memory, flags = self._memory, _HAS_NEXT
        buffers: list[tuple[int, int]] = []
        head = index = _U16.unpack_from(memory, self._available + 4 + 2 * (slot % self._size))[0]
        while flags & _HAS_NEXT and len(buffers) < 3:
            address, length, flags, index = _DESCRIPTOR.unpack_from(
                memory, self._table + _DESCRIPTOR.size * index
            )
            buffers.append((address + self._shift, length))
        shifted_address, i2c_flags = struct.unpack_from("<H2xI", memory, buffers[0][0])
        data_at, length = buffers[1] if len(buffers) == 3 else (0, 0)
        payload = length if i2c_flags & _I2C_READ else memory[data_at : data_at + length]
        return _Request(head, (shifted_address >> 1, payload), data_at, buffers[-1][0])

    def _run_queue(self) -> None:
        """The driver kicks once for each transfer, so all that is queued is one transfer."""
        memory = self._memory
        count = (_U16.unpack_from(memory, self._available + 2)[0] - self._taken) & 0xFFFF
        requests = [self._request(self._taken + n) for n in range(count)]
        results = self._transfer([each.message for each in requests]) if requests else []
        reads = iter(results or ())
        for request in requests:
            data = next(reads, b"") if isinstance(request.message[1], int) else b""
            memory[request.data_at : request.data_at + len(data)] = data
            memory[request.status_at] = int(results is None)
            entry_at = self._used + 4 + 8 * (self._taken % self._size)
            struct.pack_into("<II", memory, entry_at, request.head, len(data) + 1)
            self._taken = (self._taken + 1) & 0xFFFF
        _U16.pack_into(memory, self._used + 2, self._taken)
