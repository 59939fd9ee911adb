"""How far the firmware may run ahead of the bench before it could notice anything."""

import math

from backlit.devices import US
from backlit.emulator.bench.board import Board
from backlit.emulator.bench.ops import Ops
from backlit.emulator.bench.schedule import Scheduled


class Outlook:
    """For a daemon's bench, where anything may happen at any time. Times are the bench's."""

    watch_step_ns = 50 * US  # between looks at a line that can raise an interrupt

    def __init__(self, ops: Ops) -> None:
        self._ops = ops

    def steady_until_ns(self) -> float:
        """Left alone, the bench moves no line before this."""
        return 0

    def stretch_from_ns(self) -> float:
        """No `pin-stretch` can strike before this."""
        return 0

    def overridden(self, line: int) -> bool:
        """Whether the line's level may differ from what the host drives."""
        return True

    def sda_is_stuck(self) -> bool:
        return any(each["fault"] == "sda-stuck" for each in self._ops.info()["i2c_faults"])


class LocalOutlook(Outlook):
    """For a bench in this process, which changes by itself only at its deadlines."""

    watch_step_ns = 0

    def __init__(self, board: Board) -> None:
        super().__init__(board)
        self._world = board.world
        self._queue = board.world.context.clock.queue

    def steady_until_ns(self) -> float:
        # A key is twice the time, plus one if the deadline fires only once that time has passed.
        return (self._queue[0][0] + 1) // 2 if self._queue else math.inf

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

    def overridden(self, line: int) -> bool:
        return any(pin.overridden for _, pin, _ in self._world.lines[line].taps)

    def sda_is_stuck(self) -> bool:
        return bool(self._world.bus.faults.armed) and super().sda_is_stuck()
