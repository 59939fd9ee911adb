"""Stock serial adapters, for clients that know nothing of Backlit."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from backlit.devices.kit.values import number
from backlit.emulator.adapters.sessions import FirmataSession, I2cDriverSession
from backlit.emulator.bench.local import Bench
from backlit.emulator.transport.access import parse_address
from backlit.emulator.transport.pty import serve_pty
from backlit.emulator.transport.tcp import serve_tcp

__all__ = ["serve_firmata", "serve_i2cdriver"]


@asynccontextmanager
async def serve_i2cdriver(
    bench: Bench, path: str | os.PathLike[str], *, bus: int = 1
) -> AsyncIterator[str]:
    """Be an I2CDriver on a pseudo-terminal. Yields the link at `path`."""
    bench.bus(bus)  # refuses a bus that does not exist
    async with serve_pty(partial(I2cDriverSession, bench=bench, bus=bus), path) as place:
        yield place


@asynccontextmanager
async def serve_firmata(
    bench: Bench, where: str | os.PathLike[str], pwm_hz: float = 25_000, *, bus: int = 1
) -> AsyncIterator[str]:
    """Be a Firmata board at a path or at `tcp://HOST:PORT`. Yields the link or the URL."""
    bench.bus(bus)
    pwm_hz = number("Firmata's PWM frequency", pwm_hz, 1, 10e6, "Hz")
    session = partial(FirmataSession, bench=bench, bus=bus, pwm_hz=pwm_hz)
    if "://" in str(where):
        async with serve_tcp(session, *parse_address(str(where), "--firmata")) as url:
            yield url
    else:
        async with serve_pty(session, where) as place:
            yield place
