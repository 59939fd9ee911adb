"""A bridge client written from docs/bridge.md, which shares no code with the product."""

import json
import os
import select
import socket
import struct
import zlib

HELLO, BATCH, PART, MORE, CALL = 0x01, 0x02, 0x03, 0x04, 0x05
WRITE_READ, WRITE, DRIVE, PLAY, NOW, ADVANCE, HOLD = 0x10, 0x11, 0x20, 0x24, 0x30, 0x31, 0x33
OK, ERROR, BUSY, LONG = 0x80, 0x81, 0x82, 0x83
READ_0X11 = b"\x36\x01\x00\x11"


def header(type, sequence, length, version=1):
    return b"\xb1\x17" + struct.pack("<BBHH", version, type, sequence, length)


def frame(type, sequence, payload=b"", version=1):
    body = header(type, sequence, len(payload), version) + payload
    return body + struct.pack("<I", zlib.crc32(body))


def item(type, payload=b""):
    return struct.pack("<BI", type, len(payload)) + payload


def ns(length_ns):
    return struct.pack("<Q", length_ns)


class Raw:
    """A plain socket, or the TTY opened with no flush and no set-up."""

    def __init__(self, url):
        self.socket = None
        if url.startswith("tcp://"):
            host, port = url.removeprefix("tcp://").rsplit(":", 1)
            self.socket = socket.create_connection((host, int(port)))
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.fd = self.socket.fileno() if self.socket else os.open(url, os.O_RDWR | os.O_NOCTTY)

    def send(self, data):
        while data:
            data = data[os.write(self.fd, data) :]

    def read(self, count):
        """Short only at the end of the stream."""
        data, poll = b"", select.poll()
        poll.register(self.fd, select.POLLIN)
        while len(data) < count:
            assert poll.poll(30_000), f"the daemon is silent, after {data.hex(' ')!r}"
            if not (more := os.read(self.fd, count - len(data))):
                break
            data += more
        return data

    def reply(self):
        """Type, sequence number and payload."""
        head = self.read(8)
        type, sequence, length = struct.unpack("<BHH", head[3:])
        rest = self.read(length + 4)
        assert head + rest == frame(type, sequence, rest[:-4])
        return type, sequence, rest[:-4]

    def reply_to(self, sequence):
        while (reply := self.reply())[1] != sequence:
            pass
        return reply[0], reply[2]

    def ask(self, type, payload=b"", sequence=0):
        self.send(frame(type, sequence, payload))
        return self.reply_to(sequence)

    def call(self, **request):
        type, payload = self.ask(CALL, json.dumps(request).encode())
        assert type == OK, payload
        return json.loads(payload)

    def now_ns(self):
        return int.from_bytes(self.ask(NOW)[1], "little")

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close() if self.socket else os.close(self.fd)
