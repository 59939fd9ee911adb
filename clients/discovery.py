"""Connects to a daemon without disturbing the firmware on its TTY."""

from backlit.clients import connect
from backlit.emulator import BenchInterface
from backlit.emulator.transport.paths import is_open_elsewhere, owner_of


def connect_over_tcp(url: str, token: str | None, timeout_s: float = 60.0) -> BenchInterface:
    """Like `connect`, but a TTY leads to its daemon's TCP port: two readers would split replies."""
    owner = None if "://" in url else owner_of(url)
    if owner and owner.tcp:
        return connect(owner.tcp, token=owner.token, timeout_s=timeout_s)
    if owner and is_open_elsewhere(url, owner):
        raise ConnectionError(
            f"{url} is in use by another program, and its daemon has no TCP port; "
            "start the daemon without '--tcp off'"
        )
    return connect(url, token=token, timeout_s=timeout_s)
