"""Takes a driver through a scenario, and reads the light after each step. It judges nothing."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from backlit.clients.audit.meter import DARK_MA, LONG_HOLD_NS, Measured, Meter
from backlit.clients.audit.plan import OPENING_STEPS, Scenario, Step
from backlit.devices import MS
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.hosts.session import DriverSession, Session, StepError

START = "start"  # the first reading's step
BL_POWER_VALUES = range(5)  # from on to powered down

_START_NS = 2100 * MS  # so that the audit's first level is not the end of a power-on flash
_JUMP_HOLD_NS = 250 * MS  # quicker changes of direction would count as flicker
_RESPONSE_NS = 25 * MS  # in which most drivers and chips have acted
_MOST_RESTARTS = 4
_FEW_STEPS = 12  # each of so few gets the long hold
_ATTRIBUTES_EVERY = 128  # steps
_WATCHED_VIOLATIONS = 64  # past this, reading their counts after each step would take too long
_LATE_PERIODS = 3  # of the level before, which end in this step


class Failure(NamedTuple):
    check: str
    message: str
    log: str


class Reading(NamedTuple):
    step: Step
    start_ns: int
    light: Measured
    supply_ma: float | None = None  # where the chip is dark
    attributes: dict[str, int] | None = None
    failure: Failure | None = None
    repeated: tuple[str, ...] = ()  # the rules whose earlier violation went on in this step

    @property
    def current_ma(self) -> float:
        return self.light.current_ma

    @property
    def is_lit(self) -> bool:
        return self.light.current_ma > DARK_MA


@dataclass
class Run:
    """What one scenario showed. `device` is None if the driver touched no chip."""

    scenario: Scenario = field(default_factory=lambda: Scenario([]))
    device: str | None = None
    is_driver: bool = False  # whether it can be blanked, suspended and reloaded
    readings: list[Reading] = field(default_factory=list)
    untried: int = 0  # steps that were given up after crashes
    notes: list[str] = field(default_factory=list)
    violations: list[dict[str, Any]] = field(default_factory=list)
    hints: list[dict[str, Any]] = field(default_factory=list)


_NOTHING = Measured(0.0, 0.0, None, ())


class Reader:
    """`plan` gives the scenario, from the driver's attributes. `progress` gets two step counts."""

    def __init__(
        self,
        bench: BenchInterface,
        device: str | None,
        plan: Callable[[dict[str, int] | None], Scenario],
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        self._ops, self._plan, self._progress = ops_of(bench), plan, progress
        names = [bench[device].name] if device else list(bench)
        names = [name for name in names if bench[name].state.current_ma]
        if device and not names:
            raise ValueError(f"{device} drives no LEDs, so it cannot be audited")
        self._meter = Meter(bench, names)
        self._run = Run(device=names[0] if device else None)
        # Until the chip is known, each reading is kept for every chip.
        self._undecided: list[dict[str, Measured]] = []
        self._step: Step = START
        self._steps: Iterator[tuple[int, Step]] | None = None
        self._counts: Counter[str] = Counter()
        self._fatal: set[Step] = set()

    def read(self, open_session: Callable[[], AbstractContextManager[Session]]) -> Run:
        with self._meter.following():
            self._try_sessions(open_session)
        self._choose_device()
        self._run.untried = sum(1 for _ in self._steps or ())
        return self._run

    def _try_sessions(self, open_session: Callable[[], AbstractContextManager[Session]]) -> None:
        """After a crash on a level, the driver is started again and that level is left out."""
        for _ in range(_MOST_RESTARTS + 1):
            self._step = START
            try:
                with open_session() as session:
                    try:
                        self._take_steps(session)
                    finally:
                        self._run.notes += session.notes
                break
            except StepError as error:
                self._record(self._ops.advance, error)
                self._fatal.add(self._step)
                if not all(
                    isinstance(each, int) for each in (self._step, *self._run.scenario.steps)
                ):
                    break

    def _take_steps(self, session: Session) -> None:
        driver = session if isinstance(session, DriverSession) else None
        session.wait(_START_NS)
        attributes = driver.attributes() if driver else None
        self._record(session.wait, attributes=attributes)
        if self._steps is None:
            self._run.is_driver, self._run.scenario = bool(driver), self._plan(attributes)
            self._steps = enumerate(self._run.scenario.steps)
        if driver and attributes and attributes.get("bl_power", 0) not in BL_POWER_VALUES:
            driver.unblank()  # so that the levels can be judged all the same
        steps = self._run.scenario.steps
        for index, step in self._steps:
            if step in self._fatal:
                continue
            self._step, refusal = step, None
            learn = index < OPENING_STEPS or len(steps) <= _FEW_STEPS
            try:
                if isinstance(step, int):
                    session.set_level(step, LONG_HOLD_NS if learn else self._hold_ns(steps, index))
                else:
                    self._act(driver, step)
            except StepError as error:
                if error.check != "level-refused":
                    raise
                refusal = error
            looks = learn or not index % _ATTRIBUTES_EVERY
            looks = looks and step not in ("suspend", "cut-supply", "unbind", "unload")
            attributes = driver.attributes() if driver and looks else None
            self._record(session.wait, refusal, attributes, learn=learn)
            if index == OPENING_STEPS - 1:
                self._choose_device()
            self._progress(index + 1, len(steps))

    def _hold_ns(self, steps: Sequence[Step], index: int) -> int:
        near = [each for each in steps[max(index - 1, 0) : index + 2] if isinstance(each, int)]
        if len(near) < 3:
            return LONG_HOLD_NS
        turns = not (near[0] < near[1] < near[2] or near[0] > near[1] > near[2])
        return max(self._meter.quiet_ns + _RESPONSE_NS, _JUMP_HOLD_NS * turns)

    def _act(self, driver: DriverSession | None, action: str) -> None:
        if driver is None:
            raise ValueError(f"only a kernel driver can take the step {action!r}")
        if action == "cut-supply":
            self._choose_device()
            if device := self._run.device:
                vin_v = self._ops.device_info(device)["params"]["vin_v"]
                self._ops.set(device, {"vin_v": 0})
                driver.wait(LONG_HOLD_NS)
                self._ops.set(device, {"vin_v": vin_v})
        else:
            getattr(driver, action)()
        driver.wait(LONG_HOLD_NS)

    def _record(
        self,
        wait: Callable[[int], None],
        error: StepError | None = None,
        attributes: dict[str, int] | None = None,
        *,
        learn: bool = False,
    ) -> None:
        start_ns, device = self._meter.start_ns, self._run.device
        measured = self._meter.measure(wait, learn=learn)
        if device is None:
            self._undecided.append(measured)
        light = measured[device] if device else _NOTHING
        is_off = device and light.current_ma <= DARK_MA and not error
        supply_ma = self._ops.state(device).input_ma if device and is_off else None
        failure = Failure(error.check, str(error), error.log) if error else None
        self._run.readings.append(
            Reading(self._step, start_ns, light, supply_ma, attributes, failure, self._repeated())
        )

    def _repeated(self) -> tuple[str, ...]:
        """A rule that PWM breaks in every period is one violation, whose count grows."""
        if not 0 < self._meter.violations <= _WATCHED_VIOLATIONS:
            return ()
        before, self._counts = self._counts, Counter()
        for each in self._ops.violations():
            self._counts[each.rule] += each.count
        return tuple(
            rule for rule, count in (self._counts - before).items() if count > _LATE_PERIODS
        )

    def _choose_device(self) -> None:
        """The chip whose light follows the level; failing that, the one that the driver touched."""
        if self._run.device or not (rows := self._undecided):
            return
        followed = [name for name in rows[0] if len({row[name][0] for row in rows[1:]}) > 1]
        stepped = [name for name in rows[0] if any(row[name].traffic for row in rows[1:])]
        started = [name for name in rows[0] if rows[0][name].traffic]
        names = [name for name in stepped if name in followed] or stepped or started
        if len(names) > 1:
            raise ValueError(
                f"the driver works {' and '.join(names)}; say which to audit with --device"
            )
        for device in names:
            self._run.device = device
            self._meter.keep_only(device)
            self._run.readings = [
                reading._replace(light=row[device])
                for reading, row in zip(self._run.readings, rows, strict=True)
            ]
