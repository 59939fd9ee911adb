"""The GPIO controller's lines, after the kernel's gpiolib. Flags are those of the v2 interface."""

from collections.abc import Callable

from backlit.emulator.hosts.linux.program_clock import ProgramClock
from backlit.emulator.hosts.wiring import Wiring

(USED, ACTIVE_LOW, INPUT, OUTPUT, EDGE_RISING, EDGE_FALLING, OPEN_DRAIN, OPEN_SOURCE, PULL_UP,
 PULL_DOWN, BIAS_DISABLED, CLOCK_REALTIME, CLOCK_HTE) = (1 << bit for bit in range(13))  # fmt: skip
DIRECTION = INPUT | OUTPUT
EDGES = EDGE_RISING | EDGE_FALLING
DRIVE = OPEN_DRAIN | OPEN_SOURCE
BIAS = PULL_UP | PULL_DOWN | BIAS_DISABLED


class GpioLine:
    def __init__(self, clock: ProgramClock, number: int) -> None:
        self.number = number
        self.flags = INPUT
        self.consumer = b""
        self.debounce_us = 0
        self._clock = clock
        self._bias = 0

    def configure(self, flags: int, value: int, debounce_us: int) -> None:
        """With no direction in `flags`, the wire is left as it is."""
        self.flags = USED | flags | (0 if flags & DIRECTION else self.flags & DIRECTION)
        self.debounce_us = debounce_us
        if flags & BIAS:
            self._bias = flags & BIAS
        if flags & OUTPUT:
            self.set(value)
        elif flags & INPUT:
            self._put(None)

    def free(self) -> None:
        """The direction, the level and the pull resistor stay."""
        self.flags &= DIRECTION
        self.consumer, self.debounce_us = b"", 0

    def logical(self, level: int) -> int:
        return level ^ bool(self.flags & ACTIVE_LOW)

    def set(self, value: int) -> None:
        level = self.logical(int(bool(value)))
        self._put(None if self.flags & (OPEN_DRAIN if level else OPEN_SOURCE) else level)

    def level(self) -> int:
        return self._clock.bench().read(self.number)

    def _put(self, level: int | None) -> None:
        clock = self._clock
        ops = clock.bench()
        if level is None:
            ops.release(self.number, self._bias == PULL_UP, self._bias == PULL_DOWN)
        else:
            ops.drive(self.number, level)
        clock.catch_up()


class EdgeDetector:
    """Follows the bench's record of one line, and reports each edge that outlasts the debounce."""

    def __init__(
        self,
        clock: ProgramClock,
        line: GpioLine,
        wiring: Wiring,
        report: Callable[[GpioLine, int, int], None],
    ) -> None:
        self._clock, self._line, self._report = clock, line, report
        self._pins = wiring.get(line.number, [])
        self._cursor = clock.bench().events(-1)[1]
        self.level = line.level()
        self._latest = (self.level, 0)

    def __call__(self) -> None:
        events, self._cursor, _ = self._clock.bench().events(self._cursor)
        for event in events:
            if event.kind == "pin" and (event.device, event.data["pin"]) in self._pins:
                time_ns = self._clock.follower.to_host_ns(event.time_ns)
                self._confirm(time_ns)
                if event.data["level"] != self._latest[0]:
                    self._latest = (event.data["level"], time_ns)
        self._confirm(self._clock.now_ns)

    def _confirm(self, now_ns: int) -> None:
        (level, time_ns), line = self._latest, self._line
        time_ns += 1000 * line.debounce_us
        if level != self.level and time_ns <= now_ns:
            self.level = level
            if line.flags & (EDGE_RISING if line.logical(level) else EDGE_FALLING):
                self._report(line, line.logical(level), time_ns)
