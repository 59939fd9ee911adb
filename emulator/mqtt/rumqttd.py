"""Rewrites one client's packets, so that rumqttd, the broker in iotcore, never meets its bugs.

| rumqttd 0.20 | So |
|---|---|
| Panics on a topic that starts outside ASCII, and refuses a filter with `$` | Topics get a prefix |
| Ends a 3.1.1 subscriber if a message has properties | They travel in the payload |
| Drops the retain flag, and takes any empty message as a deletion | The flag travels there too |
| Keeps one topic alias for a whole filter | It is never told that aliases are accepted |
| Sends no UNSUBACK, or one for each filter | We answer, once it has done the work |
| Can panic over a shared subscription | These are refused |
| Refuses keep-alive 0, and client identifiers with `/+#$` | They are replaced |
"""

import hashlib
import re

from paho.mqtt.client import topic_matches_sub

from backlit.protocols import mqtt as wire
from backlit.protocols.mqtt import Connect, Fields, Publish

MAX_FILTERS = 1000  # of one connection
_NOWHERE = wire.string(b"none") + b"\0"  # a subscription that no prefixed topic matches
_TOPIC = re.compile(r"[^+#\x00-\x1f\x7f-\x9f]+")
_FILTER = re.compile(r"((\+|[^+#/\0]*)/)*(\+|#|[^+#/\0]*)")
_RETAIN_AS_PUBLISHED = 0x08
_NO_SHARED_SUBSCRIPTIONS = b"\x2a\0"
_WITH_WILL, _NOT_SUBSCRIBED, _REFUSED = 0x04, 0x11, 0x80


def _prefixed(topic: bytes) -> bytes:
    """`$` topics get their own prefix, as `#` must not match them."""
    return (b"s/" if topic.startswith(b"$") else b"t/") + topic


def _wrapped(message: Publish) -> Publish:
    if not _TOPIC.fullmatch(message.topic.decode()):
        raise ValueError("a topic is malformed")
    ours = (wire.TOPIC_ALIAS, wire.WILL_DELAY, wire.SUBSCRIPTION_ID)
    kept = b"".join(
        data for kind, data in Fields(message.properties).each_property() if kind not in ours
    )
    retain, payload = message.flags & 1, message.payload
    if payload or not retain:
        payload = bytes([retain]) + wire.properties(kept) + payload
    return message._replace(topic=_prefixed(message.topic), properties=b"", payload=payload)


class Translator:
    """`connect` is the packet to begin with."""

    def __init__(self, asked: Connect) -> None:
        self._version = version = asked.version
        self._filters: dict[bytes, int] = {}  # with their options
        self._answers: dict[bytes, bytes] = {}  # what replaces each SUBACK, by packet identifier
        flags = asked.flags & ~(wire.USERNAME | wire.PASSWORD)
        client_id = asked.client_id and hashlib.sha256(asked.client_id).hexdigest().encode()
        if version == 5 and not client_id:
            flags |= wire.CLEAN_START
        body = wire.string(b"MQTT") + bytes([version, flags])
        body += (asked.keep_alive_s or 0xFFFF).to_bytes(2) + self._properties()
        body += wire.string(client_id)
        if asked.will:
            will = _wrapped(asked.will)
            body += self._properties() + wire.string(will.topic) + wire.string(will.payload)
        self.connect = wire.packet(wire.CONNECT << 4, body)

    def _properties(self, data: bytes = b"") -> bytes:
        return wire.properties(data, self._version)

    def publish(self, message: Publish) -> bytes:
        """The client's message, whose topic alias has been resolved, for the broker."""
        return _wrapped(message).build(self._version)

    def to_broker(self, first: int, body: bytes) -> bytes:
        """Any other packet of the client. It is empty if the connection is just to be closed."""
        kind, fields = first >> 4, Fields(body, self._version)
        if kind in (wire.PUBACK, wire.PUBREC, wire.PUBREL, wire.PUBCOMP):
            return wire.packet(first, fields.take(2))
        if kind == wire.DISCONNECT and body[:1] == bytes([_WITH_WILL]):
            return b""
        if kind in (wire.PINGREQ, wire.DISCONNECT):
            return wire.packet(kind << 4, b"")
        if kind not in (wire.SUBSCRIBE, wire.UNSUBSCRIBE):
            raise ValueError("a client does not send this packet")
        packet_id, extras = fields.take(2), fields.properties()
        if not fields.left or packet_id == b"\0\0":
            raise ValueError("a subscription is malformed")
        if kind == wire.SUBSCRIBE:
            return self._subscribe(packet_id, extras, fields)
        return self._unsubscribe(packet_id, fields)

    def _subscribe(self, packet_id: bytes, extras: bytes, fields: Fields) -> bytes:
        codes, again, wanted = bytearray(), [], {}
        while fields.left:
            name, options = fields.string(), fields.byte()
            if not (name and _FILTER.fullmatch(name.decode())) or options & 3 == 3:
                raise ValueError("a filter is malformed")
            if name in self._filters:
                again.append(name)  # else its retained messages would not come again
            elif name.startswith(b"$share/") or len(self._filters) >= MAX_FILTERS:
                codes.append(_REFUSED)
                continue
            self._filters[name] = options
            codes.append(options & 3)
            wanted[name] = wire.string(_prefixed(name)) + bytes([options & 3])
        found = dict(Fields(extras).each_property())
        head = packet_id + self._properties(found.get(wire.SUBSCRIPTION_ID, b""))
        self._answer(wire.SUBACK, packet_id, bytes(codes))
        request = wire.packet(
            wire.SUBSCRIBE << 4 | 2, head + (b"".join(wanted.values()) or _NOWHERE)
        )
        return self._removal(packet_id, again) + request

    def _unsubscribe(self, packet_id: bytes, fields: Fields) -> bytes:
        codes, names = bytearray(), []
        while fields.left:
            names.append(name := fields.string())
            name.decode()
            codes.append(_NOT_SUBSCRIBED if self._filters.pop(name, None) is None else 0)
        self._answer(wire.UNSUBACK, packet_id, bytes(codes) if self._version == 5 else b"")
        marker = wire.packet(wire.SUBSCRIBE << 4 | 2, packet_id + self._properties() + _NOWHERE)
        return self._removal(packet_id, names) + marker

    def _removal(self, packet_id: bytes, names: list[bytes]) -> bytes:
        body = packet_id + self._properties() + b"".join(wire.string(_prefixed(n)) for n in names)
        return wire.packet(wire.UNSUBSCRIBE << 4 | 2, body) if names else b""

    def _answer(self, kind: int, packet_id: bytes, codes: bytes) -> None:
        self._answers[packet_id] = wire.packet(kind << 4, packet_id + self._properties() + codes)

    def to_client(self, first: int, body: bytes) -> bytes:
        kind = first >> 4
        if kind == wire.PUBLISH:
            return self._unwrapped(Publish.parse(first, body, self._version)).build(self._version)
        if kind == wire.SUBACK:
            return self._answers.pop(body[:2], b"")
        if kind == wire.CONNACK and self._version == 5:
            extras = Fields(body[2:]).properties() + _NO_SHARED_SUBSCRIPTIONS
            body = body[:2] + wire.properties(extras)
        return b"" if kind == wire.UNSUBACK else wire.packet(first, body)

    def _unwrapped(self, message: Publish) -> Publish:
        fields = Fields(message.payload or b"\1\0")  # an empty one deletes a retained message
        flags, topic = message.flags, message.topic[2:]
        if fields.byte() and any(
            options & _RETAIN_AS_PUBLISHED and topic_matches_sub(name.decode(), topic.decode())
            for name, options in self._filters.items()
        ):
            flags |= 1
        extras = message.properties + fields.properties()
        return Publish(flags, topic, message.packet_id, extras, fields.rest())
