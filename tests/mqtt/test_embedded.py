"""The embedded broker: its port, its process and its proxy."""

import os
import signal
import socket
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator import Bench
from backlit.emulator.mqtt import MqttOptions, embedded
from support import backlit, wait_for
from support.daemon import daemon
from support.mqtt import Listener, held_port, published, stock

SERVE = ("serve", "--tcp", "127.0.0.1:0", "--http", "off")


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def broker_of(running):
    pid = running.process.pid
    (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return int(child)


def test_it_takes_the_usual_port_or_else_a_free_one(monkeypatch):
    with held_port() as usual:
        monkeypatch.setattr(embedded, "PLAIN_PORT", usual)
        with (
            published(listen=None) as (_, first),
            published(bench=Bench("second"), listen=None) as (_, second),
        ):
            assert first == f"mqtt://127.0.0.1:{usual}" != second
            assert stock("mosquitto_sub", second, "-t", "#", "-v", "-C", "1") == [
                "backlit/second/status online"
            ]


def test_a_named_port_that_is_taken_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = backlit(*SERVE, "--mqtt-listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "already in use" in done.stderr


def test_beyond_loopback_needs_insecure_even_with_a_token():
    done = backlit(*SERVE, "--mqtt-listen", "0.0.0.0:0", env=os.environ | {"BACKLIT_TOKEN": "t"})
    assert done.returncode == 2 and "--insecure" in done.stderr
    with embedded._listen(MqttOptions(listen="0.0.0.0:0", insecure=True)) as listener:
        assert listener.getsockname()[0] == "0.0.0.0"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_child_is_left_behind(number):
    with daemon(mqtt="embedded") as running:
        child = broker_of(running)
        assert is_running(child)
        running.process.send_signal(number)
        running.process.wait(30)
        wait_for(lambda: not is_running(child), "the broker's end")


def test_a_broker_that_dies_is_started_again():
    with daemon(mqtt="embedded") as running:
        os.kill(broker_of(running), signal.SIGKILL)
        wait_for(lambda: "starting it again" in running.output)
        with Listener(running.urls["mqtt"]) as listener:
            listener.until("backlit/demo/sc656/state", status="off")
            assert listener.command("backlit/demo/sc656", {"set": {"vin_v": 4}})["ok"]


@pytest.fixture(scope="module")
def url():
    with published() as (_, url):
        yield url


@pytest.mark.parametrize("version", ["311", "5"])
@pytest.mark.parametrize("qos", ["0", "1", "2"])
def test_both_versions_share_the_port(url, version, qos):
    how = ("-V", version, "-q", qos)
    assert stock("mosquitto_sub", url, *how, "-t", "backlit/+/status", "-C", "1") == ["online"]


@pytest.mark.parametrize("version", ["311", "5"])
def test_unusual_ids_and_topics_leave_the_broker_standing(url, version):
    with Listener(url, "backlit/demo/status") as listener:
        for topic in ("a", "b", "ä"):
            stock("mosquitto_pub", url, "-V", version, "-i", "esp/1#", "-t", topic, "-m", "x")
        listener.publish("backlit/demo/status", "offline")
        wait_for(lambda: listener.payloads("backlit/demo/status")[-2:] == ["offline", "online"])
        assert listener.connections == 1


def packet(first, body):
    return bytes([first, len(body)]) + body


def greeting(version):
    properties = b"\0" if version == 5 else b""
    return packet(0x10, b"\0\4MQTT" + bytes([version]) + b"\2\0\x3c" + properties + b"\0\1f")


def exchange(url, data):
    """All that the broker says before it closes the connection."""
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=30) as sock:
        reply = b""
        with suppress(ConnectionError):
            sock.sendall(data)
            with suppress(OSError):
                sock.shutdown(socket.SHUT_WR)
            while more := sock.recv(4096):
                reply += more
        return reply


def test_mqtt_3_1_is_told_that_its_version_is_wrong(url):
    assert exchange(url, packet(0x10, b"\0\6MQIsdp\3\2\0\x3c\0\1f")) == b"\x20\2\0\1"


TOPICS = st.sampled_from([b"", b"\xff", b"a/#", b"backlit/demo/nobody/command"])
BODIES = st.builds(lambda t, rest: len(t).to_bytes(2) + t + rest, TOPICS, st.binary(max_size=20))
PACKETS = st.builds(packet, st.sampled_from([0x30, 0x31, 0x33, 0x37, 0xC0]), BODIES)


@given(
    st.sampled_from([b"", greeting(4), greeting(5)]),
    st.lists(PACKETS | st.binary(max_size=12) | st.just(b"\x30\xff\xff\xff\x7f"), max_size=4),
)
def test_fuzz_the_front_and_the_next_client_is_served(url, caplog, start, pieces):
    exchange(url, start + b"".join(pieces))
    wait_for(lambda: exchange(url, greeting(4)).startswith(b"\x20\2\0\0"), "a CONNACK")
    assert not [each for each in caplog.records if each.name == "asyncio"]
