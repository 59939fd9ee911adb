"""A real Mosquitto, and a client that records what a broker sends."""

import getpass
import json
import os
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from unittest import mock
from urllib.parse import urlsplit

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from backlit.clients import connect
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread, Options
from backlit.emulator.mqtt import MqttOptions
from support import need, wait_for


@contextmanager
def held_port():
    """A loopback port that refuses connections, and that only a server of ours will take."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class Mosquitto:
    def __init__(self, folder, port):
        self.url = f"mqtt://127.0.0.1:{port}"
        self.port = port
        self._program = need("mosquitto")
        self._config = folder / "mosquitto.conf"
        self._process = None

    def start(self, *settings):
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "log_dest none"]
        lines += ["max_queued_messages 100000", *(settings or ["allow_anonymous true"])]
        self._config.write_text("\n".join(lines) + "\n")
        self._process = subprocess.Popen([self._program, "-c", self._config])
        wait_for(self._listens, "Mosquitto")
        return self

    def _listens(self):
        assert self._process.poll() is None
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
        return False

    @contextmanager
    def stalled(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()


@contextmanager
def mosquitto(folder):
    """One that has not been started yet."""
    with held_port() as port:
        broker = Mosquitto(folder, port)
        try:
            yield broker
        finally:
            broker.kill()


class Listener:
    """Subscribed to `topic` by the time that it is made. A context manager."""

    def __init__(self, url, topic="#", *, login=None, ca_file=None):
        self.messages = []
        self._subscriptions = []
        client = self._client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(topic)
        client.on_subscribe = lambda *_: self._subscriptions.append(topic)
        client.on_message = lambda _, __, message: self.messages.append(message)
        if login:
            client.username_pw_set(*login)
        if ca_file:
            client.tls_set(str(ca_file))
        client.connect(urlsplit(url).hostname, urlsplit(url).port)
        client.loop_start()
        wait_for(lambda: self.connections, "the subscription")

    @property
    def connections(self):
        return len(self._subscriptions)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        text = json.dumps(payload) if isinstance(payload, dict) else payload
        self._client.publish(topic, text, 1, retain).wait_for_publish(30)

    def payloads(self, topic):
        """Those so far; objects are decoded."""
        texts = [each.payload.decode() for each in list(self.messages) if each.topic == topic]
        return [json.loads(text) if text.startswith("{") else text for text in texts]

    def until(self, topic, payload=None, **fields):
        """Wait until the latest payload on `topic` is this one, or has these fields.

        Hints come when the daemon looks for them, so they count only if `fields` name one.
        """

        def counts(each):
            return "hint" in fields or not (isinstance(each, dict) and each.get("kind") == "hint")

        def found():
            latest = list(filter(counts, self.payloads(topic)))[-1:]
            if payload is not None:
                return latest == [payload] and latest
            return [each for each in latest if each and fields.items() <= each.items()]

        return wait_for(found, f"{payload or fields} on {topic}")[0]

    def events(self, root, kind):
        return [each for each in self.payloads(f"{root}/event") if each["kind"] == kind]

    def command(self, root, payload, retain=False):
        """Send a command to the device at `root`, and wait for the answer."""
        before = len(self.events(root, "command"))
        self.publish(f"{root}/command", payload, retain)
        return wait_for(lambda: self.events(root, "command")[before:], "an answer")[0]

    def call(self, root, request):
        """Send a call to the bench at `root`, and wait for its result."""
        before = len(self.payloads(f"{root}/result"))
        self.publish(f"{root}/call", request)
        return wait_for(lambda: self.payloads(f"{root}/result")[before:], "a result")[0]


@contextmanager
def embedded_is(name):
    """Meanwhile, the embedded broker is `mosquitto` or `iotcore`."""
    if name == "mosquitto":
        need("mosquitto")
    elif not find_spec("iotcore"):
        pytest.skip("iotcore is not installed")
    with mock.patch.dict(os.environ, BACKLIT_BROKER=name):
        yield


def stock(tool, url, *arguments):
    """Run `mosquitto_sub` or `mosquitto_pub`, and return its lines."""
    where = ["-h", urlsplit(url).hostname, "-p", str(urlsplit(url).port)]
    done = subprocess.run(
        [need(tool), *where, *arguments], capture_output=True, text=True, timeout=60, check=True
    )
    return done.stdout.splitlines()


@contextmanager
def published(broker="embedded", bench=None, **options):
    """A bench on a broker. Yields a client of the bench, and the broker's URL."""
    listen = "127.0.0.1:0" if broker == "embedded" else None
    mqtt = MqttOptions(broker, **{"listen": listen, **options})
    with (
        DaemonThread(bench or Bench.demo(), Options(mqtt=mqtt)) as daemon,
        connect(daemon.urls["tcp"]) as client,
    ):
        yield client, daemon.urls["mqtt"]
