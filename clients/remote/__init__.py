"""The Python client of the bridge. `backlit.clients` exports it."""

import os

__all__ = ["default_url"]


def default_url() -> str:
    """Where to connect if nothing says: BACKLIT_CONNECT, else where `backlit serve` listens."""
    from backlit.emulator.transport.access import DEFAULT_PORT, LOOPBACK

    return os.environ.get("BACKLIT_CONNECT", "").strip() or f"tcp://{LOOPBACK}:{DEFAULT_PORT}"
