"""One suite for both embedded brokers. Expected values are the MQTT standard's, and Mosquitto's.

It also runs on a plain Mosquitto, which shows that the suite itself is right.
"""

import json
import os
import queue
import socket
import subprocess
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import CallbackAPIVersion, Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from support import need, wait_for
from support.mqtt import Listener, embedded_is, mosquitto, published, stock

BENCH = "backlit/demo"
LCD = f"{BENCH}/sgm37604a"
WAIT_S = 30
VERSIONS = pytest.mark.parametrize("version", [3, 4, 5])
_numbers = count()


@pytest.fixture(scope="module", params=["mosquitto", "iotcore", "reference"])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def url(kind, tmp_path_factory):
    with ExitStack() as stack:
        if kind == "reference":
            own = stack.enter_context(mosquitto(tmp_path_factory.mktemp("reference"))).start()
            _, url = stack.enter_context(published(own.url, commands=True))
        else:
            with embedded_is(kind):
                _, url = stack.enter_context(published())
        with Listener(url) as listener:
            listener.until(f"{BENCH}/status", "online")
        yield url


@pytest.fixture(autouse=True)
def the_broker_and_the_daemon_stay_up(caplog):
    yield
    assert not [each.getMessage() for each in caplog.get_records("call")]


@pytest.fixture
def topic():
    return f"test/{next(_numbers)}"


def properties(kind, **values):
    made = Properties(kind)
    for name, value in values.items():
        setattr(made, name, value)
    return made


class Peer:
    """A paho client whose every step waits for the broker's answer."""

    def __init__(self, url, version, name="", *, clean=True, will=None, keepalive=60, **extras):
        self.messages, self._acks = queue.Queue(), queue.Queue()
        session = {} if version == 5 else {"clean_session": clean}
        client = self.client = Client(
            CallbackAPIVersion.VERSION2, name, protocol=version,
            reconnect_on_failure=False, **session,
        )  # fmt: skip
        client.on_connect = lambda _, __, flags, reason, ___: self._acks.put((flags, reason))
        client.on_subscribe = client.on_unsubscribe = lambda *given: self._acks.put(given[3])
        client.on_message = lambda *given: self.messages.put(given[2])
        if will:
            client.will_set(*will)
        more = {"clean_start": clean, "properties": properties(PacketTypes.CONNECT, **extras)}
        client.connect("127.0.0.1", urlsplit(url).port, keepalive, **more if version == 5 else {})
        client.loop_start()
        self.flags, reason = self._acks.get(timeout=WAIT_S)
        assert not reason.is_failure

    def subscribe(self, *arguments, **options):
        self.client.subscribe(*arguments, **options)
        return [each.value for each in self._acks.get(timeout=WAIT_S)]

    def unsubscribe(self, filters):
        self.client.unsubscribe(filters)
        return [each.value for each in self._acks.get(timeout=WAIT_S)]

    def publish(self, topic, payload, qos=1, retain=False, **extras):
        made = properties(PacketTypes.PUBLISH, **extras) if extras else None
        self.client.publish(topic, payload, qos, retain, made).wait_for_publish(WAIT_S)

    def next(self):
        return self.messages.get(timeout=WAIT_S)

    def heard(self):
        message = self.next()
        return message.topic, message.payload, bool(message.retain)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


@pytest.fixture
def peer(url):
    with ExitStack() as stack:

        def make(*arguments, **options):
            made = Peer(url, *arguments, **options)
            stack.callback(made.close)
            return made

        yield make


# Connections.


@VERSIONS
def test_keep_alive_0_and_any_client_identifier(peer, topic, version):
    one, other = peer(version, "esp/1#+$", keepalive=0), peer(version, "esp|1~^`")
    one.subscribe(topic)
    other.publish(topic, b"x")
    assert one.heard() == (topic, b"x", False)


def test_a_second_connection_of_a_client_replaces_the_first(peer, topic):
    first, second = peer(4, topic), peer(4, topic)
    wait_for(lambda: not first.client.is_connected())
    assert second.subscribe(topic) == [0]


@pytest.mark.parametrize("version", [4, 5])
def test_a_session_keeps_messages_while_its_client_is_away(peer, topic, version):
    away = peer(version, topic, clean=False, SessionExpiryInterval=60)
    away.subscribe(topic, 1)
    away.close()
    peer(4).publish(topic, b"meanwhile")
    back = peer(version, topic, clean=False, SessionExpiryInterval=60)
    assert back.flags.session_present and back.heard() == (topic, b"meanwhile", False)


@VERSIONS
def test_the_will_is_sent_only_if_the_client_vanishes(peer, topic, version):
    watcher = peer(4)
    watcher.subscribe(f"{topic}/+")
    extras = [properties(PacketTypes.WILLMESSAGE, ContentType="text/plain")] * (version == 5)
    peer(version, f"{topic}a", will=(f"{topic}/left", b"", 1, False, *extras)).close()
    lost = peer(version, f"{topic}b", will=(f"{topic}/lost", b"gone", 1, True, *extras))
    lost.client.socket().shutdown(socket.SHUT_RDWR)
    assert watcher.heard() == (f"{topic}/lost", b"gone", False)
    watcher.subscribe(f"{topic}/lost")
    assert watcher.heard() == (f"{topic}/lost", b"gone", True)


# Subscriptions.


@VERSIONS
def test_the_subscriptions_of_mqtt_explorer(peer, version):
    explorer = peer(version)
    assert explorer.subscribe([("#", 0), ("$SYS/#", 0)]) == [0, 0]
    wait_for(lambda: explorer.heard() == (f"{BENCH}/status", b"online", True))


def test_wildcards(peer, topic):
    for name, matching in [("+/x", ["a/x", "/x"]), ("a/#", ["a/x", "a", "a/x/y"])]:
        client = peer(4)
        client.subscribe(f"{topic}/{name}")
        for each in ("a/x", "/x", "a", "a/x/y", "b", "a/x"):
            client.publish(f"{topic}/{each}", b"1")
        expected = [f"{topic}/{each}" for each in (*matching, "a/x")]
        assert [client.next().topic for _ in expected] == expected


def test_only_a_filter_with_a_dollar_matches_such_a_topic(peer, topic):
    wild, exact = peer(4), peer(4)
    wild.subscribe(f"+/{topic}")
    exact.subscribe(f"$app/{topic}")
    for first in ("$app", "ä", ""):
        exact.publish(f"{first}/{topic}", b"1")
    assert [wild.next().topic for _ in range(2)] == [f"ä/{topic}", f"/{topic}"]
    assert exact.next().topic == f"$app/{topic}"


@VERSIONS
def test_unsubscribing_is_answered_once_and_ends_the_messages(peer, topic, version):
    client = peer(version)
    client.subscribe([(f"{topic}/{each}", 0) for each in "abc"])
    codes = [client.unsubscribe(each) for each in ("unknown", [f"{topic}/a", "x", f"{topic}/b"])]
    assert version != 5 or codes == [[0x11], [0, 0x11, 0]]
    for each in "abc":
        client.publish(f"{topic}/{each}", b"1")
    assert client.next().topic == f"{topic}/c"
    assert client.subscribe(f"{topic}/a", 1) == [1]


def test_a_subscription_identifier_comes_with_the_messages_properties(peer, topic):
    client = peer(5)
    client.subscribe(
        topic, properties=properties(PacketTypes.SUBSCRIBE, SubscriptionIdentifier=300)
    )
    client.publish(topic, b"1", ContentType="a")
    got = client.next().properties
    assert (got.SubscriptionIdentifier, got.ContentType) == ([300], "a")


def test_a_shared_subscription_works_or_is_refused(peer, topic, kind):
    codes = peer(5).subscribe([(f"$share/group/{topic}", 1), (topic, 1)])
    assert codes == [0x80 if kind == "iotcore" else 1, 1]


# Messages.


@pytest.mark.parametrize("qos", [0, 1, 2])
@pytest.mark.parametrize(("sender", "receiver"), [(4, 5), (5, 4), (5, 3), (5, 5)])
def test_messages_cross_between_versions_in_order(peer, topic, qos, sender, receiver):
    out, into = peer(sender), peer(receiver)
    into.subscribe(topic, qos)
    payloads = [b"", b"\0", bytes(range(256)) * 2000, *(b"%d" % n for n in range(20))]
    for payload in payloads:
        out.publish(topic, payload, qos, **{"ContentType": "a/b"} if sender == 5 else {})
    got = [into.next() for _ in payloads]
    assert [(each.payload, each.qos) for each in got] == [(each, qos) for each in payloads]


def test_properties_reach_an_mqtt_5_subscriber(peer, topic):
    sent = {
        "ContentType": "application/json", "ResponseTopic": "reply/to", "CorrelationData": b"\xff",
        "UserProperty": [("a", "1"), ("a", "2")], "PayloadFormatIndicator": 1,
    }  # fmt: skip
    client = peer(5)
    client.subscribe(topic)
    client.publish(topic, b"{}", **sent)
    got = client.next().properties
    assert {name: getattr(got, name) for name in sent} == sent


def test_a_client_that_accepts_aliases_gets_the_right_topics(peer):
    client = peer(5, TopicAliasMaximum=10)
    client.subscribe(f"{BENCH}/+/event")
    chips = ["sc656", "ktd3156", "sc656", "ocp8178"]
    for chip in chips:
        client.publish(f"{BENCH}/{chip}/command", b'{"clear": "all"}')
    got = [client.next() for _ in chips]
    assert [json.loads(each.payload)["device"] for each in got] == chips
    assert [each.topic for each in got] == [f"{BENCH}/{chip}/event" for chip in chips]


def test_a_client_may_publish_by_alias(peer, topic):
    old, new = peer(4), peer(5)
    old.subscribe(f"{topic}/+")
    for name, alias in [(f"{topic}/a", 1), (f"{topic}/b", 2), ("", 1), ("", 2)]:
        new.publish(name, b"1", TopicAlias=alias)
    assert [old.next().topic[-1] for _ in range(4)] == list("abab")


@VERSIONS
def test_only_an_empty_retained_message_deletes_the_retained_one(peer, topic, version):
    client = peer(version)
    client.publish(topic, b"kept", retain=True)
    client.publish(topic, b"")
    for _ in range(2):  # subscribing again sends it again
        client.subscribe(topic)
        assert client.heard() == (topic, b"kept", True)
    client.publish(topic, b"", retain=True)
    assert client.heard() == (topic, b"", False)
    late = peer(version)
    late.subscribe(topic)
    client.publish(topic, b"next")
    assert late.heard() == (topic, b"next", False)


def test_retain_as_published(peer, topic):
    client = peer(5)
    client.subscribe(topic, options=SubscribeOptions(retainAsPublished=True))
    for retain in (True, False):
        client.publish(topic, b"1", retain=retain)
        assert client.heard() == (topic, b"1", retain)


# Commands.


@pytest.mark.parametrize(
    "how",
    [
        "-V 31", "-V 311 -q 2", "-V 5 -D publish content-type application/json",
        "-V 5 -q 1 -D publish user-property a b -D publish response-topic r",
        "-V 5 -q 2 -D publish message-expiry-interval 60 -D publish topic-alias 1",
        "-V 5 -D disconnect user-property a b -u someone -P something",
        "-V 5 --will-topic w --will-payload x -D will content-type a -D will will-delay-interval 1",
    ],
)  # fmt: skip
def test_mosquitto_pub_is_obeyed(url, topic, how):
    with Listener(url, f"{LCD}/event") as listener:
        command = json.dumps({"clear": "all", "id": topic})
        stock("mosquitto_pub", url, *how.split(), "-t", f"{LCD}/command", "-m", command)
        listener.until(f"{LCD}/event", id=topic, ok=True)


@pytest.mark.parametrize("version", ["31", "311", "5"])
@pytest.mark.parametrize("qos", ["0", "1", "2"])
def test_mosquitto_sub_gets_the_status(url, version, qos):
    how = ("-V", version, "-q", qos)
    assert stock("mosquitto_sub", url, *how, "-t", "backlit/+/status", "-C", "1") == ["online"]


@pytest.mark.parametrize("version", [4, 5])
def test_mqtt_js(url, version):
    node, env = (
        need("node"),
        os.environ | {"NODE_PATH": os.getenv("NODE_PATH", "/usr/share/nodejs")},
    )
    if subprocess.run([node, "-e", "require('mqtt')"], env=env, capture_output=True).returncode:
        pytest.skip("MQTT.js (node-mqtt) is not installed")
    command = [node, Path(__file__).with_name("client.js"), url, str(version)]
    granted, *events = map(
        json.loads, subprocess.check_output(command, env=env, timeout=60).splitlines()
    )
    assert granted["qos"] == [1, 1]
    assert [e["device"] for e in events if e.get("ok")] == ["sc656", "ktd3156", "sc656"]
    assert all(each["topic"] == f"{BENCH}/{each['device']}/event" for each in events)


def test_a_burst_of_calls_is_answered_in_order(peer):
    client = peer(4)
    client.subscribe(f"{BENCH}/result")
    for number in range(1500):
        client.client.publish(f"{BENCH}/call", json.dumps({"op": "now_ns", "id": number}))
    assert [json.loads(client.next().payload)["id"] for _ in range(1500)] == list(range(1500))


def packet(first, body):
    return bytes([first, len(body)]) + body


def string(data):
    return len(data).to_bytes(2) + data


def greeting(version):
    properties = b"\0" if version == 5 else b""
    return packet(0x10, b"\0\4MQTT" + bytes([version]) + b"\2\0\x3c" + properties + b"\0\0")


def exchange(url, data):
    """All that the broker says before it closes the connection."""
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=WAIT_S) as sock:
        reply = b""
        with suppress(ConnectionError):
            sock.sendall(data)
            with suppress(OSError):
                sock.shutdown(socket.SHUT_WR)
            while more := sock.recv(4096):
                reply += more
        return reply


@pytest.mark.parametrize("end", [b"", b"\xe0\0", b"\xf0\0"])
def test_a_client_that_does_not_wait_loses_no_command(url, peer, end):
    """It sends everything at once, then a DISCONNECT, rubbish or nothing, and closes."""
    client = peer(4)
    client.subscribe(f"{BENCH}/result")
    for number in range(20):
        call = string(f"{BENCH}/call".encode()) + b'{"op": "now_ns", "id": %d}' % number
        with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as sock:
            sock.sendall(greeting(4) + packet(0x30, call) + end)
    assert sorted(json.loads(client.next().payload)["id"] for _ in range(20)) == list(range(20))


def test_an_unknown_version_is_told_so(url):
    assert exchange(url, greeting(6)) == b"\x20\2\0\1"


NAMES = st.sampled_from([b"", b"\xff", b"a/#", b"#", b"$share/g/a", b"$", "ä".encode(), b"a"])
TAILS = st.binary(max_size=20) | st.sampled_from([b"\0", b"\1", b"\0\1\0x", b"\3\x23\0\1x"])
BODIES = st.builds(
    lambda head, name, tail: head + string(name) + tail,
    st.sampled_from([b"", b"\0\1", b"\0\1\0"]), NAMES, TAILS,
)  # fmt: skip
FIRSTS = st.sampled_from(
    [0x10, 0x30, 0x31, 0x33, 0x34, 0x37, 0x40, 0x50, 0x62, 0x82, 0xA2, 0xC0, 0xE0]
)
PIECES = (
    st.builds(packet, FIRSTS, BODIES) | st.binary(max_size=12) | st.just(b"\x30\xff\xff\xff\x7f")
)


@given(st.sampled_from([b"", greeting(4), greeting(5)]), st.lists(PIECES, max_size=4))
def test_fuzz_and_the_next_client_is_served(url, start, pieces):
    exchange(url, start + b"".join(pieces))
    assert exchange(url, greeting(4)).startswith(b"\x20\2\0\0")
