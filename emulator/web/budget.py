"""Holds the work for all tabs together to a small share of the bench's thread."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_SHARE = 0.05
_BURST_S = 0.2
_SLICE_S = 0.001


class Budget:
    """A token bucket of the thread's time. Tabs take turns, and wait when it is empty."""

    def __init__(self) -> None:
        self._turns = asyncio.Lock()
        self._credit_s = _BURST_S
        self._filled_s = time.monotonic()
        self._slice_began_s = 0.0

    @property
    def has_spare_time(self) -> bool:
        return self._credit_s > _BURST_S / 2

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        async with self._turns:
            self._fill()
            if self._credit_s < 0:
                await asyncio.sleep(-self._credit_s / _SHARE)
            self._slice_began_s = time.monotonic()
            try:
                yield
            finally:
                self._credit_s -= time.monotonic() - self._slice_began_s

    async def yield_if_due(self) -> None:
        """Within a turn, let the bench's clients in if they have waited for a slice."""
        spent_s = time.monotonic() - self._slice_began_s
        if spent_s > _SLICE_S:
            self._credit_s -= spent_s
            try:
                await asyncio.sleep(0)
            finally:
                self._slice_began_s = time.monotonic()

    def _fill(self) -> None:
        now_s = time.monotonic()
        self._credit_s = min(self._credit_s + (now_s - self._filled_s) * _SHARE, _BURST_S)
        self._filled_s = now_s
