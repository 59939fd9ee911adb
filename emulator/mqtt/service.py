"""Keeps one bench on one broker."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from backlit.devices import Event
from backlit.emulator.bench.arguments import check_name
from backlit.emulator.bench.calls import Calls
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.mqtt.address import Broker, broker_from
from backlit.emulator.mqtt.commands import obey
from backlit.emulator.mqtt.embedded import embedded_broker
from backlit.emulator.mqtt.home_assistant import Discovery
from backlit.emulator.mqtt.options import MqttOptions
from backlit.emulator.mqtt.outbox import Outbox
from backlit.emulator.mqtt.proxy import RetainedCommands
from backlit.emulator.mqtt.session import MqttMessage, MqttSession, stay_connected

_EMBEDDED_START_S = 10.0
_OWN_BROKER_START_S = 0.25
_SHUTDOWN_TIMEOUT_S = 1.0

_log = logging.getLogger("backlit.mqtt")


class _Publisher:
    def __init__(
        self, bench: Bench, options: MqttOptions, was_retained: Callable[[MqttMessage], bool]
    ) -> None:
        ops = self._ops = local_ops(bench)
        self._options, self._calls = options, Calls(ops)
        self._was_retained = was_retained
        self._root = f"backlit/{ops.name}"
        self._status_topic = f"{self._root}/status"
        self._obeys = options.embedded if options.commands is None else options.commands
        prefix = options.home_assistant_prefix
        self._discovery = Discovery(ops, self._root, prefix) if options.home_assistant else None
        self._wake = asyncio.Event()
        self.outbox = Outbox(ops, self._root, self._discovery, self._wake)
        self.settled = asyncio.Event()  # the first attempt has published the bench, or failed
        self.connected = False
        self._leaving = False
        self._owes_online = False
        self._url = ""
        self._outage: str | None = None
        self._warned: set[str] = set()
        for each in bench.violations:
            self.outbox.post(Event(each.time_ns, "violation", each.device, each.as_dict()))

    async def run(self, broker: Broker) -> None:
        self._url = broker.url
        await stay_connected(
            broker, self._work, self._on_outage, wake=self._wake, will=self._status(b"offline"),
            prefer_version_5=not self._options.embedded,
        )  # fmt: skip

    def leave(self) -> None:
        """Make `run` send what is left, say `offline` and return."""
        self._leaving = True
        self.outbox.flush()

    def _status(self, word: bytes) -> MqttMessage:
        return MqttMessage(self._status_topic, word, retained=True)

    def _on_outage(self, reason: str) -> None:
        if reason != self._outage and not self._leaving:
            _log.warning("MQTT: no connection to %s: %s; retrying", self._url, reason)
        self._outage = reason
        self.settled.set()

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            _log.warning("MQTT: %s", text)

    def _filters(self) -> list[str]:
        filters = [self._status_topic]
        if not self._options.embedded:
            filters.append(f"{self._root}/+/state")
        if self._obeys:
            filters.append(f"{self._root}/+/command")
        if self._discovery:
            filters.append(self._discovery.birth_topic)
        return filters

    async def _work(self, session: MqttSession) -> None:
        if self._outage:
            _log.warning("MQTT: connected to %s", self._url)
        if self._obeys and not (session.version_5 or self._options.embedded):
            self._warn_once("this broker has no MQTT 5, so it hides a live command's retain flag")
        self._outage, self.connected, self._owes_online = None, True, True
        session.subscribe(self._filters())
        self.outbox.start_over()
        try:
            while True:
                while session.inbox:
                    self._receive(session.inbox.popleft())
                while session.refusals:
                    self._on_refusal(*session.refusals.popleft())
                while session.room and (message := self._next_message()):
                    session.publish(message)
                if session.room and self._leaving:
                    break
                if not session.unacknowledged:
                    self.settled.set()
                await session.wait()
            session.publish(self._status(b"offline"))
            while session.unacknowledged:
                await session.wait()
        finally:
            self.connected = False
            self.outbox.put_back(session.unacknowledged.values())

    def _next_message(self) -> MqttMessage | None:
        if self._owes_online:
            self._owes_online = False
            return self._status(b"online")
        return self.outbox.take()

    def _on_refusal(self, message: MqttMessage | None, reason: str) -> None:
        what = "a message" if message else "a subscription"
        self._warn_once(f"the broker refused {what}: {reason}; check its ACL for {self._root}/#")

    def _receive(self, message: MqttMessage) -> None:
        if message.topic == self._status_topic:
            # The will of an earlier run may come late. A stored one is overwritten already.
            self._owes_online |= message.payload == b"offline"
        elif self._discovery and message.topic == self._discovery.birth_topic:
            if message.payload == b"online":
                self.outbox.announce()
        elif message.topic.count("/") == 3:
            _, _, device, leaf = message.topic.split("/")
            try:
                check_name("a device's name", device)
            except ValueError:
                return  # there is no topic to answer on
            if leaf == "state" and message.retained and message.payload:
                self.outbox.clear_if_gone(device)
            elif leaf == "command" and self._obeys:
                self._command(device, message)

    def _command(self, device: str, message: MqttMessage) -> None:
        retained = self._was_retained(message) or message.retained
        if retained and not message.payload:
            return  # someone is deleting a retained command
        answer = obey(self._calls, device, message.payload, retained=retained)
        self.outbox.post(Event(self._ops.now_ns(), "command", device, answer))


@asynccontextmanager
async def publishing(bench: Bench, options: MqttOptions) -> AsyncIterator[str]:
    if options.listen and not options.embedded:
        raise ValueError("--mqtt-listen is for the embedded broker, not for your own")
    retained_commands = RetainedCommands()
    publisher = _Publisher(bench, options, retained_commands.pop)
    async with AsyncExitStack() as stack:
        stack.callback(publisher.outbox.close)
        stack.callback(bench.subscribe(publisher.outbox.on_event))
        if options.embedded:
            broker = await stack.enter_async_context(embedded_broker(options, retained_commands))
        else:
            broker = broker_from(options)
        task = asyncio.create_task(publisher.run(broker))
        try:
            with suppress(TimeoutError):
                timeout_s = _EMBEDDED_START_S if options.embedded else _OWN_BROKER_START_S
                await asyncio.wait_for(publisher.settled.wait(), timeout_s)
            yield broker.url
        finally:
            try:
                if publisher.connected:
                    publisher.leave()
                    await asyncio.wait([task], timeout=_SHUTDOWN_TIMEOUT_S)
            finally:
                task.cancel()
                with suppress(asyncio.CancelledError):
                    await task
