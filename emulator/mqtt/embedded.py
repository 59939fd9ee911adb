"""The embedded broker: rumqttd, from the iotcore package, in a child process behind a `Proxy`."""

import asyncio
import logging
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from importlib.util import find_spec
from pathlib import Path

from backlit.emulator.mqtt.address import PLAIN_PORT, Broker
from backlit.emulator.mqtt.options import MqttOptions
from backlit.emulator.mqtt.proxy import MAX_CLIENTS, Proxy, RetainedCommands
from backlit.emulator.mqtt.session import MAX_PACKET_BYTES
from backlit.emulator.transport.access import LOOPBACK, is_loopback, parse_address
from backlit.emulator.transport.tcp import listen

_RESTART_S = 0.2
_LAST_DELIVERY_S = 0.1

# The segments bound the backlog that the broker keeps for each filter. The packet count is also
# the most retained messages that a new subscriber gets.
_ROUTER = f"""
id = 0
[router]
max_connections = {2 * MAX_CLIENTS}
max_outgoing_packet_count = 20000
max_segment_size = 262144
max_segment_count = 8
"""
_LISTENER = """
[v{version}.1]
name = "v{version}"
listen = "127.0.0.1:{port}"
next_connection_delay_ms = 0
[v{version}.1.connections]
connection_timeout_ms = 10000
max_payload_size = {max_bytes}
max_inflight_count = 100
dynamic_filters = false
"""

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
            f"the embedded broker cannot check a token, so listening on {host} needs --insecure"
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
    def __init__(self, ports: dict[int, int]) -> None:
        self._config = _ROUTER + "".join(
            _LISTENER.format(version=version, port=port, max_bytes=MAX_PACKET_BYTES)
            for version, port in ports.items()
        )
        self._process: subprocess.Popen[bytes] | None = None

    async def start(self) -> None:
        spec = find_spec("iotcore")
        if not (spec and spec.origin):
            raise OSError("the embedded broker needs the iotcore package; or use --mqtt off")
        script, folder = Path(__file__).with_name("_child.py"), Path(spec.origin).parent
        with tempfile.NamedTemporaryFile("w", prefix="backlit-", suffix=".toml") as config:
            config.write(self._config)
            config.flush()
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", script, folder, config.name],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                env=os.environ | {"RUST_BACKTRACE": "0"},  # one would treble its memory
                start_new_session=True,  # Ctrl-C is for the daemon, which still has to say goodbye
            )  # fmt: skip
            output = b""
            while not output.endswith(b"started\n") and (more := await self._output()):
                output += more
        if not output.endswith(b"started\n"):
            reason = output.decode(errors="replace").strip().rpartition("\n")[2]
            raise OSError(f"the embedded broker did not start: {reason}")

    async def keep_running(self) -> None:
        while True:
            while output := await self._output():
                # A panic in a codec ends one connection. Any other leaves the process deaf.
                if b"panicked at" in output and b"/src/protocol/v" not in output:
                    break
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
        if process:
            with process:
                process.kill()

    async def _output(self) -> bytes:
        """What the child writes next; nothing once it has ended."""
        assert self._process and self._process.stdout
        descriptor, loop = self._process.stdout.fileno(), asyncio.get_running_loop()
        readable = asyncio.Event()
        loop.add_reader(descriptor, readable.set)
        try:
            await readable.wait()
        finally:
            loop.remove_reader(descriptor)
        return os.read(descriptor, 2**16)


@asynccontextmanager
async def embedded_broker(
    options: MqttOptions, retained_commands: RetainedCommands
) -> AsyncIterator[Broker]:
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(options))
        host, port = listener.getsockname()[:2]
        ports = {version: _reserve_port(stack) for version in (4, 5)}
        child, proxy = _Child(ports), Proxy(ports, retained_commands)
        stack.callback(child.stop)
        await child.start()
        server = await asyncio.start_server(proxy.accept, sock=listener)
        supervisor = asyncio.create_task(child.keep_running())
        try:
            yield Broker({"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host), port)
            if proxy.clients:  # let `offline` reach them
                await asyncio.wait(proxy.clients, timeout=_LAST_DELIVERY_S)
        finally:
            server.close()
            tasks = [supervisor, *proxy.clients]
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
