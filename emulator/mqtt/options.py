"""Which broker to use, and how. This module is cheap to import."""

from dataclasses import dataclass, field

__all__ = ["MqttOptions"]


@dataclass(frozen=True)
class MqttOptions:
    """`broker` is `embedded`, `off`, or a URL such as `mqtts://user@host:8883`."""

    broker: str = "embedded"
    listen: str | None = None  # the embedded broker's HOST:PORT; loopback if None
    insecure: bool = False  # `listen` may be beyond loopback
    commands: bool | None = None  # if None, on with the embedded broker only
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    home_assistant: bool = False
    home_assistant_prefix: str = "homeassistant"

    @property
    def enabled(self) -> bool:
        return self.broker.lower() != "off"

    @property
    def embedded(self) -> bool:
        return self.broker.lower() == "embedded"
