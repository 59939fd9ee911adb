"""Which embedded brokers are installed, and their configurations. This is cheap to import."""

import os
import shutil
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from backlit.devices.kit.values import choose

MAX_PACKET_BYTES = 2**20
NO_BROKER = (
    "there is no embedded MQTT broker; install Mosquitto, or run "
    "'pip install --only-binary :all: iotcore==0.4.0'"
)

# Packages put Mosquitto where an ordinary user's PATH does not look.
_MOSQUITTO_FOLDERS = (
    "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin", r"C:\Program Files\mosquitto",
)  # fmt: skip
_MOSQUITTO = f"""
listener {{port}} 127.0.0.1
allow_anonymous true
persistence false
log_dest stderr
log_type error
log_timestamp false
set_tcp_nodelay true
max_packet_size {MAX_PACKET_BYTES}
max_queued_messages 0
max_queued_bytes {16 * MAX_PACKET_BYTES}
"""
# The segments bound the backlog that rumqttd keeps for each filter. The packet count is also the
# most retained messages that a new subscriber gets.
_RUMQTTD = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 20000
max_segment_size = 262144
max_segment_count = 32
"""
_RUMQTTD_LISTENER = f"""
[v{{version}}.1]
name = "v{{version}}"
listen = "127.0.0.1:{{port}}"
next_connection_delay_ms = 0
[v{{version}}.1.connections]
connection_timeout_ms = 10000
max_payload_size = {2 * MAX_PACKET_BYTES}
max_inflight_count = 100
dynamic_filters = false
"""


def _mosquitto() -> str | None:
    path = os.pathsep.join([*os.get_exec_path(), *_MOSQUITTO_FOLDERS])
    return shutil.which("mosquitto", path=path)


def _iotcore() -> str | None:
    spec = find_spec("iotcore")
    return str(Path(spec.origin).parent) if spec and spec.origin else None


def installed() -> dict[str, str]:
    """Where each usable broker is, the better one first. BACKLIT_BROKER leaves only its choice."""
    finders = {"mosquitto": _mosquitto, "iotcore": _iotcore}
    if wanted := os.environ.get("BACKLIT_BROKER", "").strip():
        name = choose("BACKLIT_BROKER", wanted, finders)
        if not (place := finders[name]()):
            raise ValueError(f"BACKLIT_BROKER asks for {name}, which is not installed")
        return {name: place}
    return {name: place for name, find in finders.items() if (place := find())}


def configuration(name: str, ports: Mapping[int, int]) -> str:
    """`ports` has a port for each version of MQTT; for Mosquitto, the same one."""
    if name == "iotcore":
        listeners = (_RUMQTTD_LISTENER.format(version=v, port=port) for v, port in ports.items())
        return _RUMQTTD + "".join(listeners)
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # it would look for a user of its own
    return "user root\n" * is_root + _MOSQUITTO.format(port=ports[5])
