"""The embedded broker's port. It relays each client to the broker's private loopback port.

The port outlives a restart of the broker, and the proxy can check the daemon's token. Each
direction runs to its own end, so a client that publishes and leaves at once loses nothing.
"""

import asyncio
import hmac
import socket
from collections import Counter
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress

from backlit.emulator.mqtt.brokers import MAX_PACKET_BYTES
from backlit.emulator.mqtt.rumqttd import Translator
from backlit.emulator.mqtt.session import MqttMessage
from backlit.emulator.transport.access import LOOPBACK
from backlit.emulator.transport.tcp import connections, readable
from backlit.protocols import mqtt as wire
from backlit.protocols.mqtt import Connect, Fields, Publish

MAX_CLIENTS = 200
_MAX_PERMITS = 100_000
_MAX_ALIAS_BYTES = 2**20  # of one connection's topics
_READ_BYTES = 2**14
_CONNECT_TIMEOUT_S = 10
_CLOSE_TIMEOUT_S = 10
_RETRY_S = 0.01
_WRONG_VERSION = wire.packet(wire.CONNACK << 4, b"\0\1")


class Permits:
    """The commands that came in with the token, and have not come out of the broker yet."""

    def __init__(self, token: str) -> None:
        self.token = token.encode()
        self._counts: Counter[int] = Counter()

    def add(self, message: Publish) -> None:
        if message.topic.endswith((b"/command", b"/call")):
            if len(self._counts) >= _MAX_PERMITS:
                del self._counts[next(iter(self._counts))]
            self._counts[hash((message.topic, message.payload))] += 1

    def take(self, message: MqttMessage) -> bool:
        key = hash((message.topic.encode(), message.payload))
        count = self._counts.pop(key, 0)
        if count > 1:
            self._counts[key] = count - 1
        return count > 0


async def _packets(sock: socket.socket, max_bytes: int) -> AsyncIterator[tuple[int, bytes]]:
    buffer = bytearray()
    while True:
        while found := wire.take_packet(buffer, max_bytes):
            yield found
        await readable(sock)
        with suppress(BlockingIOError):
            if not (data := sock.recv(_READ_BYTES)):
                return
            buffer += data


async def connect_to(port: int) -> socket.socket:
    """A connection to the broker, which may still be starting."""
    while True:
        sock = socket.socket()
        try:
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().sock_connect(sock, (LOOPBACK, port))
        except BaseException as error:
            sock.close()
            if not isinstance(error, ConnectionRefusedError):
                raise
            await asyncio.sleep(_RETRY_S)
        else:
            return sock


class _Relay:
    """One client, once it has sent CONNECT."""

    def __init__(
        self, version: int, translator: Translator | None, permits: Permits | None
    ) -> None:
        self._version, self._translator, self._permits = version, translator, permits
        self._loop = asyncio.get_running_loop()
        self._aliases: dict[bytes, bytes] = {}
        self._alias_bytes = 0

    async def inward(
        self, packets: AsyncIterator[tuple[int, bytes]], broker: socket.socket
    ) -> None:
        with suppress(OSError, ValueError):
            async for first, body in packets:
                data = self._for_broker(first, body)
                if not data:
                    break
                await self._loop.sock_sendall(broker, data)
                if first >> 4 == wire.DISCONNECT and self._translator:
                    return  # rumqttd closes it; if we did too, it could end the next client instead
        with suppress(OSError):
            broker.shutdown(socket.SHUT_WR)

    async def outward(self, broker: socket.socket, client: socket.socket) -> None:
        convert = self._translator.to_client if self._translator else wire.packet
        with suppress(OSError, ValueError):
            async for first, body in _packets(broker, 2 * MAX_PACKET_BYTES):
                with suppress(OSError):  # the broker may still be reading what the client sent
                    await self._loop.sock_sendall(client, convert(first, body))

    def _for_broker(self, first: int, body: bytes) -> bytes:
        translator = self._translator
        if first >> 4 == wire.PUBLISH and (translator or self._permits):
            message = self._resolved(Publish.parse(first, body, self._version))
            if self._permits:
                self._permits.add(message)
            if translator:
                return translator.publish(message)
        return translator.to_broker(first, body) if translator else wire.packet(first, body)

    def _resolved(self, message: Publish) -> Publish:
        """The message with the topic that its alias stands for."""
        alias = dict(Fields(message.properties).each_property()).get(wire.TOPIC_ALIAS)
        if alias and message.topic:
            self._alias_bytes += len(message.topic) - len(self._aliases.get(alias, b""))
            if self._alias_bytes > _MAX_ALIAS_BYTES:
                raise ValueError("the aliases' topics are too long")
            self._aliases[alias] = message.topic
        return message._replace(topic=self._aliases.get(alias, b"")) if alias else message


class Proxy:
    """`ports` has the broker's port for each version of MQTT. `translates` is for rumqttd."""

    def __init__(self, ports: Mapping[int, int], translates: bool, permits: Permits | None) -> None:
        self.clients: set[asyncio.Task[None]] = set()
        self._ports, self._translates, self._permits = ports, translates, permits

    async def accept_forever(self, listener: socket.socket) -> None:
        async for client in connections(listener):
            if len(self.clients) >= MAX_CLIENTS:
                client.close()
                continue
            task = asyncio.create_task(self._serve(client))
            self.clients.add(task)
            task.add_done_callback(self.clients.discard)

    async def _serve(self, client: socket.socket) -> None:
        loop, packets = asyncio.get_running_loop(), _packets(client, MAX_PACKET_BYTES)
        with client, suppress(OSError, ValueError, StopAsyncIteration):
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                first, body = await anext(packets)
                try:
                    asked = Connect.parse(first, body)
                except wire.VersionError:
                    await loop.sock_sendall(client, _WRONG_VERSION)
                    return
                translator = Translator(asked) if self._translates else None
                broker = await connect_to(self._ports[asked.version])
            with broker:
                greeting = translator.connect if translator else wire.packet(first, body)
                await loop.sock_sendall(broker, greeting)
                permits = self._permits
                if permits and not hmac.compare_digest(asked.password, permits.token):
                    permits = None
                relay = _Relay(asked.version, translator, permits)
                inward = asyncio.create_task(relay.inward(packets, broker))
                outward = asyncio.create_task(relay.outward(broker, client))
                try:
                    await asyncio.wait([inward, outward], return_when=asyncio.FIRST_COMPLETED)
                    await asyncio.wait([outward], timeout=_CLOSE_TIMEOUT_S)
                finally:
                    inward.cancel()
                    outward.cancel()
                    await asyncio.wait([inward, outward])
