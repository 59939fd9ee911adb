"""The VCD download. A full trace takes seconds to draw, so a thread draws it from a copy."""

import asyncio
import io
from typing import Any, cast

from backlit.devices import Event, State, Violation
from backlit.emulator.bench.board import Board
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.ops import Ops


class _Still:
    """What a bench's reading operations gave at one instant."""

    def __init__(self, board: Board) -> None:
        with board.exact():
            self._info = board.info()
            self._violations = board.violations()
            self._events = board.events(0)
            self._devices = {name: board.device_info(name) for name in self._info["devices"]}
            self._states = {name: board.state(name) for name in self._devices}

    def info(self) -> dict[str, Any]:
        return self._info

    def now_ns(self) -> int:
        return int(self._info["time_ns"])

    def violations(self) -> list[Violation]:
        return self._violations

    def events(self, cursor: int) -> tuple[list[Event], int, int]:
        return self._events

    def device_info(self, device: str) -> dict[str, Any]:
        return self._devices[device]

    def state(self, device: str) -> State:
        return self._states[device]


async def vcd_of(board: Board) -> bytes:
    return await asyncio.to_thread(_draw, BenchInterface(cast(Ops, _Still(board))))


def _draw(bench: BenchInterface) -> bytes:
    from backlit.emulator.traces import write_vcd

    text = io.StringIO()
    write_vcd(bench, text)
    return text.getvalue().encode()
