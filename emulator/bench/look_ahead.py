"""How far a host may run ahead of the bench."""

from collections.abc import Callable, Mapping, Sequence
from types import MethodType

from backlit.devices import MS
from backlit.emulator.bench.ops import LookAhead
from backlit.emulator.bench.schedule import Scheduled
from backlit.emulator.bench.wiring import Line
from backlit.emulator.bench.world import World

_NOTICE_NS = 1 * MS  # for what another client of a daemon does


def look_ahead(
    world: World, lines: Mapping[int, Line], pwm_lines: Sequence[int], shared: bool
) -> LookAhead:
    clock = world.context.clock
    high = [number for number, line in lines.items() if line.read()]
    sda_stuck = any(each.name == "sda-stuck" for each in world.buses[1].faults.armed)
    if shared:
        notice_ns, deadline_ns = clock.now_ns + _NOTICE_NS, clock.next_deadline_ns
        end_ns = notice_ns if deadline_ns is None else min(deadline_ns, notice_ns)
        others = [number for number in lines if number not in pwm_lines]
        return LookAhead(clock.now_ns, end_ns, 0, high, others, sda_stuck)

    def earliest_ns(counts: Callable[[object], bool]) -> int | None:
        """The first deadline of those whose owner `counts`."""
        deadlines_ns = (
            timer.due_ns
            for _, _, timer in clock.queue
            if timer.due_ns is not None
            and counts(timer.callback.__self__ if isinstance(timer.callback, MethodType) else None)
        )
        return min(deadlines_ns, default=None)

    # A pin that measures PWM always has a deadline near, but only a glitch's moves the line.
    timed = [world.line(number) for number in pwm_lines]
    meters = [*timed, *(pin for line in timed for _, pin in line.taps if not pin.overridden)]
    until_ns = earliest_ns(lambda owner: owner not in meters)
    stretches = any(chip.injected.stretches for chip in world.chips.values())
    stretch_ns = 0 if stretches else earliest_ns(lambda owner: isinstance(owner, Scheduled))
    overridden = [n for n, line in lines.items() if line.overridden]
    return LookAhead(clock.now_ns, until_ns, stretch_ns, high, overridden, sda_stuck)
