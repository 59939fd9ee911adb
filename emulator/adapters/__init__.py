"""Stock serial adapters, for clients that know nothing of Backlit."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from backlit.devices.kit.values import number
from backlit.emulator.adapters.sessions import FirmataSession, I2cDriverSession
from backlit.emulator.bench.local import Bench
from backlit.emulator.daemon.access import parse_address
from backlit.emulator.daemon.transports import Link, serve_pty, serve_tcp

__all__ = ["serve_firmata", "serve_i2cdriver"]


@asynccontextmanager
async def serve_i2cdriver(bench: Bench, path: str | os.PathLike[str]) -> AsyncIterator[str]:
    """Be an I2CDriver on a pseudo-terminal. Yields the link at `path`."""
    async with serve_pty(lambda link: I2cDriverSession(link, bench), path) as place:
        yield place


@asynccontextmanager
async def serve_firmata(
    bench: Bench, where: str | os.PathLike[str], pwm_hz: float = 25_000
) -> AsyncIterator[str]:
    """Be a Firmata board at a path or at `tcp://HOST:PORT`. Yields the link or the URL."""
    pwm_hz = number("Firmata's PWM frequency", pwm_hz, 1, 10e6, "Hz")

    def session(link: Link) -> FirmataSession:
        return FirmataSession(link, bench, pwm_hz)

    if "://" in str(where):
        async with serve_tcp(session, *parse_address(str(where), "--firmata")) as url:
            yield url
    else:
        async with serve_pty(session, where) as place:
            yield place
