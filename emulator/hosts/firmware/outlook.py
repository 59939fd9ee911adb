"""How far the firmware may run ahead of the bench before it could notice anything.

Times are the bench's.
"""

import math
from collections.abc import Callable

from backlit.devices import MS
from backlit.emulator.bench.board import Board
from backlit.emulator.bench.ops import Ops
from backlit.emulator.bench.schedule import Scheduled

_NOTICE_NS = 1 * MS  # for what another client of a daemon does


class Outlook:
    """For a daemon's bench, which shows less of itself, and which other clients may change."""

    def __init__(self, ops: Ops) -> None:
        self._ops = ops

    def ahead(self, timed: list[int]) -> tuple[float, bool]:
        """The time before which the bench moves no line, and whether SDA is stuck low.

        The `timed` lines carry a timer's PWM.
        """
        info = self._ops.info()
        deadline_ns = info["next_deadline_ns"]
        until_ns = min(
            math.inf if deadline_ns is None else deadline_ns, info["time_ns"] + _NOTICE_NS
        )
        return until_ns, any(each["fault"] == "sda-stuck" for each in info["i2c_faults"])

    def stretch_from_ns(self) -> float:
        """No `pin-stretch` can strike before this."""
        return 0

    def overridden(self, line: int, is_timed: bool) -> bool:
        """Whether the line's level may differ from what the host drives."""
        return not is_timed


class LocalOutlook(Outlook):
    """For a bench in this process, which changes by itself only at its deadlines."""

    def __init__(self, board: Board) -> None:
        super().__init__(board)
        self._world = board.world
        self._queue = board.world.context.clock.queue

    def ahead(self, timed: list[int]) -> tuple[float, bool]:
        # A pin that measures PWM always has a deadline near, but only a glitch's moves the line.
        meters = [pin for line in timed for _, pin, _ in self._world.lines[line].taps]
        meters = [pin for pin in meters if not pin.overridden]
        until_ns = self._earliest_ns(lambda owner: owner not in meters)
        return until_ns, any(each.name == "sda-stuck" for each in self._world.bus.faults.armed)

    def stretch_from_ns(self) -> float:
        if any(chip.injected.stretches for chip in self._world.chips.values()):
            return 0
        return self._earliest_ns(lambda owner: isinstance(owner, Scheduled))

    def overridden(self, line: int, is_timed: bool) -> bool:
        return any(pin.overridden for _, pin, _ in self._world.lines[line].taps)

    def _earliest_ns(self, counts: Callable[[object], bool]) -> float:
        """The first deadline of those whose owner `counts`."""
        deadlines_ns = (
            timer.due_ns
            for _, _, timer in self._queue
            if timer.due_ns is not None and counts(getattr(timer.callback, "__self__", None))
        )
        return min(deadlines_ns, default=math.inf)
