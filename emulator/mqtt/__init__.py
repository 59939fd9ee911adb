"""A bench on MQTT: its states and events out, and commands in. `docs/mqtt.md` has the topics."""

from contextlib import AbstractAsyncContextManager

from backlit.emulator.bench.local import Bench
from backlit.emulator.mqtt.options import MqttOptions

__all__ = ["MqttOptions", "serve_mqtt"]


def serve_mqtt(
    bench: Bench, options: MqttOptions | None = None, *, token: str | None = None
) -> AbstractAsyncContextManager[str]:
    """Publish `bench` for the length of an `async with` block, which gets the broker's URL.

    Inside the block, use the bench only from the event loop's thread. With `token`, the
    embedded broker's clients must give it as their password before their commands are obeyed.
    """
    from backlit.emulator.mqtt.service import publishing  # paho is slow to import

    return publishing(bench, options or MqttOptions(), token)
