"""The embedded broker's port.

rumqttd serves MQTT 3.1.1 and 5 on separate ports, and drops the retain flag from what it passes
on. The proxy gives both versions one port, and notes which commands were published as retained.
"""

import asyncio
from collections import Counter
from contextlib import suppress

from backlit.emulator.mqtt.session import MAX_PACKET_BYTES, MqttMessage

MAX_CLIENTS = 200
_MAX_NOTES = 100_000
_CONNECT_TIMEOUT_S = 10
_CONNECT, _PUBLISH = 1, 3
_PROTOCOL_NAME = b"\x00\x04MQTT"
_ID_CHARACTERS = bytes.maketrans(b"/+#$", b"|^~`")
_WRONG_VERSION = b"\x20\x02\x00\x01"  # a CONNACK


def _variable_integer(data: bytes, offset: int) -> tuple[int, int]:
    """The value at `offset`, and the offset after it."""
    value = 0
    for index, byte in enumerate(data[offset : offset + 4]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, offset + index + 1
    raise ValueError("a length is malformed")


async def _read_packet(reader: asyncio.StreamReader) -> tuple[bytes, bytes]:
    """The fixed header and the rest."""
    header = await reader.readexactly(2)
    while header[-1] & 0x80 and len(header) < 5:
        header += await reader.readexactly(1)
    length, _ = _variable_integer(header, 1)
    if length > MAX_PACKET_BYTES:
        raise ValueError("a packet is too long")
    return header, await reader.readexactly(length)


def _with_plain_client_id(body: bytes, version: int) -> bytes:
    """A CONNECT's body without the characters that rumqttd refuses in an id, and then panics on."""
    start = 2 + (sum(_variable_integer(body, 10)) if version == 5 else 10)
    end = start + int.from_bytes(body[start - 2 : start])
    return body[:start] + body[start:end].translate(_ID_CHARACTERS) + body[end:]


class RetainedCommands:
    """The commands that went into the broker as retained, and have not come out of it yet."""

    def __init__(self) -> None:
        self._notes: Counter[int] = Counter()

    def note(self, flags: int, body: bytes, version: int) -> None:
        """Look at a retained PUBLISH. With a topic alias its topic is empty, and stands for any."""
        offset = 2 + int.from_bytes(body[:2])
        topic = body[2:offset].decode()
        if topic and not (topic.startswith("backlit/") and topic.endswith("/command")):
            return
        offset += 2 if flags & 0b110 else 0  # the packet identifier
        if version == 5:
            offset = sum(_variable_integer(body, offset))  # past the properties
        if len(self._notes) >= _MAX_NOTES:
            self._notes.clear()
        self._notes[hash((topic, body[offset:]))] += 1

    def pop(self, message: MqttMessage) -> bool:
        for topic in (message.topic, ""):
            if (key := hash((topic, message.payload))) in self._notes:
                self._notes[key] -= 1
                if not self._notes[key]:
                    del self._notes[key]
                return True
        return False


class Proxy:
    """Relays each client to the broker's loopback port for its version: 4 (3.1.1) or 5."""

    def __init__(self, ports: dict[int, int], retained_commands: RetainedCommands) -> None:
        self.clients: set[asyncio.Task[None]] = set()
        self._ports = ports
        self._retained_commands = retained_commands

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self.clients) >= MAX_CLIENTS:
            writer.close()
            return
        task = asyncio.create_task(self._serve(reader, writer))
        self.clients.add(task)
        task.add_done_callback(self.clients.discard)
        task.add_done_callback(lambda _: writer.transport.abort())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, EOFError, ValueError):
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                header, body = await _read_packet(reader)
                if header[0] >> 4 != _CONNECT:
                    return
                version = int.from_bytes(body[6:7]) if body.startswith(_PROTOCOL_NAME) else 0
                if version not in self._ports:
                    writer.write(_WRONG_VERSION)
                    return
                body = _with_plain_client_id(body, version)
                from_broker, to_broker = await self._connect(self._ports[version])
            to_broker.write(header + body)
            inward = asyncio.create_task(self._relay_packets(reader, to_broker, version))
            try:
                while data := await from_broker.read(2**16):
                    writer.write(data)
                    await writer.drain()
            finally:
                inward.cancel()
                to_broker.transport.abort()

    @staticmethod
    async def _connect(port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        while True:
            try:
                return await asyncio.open_connection("127.0.0.1", port)
            except ConnectionRefusedError:  # it is still starting
                await asyncio.sleep(0.005)

    async def _relay_packets(
        self, reader: asyncio.StreamReader, to_broker: asyncio.StreamWriter, version: int
    ) -> None:
        with suppress(OSError, EOFError, ValueError):
            while True:
                header, body = await _read_packet(reader)
                if header[0] >> 4 == _PUBLISH:
                    if any(body[:2]) and not body[2:3].isascii():
                        break  # a topic that begins so would bring rumqttd down
                    if header[0] & 1:
                        self._retained_commands.note(header[0], body, version)
                to_broker.write(header + body)
                await to_broker.drain()
                await asyncio.sleep(0)  # a flood must not keep the bench from its turn
        with suppress(OSError):
            to_broker.write_eof()
