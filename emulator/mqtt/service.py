"""Keeps one bench on one broker."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from backlit.devices import Event
from backlit.emulator.bench.arguments import check_name
from backlit.emulator.bench.calls import Calls
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.bench.ops import Hint
from backlit.emulator.mqtt.address import Broker, broker_from
from backlit.emulator.mqtt.commands import answer_call, obey
from backlit.emulator.mqtt.embedded import embedded_broker
from backlit.emulator.mqtt.home_assistant import Discovery
from backlit.emulator.mqtt.options import MqttOptions
from backlit.emulator.mqtt.outbox import Outbox
from backlit.emulator.mqtt.proxy import Permits
from backlit.emulator.mqtt.session import MqttMessage, MqttSession, stay_connected
from backlit.emulator.new_hints import follow_hints

_EMBEDDED_START_S = 10.0
_OWN_BROKER_START_S = 0.25
_SHUTDOWN_TIMEOUT_S = 0.5

_log = logging.getLogger("backlit.mqtt")


class _Publisher:
    """With `permits`, only the commands that came with the token are obeyed."""

    def __init__(self, bench: Bench, options: MqttOptions, permits: Permits | None) -> None:
        ops = self._ops = local_ops(bench)
        self._options, self._calls = options, Calls(ops)
        self._permits = permits
        self._root = f"backlit/{ops.name}"
        self._status_topic = f"{self._root}/status"
        self._claim_topic = f"{self._root}/claim"
        self._identity = os.urandom(8).hex().encode()
        self._owed_claim = b""  # `ask` or `answer`
        self._has_rival = False  # a second daemon with our name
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
            versions=(5,) if self._options.embedded else (5, 4),
        )  # fmt: skip

    def leave(self) -> None:
        """Make `run` send what is left, say `offline` and return."""
        self._leaving = True
        self.outbox.flush()

    def on_hint(self, hint: Hint) -> None:
        data = {"hint": hint["hint"], "message": hint["message"]}
        self.outbox.post(Event(self._ops.now_ns(), "hint", hint["device"] or "", data))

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
        root = self._root
        filters = [self._status_topic, self._claim_topic, f"{root}/+/command", f"{root}/call"]
        if not self._options.embedded:
            filters.append(f"{root}/+/state")
        if self._discovery:
            filters.append(self._discovery.birth_topic)
        return filters

    async def _work(self, session: MqttSession) -> None:
        if self._outage:
            _log.warning("MQTT: connected to %s", self._url)
        if self._obeys and not session.version_5:
            self._warn_once("this broker has no MQTT 5, so it hides a live command's retain flag")
        self._outage, self.connected, self._owes_online = None, True, True
        session.subscribe(self._filters())
        self.outbox.start_over()
        try:
            while True:
                while session.inbox:
                    try:
                        self._receive(session.inbox.popleft(), session.version_5)
                    except Exception:  # such as a bug in a chip's model
                        _log.exception("MQTT: a command failed")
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
        if word := self._owed_claim:
            self._owed_claim = b""
            return MqttMessage(self._claim_topic, word + b" " + self._identity)
        return self.outbox.take()

    def _on_refusal(self, message: MqttMessage | None, reason: str) -> None:
        what = "a message" if message else "a subscription"
        self._warn_once(f"the broker refused {what}: {reason}; check its ACL for {self._root}/#")

    def _receive(self, message: MqttMessage, version_5: bool) -> None:
        if message.topic == self._status_topic:
            if message.payload == b"offline":  # the will of an earlier run, or of a second daemon
                self._owes_online = True
                if self._has_rival:
                    self.outbox.start_over()
            elif (message.retained or version_5) and not self._options.embedded:
                self._owed_claim = b"ask"  # it may be a second daemon's, or only stale
        elif message.topic == self._claim_topic:
            self._on_claim(message)
        elif message.topic == f"{self._root}/call":
            self._call(message)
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
            elif leaf == "command":
                self._command(device, message)

    def _on_claim(self, message: MqttMessage) -> None:
        """A daemon that finds its name online asks whether that is true. The other one answers."""
        word, _, identity = message.payload.partition(b" ")
        if word in (b"ask", b"answer") and identity != self._identity and not message.retained:
            self._has_rival = True
            if word == b"ask":
                self._owed_claim = b"answer"
            self._warn_once(
                f"another daemon also publishes the bench {self._ops.name!r} on {self._url}, so "
                "their states are mixed; give one of them another name with 'serve --name'"
            )

    def _may_obey(self, message: MqttMessage) -> bool:
        if message.retained and not message.payload:
            return False  # someone is deleting a retained command
        if not self._obeys:
            how = "leave out --no-" if self._options.embedded else "give --"
            self._warn_once(f"commands are being ignored; to allow them, {how}mqtt-commands")
            return False
        if self._permits and not self._permits.take(message):
            self._warn_once(
                "commands without the daemon's token are being ignored; send the token as the "
                "MQTT password, or give --mqtt-commands to allow them from anyone"
            )
            return False
        return True

    def _command(self, device: str, message: MqttMessage) -> None:
        if self._may_obey(message):
            answer = obey(self._calls, device, message.payload, retained=message.retained)
            self.outbox.post(Event(self._ops.now_ns(), "command", device, answer))

    def _call(self, message: MqttMessage) -> None:
        if self._may_obey(message):
            self.outbox.answer(answer_call(self._calls, message.payload, retained=message.retained))


@asynccontextmanager
async def publishing(bench: Bench, options: MqttOptions, token: str | None) -> AsyncIterator[str]:
    if options.listen and not options.embedded:
        raise ValueError("--mqtt-listen is for the embedded broker, not for your own")
    permits = Permits(token) if token and options.embedded and options.commands is None else None
    publisher = _Publisher(bench, options, permits)
    async with AsyncExitStack() as stack:
        stack.callback(publisher.outbox.close)
        stack.callback(bench.subscribe(publisher.outbox.on_event))
        if options.embedded:
            broker = await stack.enter_async_context(embedded_broker(options, permits))
        else:
            broker = broker_from(options)
        stack.callback(
            asyncio.create_task(follow_hints(local_ops(bench), publisher.on_hint)).cancel
        )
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
