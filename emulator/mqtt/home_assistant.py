"""Home Assistant's MQTT discovery: one device for each chip, with its sensors."""

import json
import re
from functools import cache
from typing import Any

from backlit.devices.kit.values import shown
from backlit.emulator.bench.ops import LocalOps
from backlit.emulator.mqtt.session import MqttMessage

_CURRENT = {
    "device_class": "current", "state_class": "measurement", "unit_of_measurement": "mA",
    "suggested_display_precision": 2,
}  # fmt: skip


def _slug(name: str) -> str:
    """A name in the characters that an id may hold. Different names stay different."""
    return re.sub(r"[^a-zA-Z0-9]", lambda match: f"-{ord(match[0]):x}-", name)


@cache
def _version() -> str:
    from importlib.metadata import version

    return version("backlit")


class Discovery:
    def __init__(self, ops: LocalOps, root: str, prefix: str) -> None:
        if not re.fullmatch("[ -~]{1,200}", prefix) or re.search("[+#]|/$", prefix):
            raise ValueError(
                f"the discovery prefix must be an ASCII topic with no + or #, not {shown(prefix)}"
            )
        self.birth_topic = f"{prefix}/status"
        self._ops = ops
        self._root = root
        self._prefix = prefix

    def message(self, device: str) -> MqttMessage:
        """The device's configuration, or its removal. Retained, it would outlive the bench."""
        identity = f"backlit_{_slug(self._ops.name)}_{_slug(device)}"
        topic = f"{self._prefix}/device/{identity}/config"
        if device not in self._ops.device_names():
            return MqttMessage(topic, b"")
        chip = self._ops.model(device)
        sensors: dict[str, tuple[str, dict[str, Any]]] = {
            "current": ("value_json.current_ma | sum | round(3)", _CURRENT),
            "status": (
                "value_json.status",
                {"device_class": "enum", "options": ["off", "standby", "on", "fault"]},
            ),
            "faults": ("value_json.faults | join(', ') or 'clear'", {}),
        }
        for index in range(chip.channels if chip.channels > 1 else 0):
            sensors[f"string_{index + 1}"] = (f"value_json.current_ma[{index}]", _CURRENT)
        config = {
            "dev": {"ids": [identity], "name": f"{self._ops.name} {device}", "mdl": chip.chip},
            "o": {"name": "Backlit", "sw": _version()},
            "state_topic": f"{self._root}/{device}/state",
            "availability_topic": f"{self._root}/status",
            "cmps": {
                key: {
                    "p": "sensor",
                    "name": key.replace("_", " ").capitalize(),
                    "unique_id": f"{identity}_{key}",
                    "value_template": f"{{{{ {expression} }}}}",
                    **settings,
                }
                for key, (expression, settings) in sensors.items()
            },
        }
        return MqttMessage(topic, json.dumps(config).encode())
