"""How far the firmware may run ahead of the bench before it could notice anything.

Times are the bench's.
"""

import math

from backlit.devices import MS
from backlit.emulator.bench.board import Board
from backlit.emulator.bench.ops import Ops
from backlit.emulator.bench.schedule import Scheduled

_NOTICE_NS = 1 * MS  # for what another client of a daemon does


class Outlook:
    """For a daemon's bench, which shows less of itself, and which other clients may change."""

    def __init__(self, ops: Ops) -> None:
        self._ops = ops

    def ahead(self) -> tuple[float, bool]:
        """The time before which the bench moves no line, and whether SDA is stuck low."""
        info = self._ops.info()
        deadline_ns = info["next_deadline_ns"]
        until_ns = min(
            math.inf if deadline_ns is None else deadline_ns, info["time_ns"] + _NOTICE_NS
        )
        return until_ns, any(each["fault"] == "sda-stuck" for each in info["i2c_faults"])

    def stretch_from_ns(self) -> float:
        """No `pin-stretch` can strike before this."""
        return 0

    def overridden(self, line: int, has_wave: bool) -> bool:
        """Whether the line's level may differ from what the host drives."""
        return not has_wave


class LocalOutlook(Outlook):
    """For a bench in this process, which changes by itself only at its deadlines."""

    def __init__(self, board: Board) -> None:
        super().__init__(board)
        self._world = board.world
        self._queue = board.world.context.clock.queue

    def ahead(self) -> tuple[float, bool]:
        # A key is twice the time, plus one if the deadline fires only once that time has passed.
        until_ns = (self._queue[0][0] + 1) // 2 if self._queue else math.inf
        return until_ns, any(each.name == "sda-stuck" for each in self._world.bus.faults.armed)

    def stretch_from_ns(self) -> float:
        if any(chip.injected.stretches for chip in self._world.chips.values()):
            return 0
        return min(
            (
                key // 2
                for key, _, timer in self._queue
                if isinstance(getattr(timer.callback, "__self__", None), Scheduled)
            ),
            default=math.inf,
        )

    def overridden(self, line: int, has_wave: bool) -> bool:
        return any(pin.overridden for _, pin, _ in self._world.lines[line].taps)
