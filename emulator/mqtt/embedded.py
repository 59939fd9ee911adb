"""The embedded broker: Mosquitto, or else iotcore's, in a child process behind a `Proxy`."""

import asyncio
import logging
import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import IO, Any

from backlit.emulator.mqtt import brokers
from backlit.emulator.mqtt.address import PLAIN_PORT, Broker
from backlit.emulator.mqtt.options import MqttOptions
from backlit.emulator.mqtt.proxy import Permits, Proxy, connect_to
from backlit.emulator.transport.access import LOOPBACK, is_loopback, parse_address
from backlit.emulator.transport.tcp import listen

_START_TIMEOUT_S = 30.0
_RESTART_S = 0.2
_LAST_DELIVERY_S = 0.1

_log = logging.getLogger("backlit.mqtt")


def _listen(options: MqttOptions) -> socket.socket:
    if options.listen is None:
        try:
            return listen(LOOPBACK, PLAIN_PORT)
        except OSError:
            return listen(LOOPBACK, 0)
    host, port = parse_address(options.listen, "--mqtt-listen", "mqtt")
    if not (is_loopback(host) or options.insecure):
        raise ValueError(
            f"anyone can read the embedded broker, so listening on {host} needs --insecure"
        )
    try:
        return listen(host, port)
    except OSError as error:
        raise OSError(error.errno, f"the embedded broker {error.strerror}") from None


def _reserve_port(stack: ExitStack) -> int:
    """A free port for the child. Linux lets us hold it meanwhile, so that nobody else gets it."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((LOOPBACK, 0))
    port: int = holder.getsockname()[1]
    if sys.platform != "linux":
        holder.close()
    return port


class _Child:
    def __init__(self, name: str, place: str, stack: ExitStack) -> None:
        self.name, self._place = name, place
        port = _reserve_port(stack)
        self.ports = {4: _reserve_port(stack) if name == "iotcore" else port, 5: port}
        self._process: subprocess.Popen[bytes] | None = None
        stack.callback(self.stop)

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[str] = loop.create_future()
        with tempfile.TemporaryDirectory(prefix="backlit-") as folder:
            config = Path(folder, "broker.toml" if self.name == "iotcore" else "broker.conf")
            config.write_text(brokers.configuration(self.name, self.ports), encoding="utf-8")
            script = Path(__file__).with_name("_child.py")
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", script, self.name, self._place, config],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                env=os.environ | {"RUST_BACKTRACE": "0"},  # one would treble its memory
                # Ctrl-C is for the daemon, which still has to publish `offline`.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )  # fmt: skip
            watched = (self._process.stdout, self._failure)
            threading.Thread(
                target=_watch, args=watched, name="backlit-broker", daemon=True
            ).start()
            listening = asyncio.create_task(self._until_listening())
            either: list[asyncio.Future[Any]] = [listening, self._failure]
            try:
                await asyncio.wait(either, timeout=_START_TIMEOUT_S, return_when="FIRST_COMPLETED")
            finally:
                is_late = listening.cancel()
        if is_late:
            self.stop()
            reason = self._failure.result() if self._failure.done() else "it does not listen"
            raise OSError(f"the embedded broker, {self.name}, did not start: {reason}")

    async def _until_listening(self) -> None:
        for port in set(self.ports.values()):
            (await connect_to(port)).close()

    async def keep_running(self) -> None:
        while True:
            await self._failure
            _log.warning("MQTT: the embedded broker stopped; starting it again")
            self.stop()
            await asyncio.sleep(_RESTART_S)
            try:
                await self.start()
            except OSError as error:
                _log.warning("MQTT: %s", error)
                return

    def stop(self) -> None:
        process, self._process = self._process, None
        if process and process.stdin:
            process.stdin.close()
            if sys.platform != "win32":  # where it has a child of its own to end first
                process.kill()
            process.wait()


def _watch(output: IO[bytes], failure: asyncio.Future[str]) -> None:
    """Give `failure` the child's last line, when it ends. Windows' loop cannot watch a pipe."""
    last = b""
    with output:
        for line in output:
            last = line.strip() or last
            # A panic in rumqttd's codec ends one connection. Any other stops all of its work.
            if b"panicked at" in line and b"protocol/v" not in line.replace(b"\\", b"/"):
                break

    def report() -> None:
        if not failure.done():
            failure.set_result(last.decode(errors="replace") or "it gave no reason")

    with suppress(RuntimeError):  # the loop has closed
        failure.get_loop().call_soon_threadsafe(report)


async def _start_child(stack: ExitStack) -> _Child:
    """The first broker that starts. AppArmor can stop Mosquitto from reading our file."""
    failure = None
    for name, place in brokers.installed().items():
        if failure:
            _log.warning("MQTT: %s; using %s", failure, name)
        child = _Child(name, place, stack)
        try:
            await child.start()
        except OSError as error:
            failure = error
        else:
            return child
    raise failure or OSError(brokers.NO_BROKER)


@asynccontextmanager
async def embedded_broker(options: MqttOptions, permits: Permits | None) -> AsyncIterator[Broker]:
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(options))
        host, port = listener.getsockname()[:2]
        child = await _start_child(stack)
        proxy = Proxy(child.ports, child.name == "iotcore", permits)
        jobs = [*map(asyncio.create_task, (proxy.accept_forever(listener), child.keep_running()))]
        try:
            yield Broker({"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host), port)
            if proxy.clients:  # let `offline` reach them
                await asyncio.wait(proxy.clients, timeout=_LAST_DELIVERY_S)
        finally:
            tasks = [*jobs, *proxy.clients]
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
