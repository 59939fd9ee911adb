"""The parts of MQTT 3.1, 3.1.1 and 5 packets that the embedded broker's proxy reads and writes.

A packet is its first byte and its body. Whatever is malformed raises `ValueError`.
"""

from collections.abc import Iterator
from typing import NamedTuple

__all__: list[str] = []

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = range(1, 8)
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(8, 15)
SUBSCRIPTION_ID, WILL_DELAY, TOPIC_ALIAS = 0x0B, 0x18, 0x23
CLEAN_START, WILL, WILL_RETAIN, PASSWORD, USERNAME = 0x02, 0x04, 0x20, 0x40, 0x80

_VERSIONS = {(b"MQIsdp", 3): 4, (b"MQTT", 4): 4, (b"MQTT", 5): 5}  # 3.1 has 3.1.1's packets
_PROPERTY_BYTES = {0x01: 1, 0x02: 4, WILL_DELAY: 4, TOPIC_ALIAS: 2}
_PROPERTY_TEXTS = {0x03: 1, 0x08: 1, 0x26: 2}
_CORRELATION_DATA = 0x09


class Fields:
    """Reads a body from its start."""

    def __init__(self, data: bytes, version: int = 5) -> None:
        self._data, self._at, self._version = data, 0, version

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise ValueError("a packet ends too early")
        self._at += count
        return self._data[self._at - count : self._at]

    def rest(self) -> bytes:
        return self.take(self.left)

    def byte(self) -> int:
        return self.take(1)[0]

    def length(self) -> int:
        value = 0
        for shift in (0, 7, 14, 21):
            byte = self.byte()
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ValueError("a length has over four bytes")

    def string(self) -> bytes:
        return self.take(int.from_bytes(self.take(2)))

    def properties(self) -> bytes:
        """They exist only in MQTT 5."""
        return self.take(self.length()) if self._version == 5 else b""

    def each_property(self) -> Iterator[tuple[int, bytes]]:
        """The identifier and the whole bytes of each property of a message or a subscription."""
        while self.left:
            start, kind = self._at, self.byte()
            if kind in _PROPERTY_BYTES:
                self.take(_PROPERTY_BYTES[kind])
            elif kind in _PROPERTY_TEXTS:
                for _ in range(_PROPERTY_TEXTS[kind]):
                    self.string().decode()
            elif kind == _CORRELATION_DATA:
                self.string()
            elif kind != SUBSCRIPTION_ID or not self.length():
                raise ValueError("a property is out of place")
            yield kind, self._data[start : self._at]


def length(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + length(value >> 7)


def string(data: bytes) -> bytes:
    if len(data) > 0xFFFF:
        raise ValueError("a string is too long")
    return len(data).to_bytes(2) + data


def properties(data: bytes, version: int = 5) -> bytes:
    return length(len(data)) + data if version == 5 else b""


def packet(first: int, body: bytes) -> bytes:
    return bytes([first]) + length(len(body)) + body


def take_packet(buffer: bytearray, max_bytes: int) -> tuple[int, bytes] | None:
    """Remove the first packet from `buffer`, if it is whole."""
    head = bytes(buffer[1:5])
    if len(head) < 4 and all(byte & 0x80 for byte in head):
        return None
    fields = Fields(head)
    size = fields.length()
    if size > max_bytes:
        raise ValueError("a packet is too long")
    start = 1 + len(head) - fields.left
    if len(buffer) < start + size:
        return None
    first, body = buffer[0], bytes(buffer[start : start + size])
    del buffer[: start + size]
    return first, body


class Publish(NamedTuple):
    """`flags` are DUP, QoS and RETAIN. With QoS 0, `packet_id` is empty."""

    flags: int
    topic: bytes
    packet_id: bytes
    properties: bytes
    payload: bytes

    @classmethod
    def parse(cls, first: int, body: bytes, version: int) -> "Publish":
        fields = Fields(body, version)
        topic, packet_id = fields.string(), fields.take(2 if first & 0b110 else 0)
        if first & 0b110 == 0b110 or packet_id == b"\0\0":
            raise ValueError("a message has no such QoS or packet identifier")
        return cls(first & 0x0F, topic, packet_id, fields.properties(), fields.rest())

    def build(self, version: int) -> bytes:
        head = string(self.topic) + self.packet_id + properties(self.properties, version)
        return packet(PUBLISH << 4 | self.flags, head + self.payload)


class VersionError(ValueError):
    """A client asks for a version of MQTT that does not exist."""


class Connect(NamedTuple):
    """`version` is 4 or 5."""

    version: int
    flags: int
    keep_alive_s: int
    client_id: bytes
    will: Publish | None
    password: bytes

    @classmethod
    def parse(cls, first: int, body: bytes) -> "Connect":
        if first != CONNECT << 4:
            raise ValueError("the first packet must be CONNECT")
        fields = Fields(body)
        version = _VERSIONS.get((fields.string(), fields.byte() & 0x7F))  # a bridge sets bit 7
        if version is None:
            raise VersionError
        fields = Fields(fields.rest(), version)
        flags, keep_alive_s = fields.byte(), int.from_bytes(fields.take(2))
        fields.properties()
        client_id, will = fields.string(), None
        if flags & WILL:
            extras, topic, payload = fields.properties(), fields.string(), fields.string()
            will = Publish(int(bool(flags & WILL_RETAIN)), topic, b"", extras, payload)
        if flags & USERNAME:
            fields.string()
        password = fields.string() if flags & PASSWORD else b""
        return cls(version, flags, keep_alive_s, client_id, will, password)
