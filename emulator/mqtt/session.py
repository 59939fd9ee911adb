"""Connections to a broker: paho, driven by the event loop so that nothing waits on the network."""

import asyncio
import os
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from backlit.emulator.mqtt.address import Broker
from backlit.emulator.mqtt.brokers import MAX_PACKET_BYTES

_KEEPALIVE_S = 15
_CONNECT_TIMEOUT_S = 10
_WINDOW = 20
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 2.0


class MqttMessage(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


class _WrongVersionError(ConnectionError):
    """The broker may be one that does not speak this version of MQTT."""


class MqttSession:
    """One connection. What it has not delivered ends with it, so paho's own queues stay short.

    Whatever happens sets `wake`; the owner then looks at `inbox`, `refusals` and `room`.
    """

    def __init__(
        self, broker: Broker, client_id: str, wake: asyncio.Event, *, version_5: bool
    ) -> None:
        self.version_5 = version_5
        self.inbox: deque[MqttMessage] = deque()
        self.unacknowledged: dict[int, MqttMessage] = {}
        self.refusals: deque[tuple[MqttMessage | None, str]] = deque()  # None: a subscription
        self._broker = broker
        self._wake = wake
        self._loop = asyncio.get_running_loop()
        self._window = 0  # until the broker has accepted us
        self._error: OSError | None = None
        self._socket: Any = None
        self._keepalive: asyncio.TimerHandle | None = None
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages = 0
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)

    async def open(self, will: MqttMessage | None) -> None:
        client = self._client
        if will:
            client.will_set(will.topic, will.payload, 1, will.retained)
        await self._connect()
        self._socket = client.socket()
        if self._socket is None:
            raise ConnectionError("the broker closed the connection")
        client.on_connect = self._on_connect
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        client.on_subscribe = self._on_subscribe
        client.on_socket_close = lambda *_: self._fail("the broker closed it, or fell silent")
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._socket, self._read)
        self._tick()
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                while not self._window:
                    await self.wait()
        except TimeoutError:
            raise ConnectionError("the broker does not answer") from None

    async def wait(self) -> None:
        """Wait for `wake`. Raises `OSError` once the connection is over."""
        if not self._error:
            await self._wake.wait()
        self._wake.clear()
        if self._error:
            raise self._error

    @property
    def room(self) -> bool:
        return not self._error and len(self.unacknowledged) < self._window

    def publish(self, message: MqttMessage) -> None:
        info = self._client.publish(message.topic, message.payload, 1, message.retained)
        self.unacknowledged[info.mid] = message
        self._watch_writes()

    def subscribe(self, filters: Iterable[str]) -> None:
        """On MQTT 5, without our own messages, and with the retain flag as it was published."""
        if self.version_5:
            options = SubscribeOptions(noLocal=True, retainAsPublished=True)
            self._client.subscribe([(each, options) for each in filters])
        else:
            self._client.subscribe([(each, 0) for each in filters])
        self._watch_writes()

    def disconnect(self) -> None:
        """Leave without the will."""
        self._client.disconnect()

    def close(self) -> None:
        sock, self._socket = self._socket, None
        if sock is not None:
            self._client.on_socket_close = None
            self._loop.remove_reader(sock)
            self._loop.remove_writer(sock)
            sock.close()
        if self._keepalive:
            self._keepalive.cancel()

    async def _connect(self) -> None:
        """DNS, TCP and TLS block, so they get a thread: one that cannot hold up the exit."""
        client, broker = self._client, self._broker
        properties = None
        if self.version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = MAX_PACKET_BYTES
        outcome: asyncio.Future[Exception | None] = self._loop.create_future()

        def finish(error: Exception | None) -> None:
            if not outcome.cancelled():
                outcome.set_result(error)

        def connect() -> None:
            failure = None
            try:
                client.connect(broker.host, broker.port, _KEEPALIVE_S, properties=properties)
            except Exception as error:
                failure = error
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(finish, failure)

        threading.Thread(target=connect, name="backlit-mqtt-connect", daemon=True).start()
        if error := await outcome:
            raise ConnectionError(_reason(error))

    def _fail(self, reason: str, *, may_be_version: bool = True) -> None:
        kind = _WrongVersionError if may_be_version and not self._window else ConnectionError
        self._error = self._error or kind(reason)
        self.close()
        self._wake.set()

    def _step(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception:  # paho lets all kinds out when a packet is malformed
            self._fail("the peer does not speak MQTT")
        self._watch_writes()

    def _read(self) -> None:
        self._step(self._client.loop_read)
        if isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._loop.call_soon(self._read)

    def _tick(self) -> None:
        self._keepalive = self._loop.call_later(1, self._tick)
        self._step(self._client.loop_misc)

    def _watch_writes(self) -> None:
        if self._socket is None:
            return
        if self._client.want_write():
            self._loop.add_writer(self._socket, self._step, self._client.loop_write)
        else:
            self._loop.remove_writer(self._socket)

    def _on_connect(
        self, _: Client, __: Any, ___: Any, reason: ReasonCode, properties: Properties | None
    ) -> None:
        if reason.is_failure:
            is_version = reason == "Unsupported protocol version"
            self._fail(f"the broker refused: {str(reason).lower()}", may_be_version=is_version)
        else:
            self._window = min(getattr(properties, "ReceiveMaximum", _WINDOW), _WINDOW)
            self._wake.set()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            self.inbox.append(
                MqttMessage(message.topic, bytes(message.payload), bool(message.retain))
            )
            self._wake.set()

    def _on_publish(self, _: Client, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        message = self.unacknowledged.pop(mid, None)
        if message and reason.is_failure:
            self.refusals.append((message, str(reason).lower()))
        self._wake.set()

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any
    ) -> None:
        self.refusals.extend((None, str(each).lower()) for each in reasons if each.is_failure)
        self._wake.set()


def _reason(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"the TLS handshake failed: {error.reason}"
    return str(getattr(error, "strerror", None) or error).lower()


async def stay_connected(
    broker: Broker,
    work: Callable[[MqttSession], Awaitable[None]],
    on_outage: Callable[[str], None],
    *,
    wake: asyncio.Event,
    will: MqttMessage | None = None,
    versions: tuple[int, ...] = (4,),
) -> None:
    """Run `work` on one connection after another, until it returns. It tries each of `versions`."""
    client_id = f"backlit{os.urandom(8).hex()}"  # the 23 characters that every broker must take
    retry_s, left = _FIRST_RETRY_S, versions
    while True:
        session = MqttSession(broker, client_id, wake, version_5=left[0] == 5)
        start_s = time.monotonic()
        try:
            await session.open(will)
            await work(session)
            session.disconnect()
            return
        except OSError as error:
            if left[1:] and isinstance(error, _WrongVersionError):
                left = left[1:]
                continue
            on_outage(str(error))
        finally:
            session.close()
        if time.monotonic() - start_s > _LONGEST_RETRY_S:
            retry_s = _FIRST_RETRY_S
        await asyncio.sleep(retry_s)
        retry_s, left = min(2 * retry_s, _LONGEST_RETRY_S), versions
