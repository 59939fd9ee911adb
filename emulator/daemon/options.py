"""What `backlit serve` can be told."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from backlit.emulator.mqtt.options import MqttOptions


@dataclass(frozen=True)
class Options:
    """By default, only the bridge: on a free loopback port, and on a pseudo-terminal with no link.

    Addresses are `HOST:PORT`, and None turns a listener off. `firmata` is a path or `tcp://…`.
    With `http_may_move`, the page takes a free port if its own is taken.
    """

    tcp: str | None = "127.0.0.1:0"
    tty: str | PathLike[str] | None = None
    i2cdriver: str | PathLike[str] | None = None
    firmata: str | PathLike[str] | None = None
    firmata_pwm_hz: float = 25_000
    mqtt: "MqttOptions | None" = None
    http: str | None = None
    http_may_move: bool = False
    ready_file: str | PathLike[str] | None = None
    token: str | None = field(default=None, repr=False)
    insecure: bool = False
