"""The VCD download. A full trace takes seconds to draw, so another process draws a copy."""

import asyncio
import io
import pickle
import sys
from contextlib import suppress
from subprocess import DEVNULL, PIPE
from typing import Any, cast

from backlit.devices import Event, State, Violation
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.ops import LocalOps, Ops


class _FrozenOps:
    """What a bench's reading operations gave at one instant."""

    def __init__(self, ops: LocalOps) -> None:
        with ops.hold():
            self._info = ops.info()
            self._violations = ops.violations()
            self._events = ops.events(0)
            self._devices = {name: ops.device_info(name) for name in self._info["devices"]}
            self._states = {name: ops.state(name) for name in self._devices}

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


async def vcd_of(ops: LocalOps) -> bytes:
    frozen = _FrozenOps(ops)
    with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
        if vcd := await _draw_in_child(pickle.dumps(frozen)):
            return vcd
    # A third-party chip's light may not pickle. A thread will do, though it slows the bench.
    return await asyncio.to_thread(_draw, frozen)


async def _draw_in_child(pickled: bytes) -> bytes | None:
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-c", f"from {__name__} import _child; _child()",
        stdin=PIPE, stdout=PIPE, stderr=DEVNULL,
    )  # fmt: skip
    try:
        vcd, _ = await child.communicate(pickled)
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()
    return None if child.returncode else vcd


def _child() -> None:
    sys.stdout.buffer.write(_draw(pickle.load(sys.stdin.buffer)))


def _draw(frozen: _FrozenOps) -> bytes:
    from backlit.emulator.traces import write_vcd

    text = io.StringIO()
    write_vcd(BenchInterface(cast(Ops, frozen)), text)
    return text.getvalue().encode()
