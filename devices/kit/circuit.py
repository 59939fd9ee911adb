"""The power stage and its LED load, solved for the currents that a chip asks of it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

_DIODE_V = 0.2
_OVERLOAD_SHARE = 0.5  # of the asked current that reaches the LEDs under the `overcurrent` fault


class Load(NamedTuple):
    """The forward voltage of each string, None where it is open, and the faults on the output."""

    strings_v: tuple[float | None, ...]
    shorted: bool = False
    overloaded: bool = False


class Output(NamedTuple):
    """The solved circuit. `starved` are the strings that cannot conduct under the OVP level."""

    current_ma: tuple[float, ...]
    vout_v: float
    input_ma: float = 0.0
    faults: frozenset[str] = frozenset()
    starved: tuple[int, ...] = ()
    mode: str = ""


class Converter(Protocol):
    """A power stage. It gives the `Output` for the currents that a chip asks for."""

    def idle(self, load: Load) -> Output:
        """The output while the converter is not running."""

    def solve(self, asked_ma: Sequence[float], load: Load) -> Output:
        """The output while it runs."""


def _dark(load: Load) -> tuple[float, ...]:
    return (0.0,) * len(load.strings_v)


def _share(flowing_ma: list[float], most_ma: float, load: Load) -> tuple[tuple[float, ...], bool]:
    """The currents cut to what the converter can give, and whether they had to be."""
    total_ma = sum(flowing_ma)
    if load.overloaded:
        most_ma = min(most_ma, total_ma * _OVERLOAD_SHARE)
    if total_ma <= most_ma:
        return tuple(flowing_ma), False
    return tuple(each * most_ma / total_ma for each in flowing_ma), True


class Boost(NamedTuple):
    """A boost converter that holds `headroom_v`, plus the drop on `sense_ohm`, under its strings.

    With `guards_short` it stops switching into a shorted output, and so never meets its limit.
    """

    vin_v: float
    ovp_v: float
    limit_a: float
    switch_hz: float
    max_duty: float
    inductor_uh: float
    efficiency: float
    headroom_v: float = 0.0
    sense_ohm: float = 0.0
    guards_short: bool = False

    def idle(self, load: Load) -> Output:
        return Output(_dark(load), 0.0 if load.shorted else self.vin_v)

    def solve(self, asked_ma: Sequence[float], load: Load) -> Output:
        if not any(asked_ma):
            return self.idle(load)
        if load.shorted:
            if self.guards_short:
                return Output(_dark(load), 0.0, 0.0, frozenset({"output-short"}))
            shorted = frozenset({"output-short", "over-current"})
            return Output(_dark(load), 0.0, self.limit_a * 1000, shorted)
        reach_v = self.vin_v / (1 - self.max_duty)
        ceiling_v = min(reach_v, self.ovp_v)
        vout_v, flowing_ma, starved = self.vin_v, [], []
        for index, (ma, string_v) in enumerate(zip(asked_ma, load.strings_v, strict=True)):
            if ma:
                drop_v = self.headroom_v + self.sense_ohm * ma / 1000
                if string_v is None or string_v + drop_v > ceiling_v + 1e-9:
                    starved.append(index)
                    vout_v, ma = max(vout_v, ceiling_v), 0.0
                elif string_v + drop_v > vout_v:
                    vout_v = string_v + drop_v
            flowing_ma.append(ma)
        faults = set()
        if starved and reach_v >= self.ovp_v:
            faults.add("over-voltage")
            if any(load.strings_v[index] is None for index in starved):
                faults.add("led-open")
        elif starved:  # the duty limit held the output under the OVP level, so nothing trips
            faults.add("dropout")
            starved = []
        current_ma, limited = _share(flowing_ma, self._most_ma(vout_v), load)
        if limited:
            faults.add("over-current")
        input_ma = sum(current_ma) * vout_v / (self.vin_v * self.efficiency)
        return Output(current_ma, vout_v, input_ma, frozenset(faults), tuple(starved))

    def _most_ma(self, vout_v: float) -> float:
        """The output current at which the inductor's peak meets the switch's limit."""
        off_and_on = 1 / (vout_v + _DIODE_V - self.vin_v) + 1 / self.vin_v
        ripple_a = 1 / (self.inductor_uh * 1e-6 * self.switch_hz * off_and_on)
        if ripple_a <= self.limit_a:
            input_a = self.limit_a - ripple_a / 2
        else:  # the inductor empties in each cycle
            input_a = self.limit_a**2 / (2 * ripple_a)
        return 1000 * self.vin_v * input_a * self.efficiency / vout_v


class PumpMode(NamedTuple):
    """One gain of a charge pump, with its output resistance."""

    name: str
    gain: float
    output_ohm: float


class ChargePump(NamedTuple):
    """A charge pump that takes the lowest of its `modes` that carries the load.

    It was last in `mode`, and steps down only with `hysteresis_v` of supply to spare.
    """

    vin_v: float
    ovp_v: float
    modes: tuple[PumpMode, ...]
    mode: str
    hysteresis_v: float
    limit_ma: float
    short_limit_ma: float

    def idle(self, load: Load) -> Output:
        return Output(_dark(load), 0.0, mode=self.modes[0].name)

    def solve(self, asked_ma: Sequence[float], load: Load) -> Output:
        top = self.modes[-1]
        reach_v = top.gain * self.vin_v
        if load.shorted:
            shorted = frozenset({"output-short"})
            return Output(_dark(load), 0.0, self.short_limit_ma, shorted, mode=self.modes[0].name)
        usable_v = [v if v is not None and v <= self.ovp_v else None for v in load.strings_v]
        starved = tuple(i for i, ma in enumerate(asked_ma) if ma and usable_v[i] is None)
        faults = {"led-open" if load.strings_v[i] is None else "over-voltage" for i in starved}
        if all(v is None for v in usable_v):
            open_loop = frozenset({*faults, "over-voltage"})
            return Output(_dark(load), min(self.ovp_v, reach_v), 0.0, open_loop, starved, top.name)
        vout_v = max(v for v in usable_v if v is not None)
        flowing_ma = [0.0 if v is None else ma for ma, v in zip(asked_ma, usable_v, strict=True)]
        overloaded = load.overloaded and any(flowing_ma)
        total_ma = self.limit_ma if overloaded else sum(flowing_ma)
        mode = self._mode_for(vout_v, total_ma)
        most_ma = max(1000 * (reach_v - vout_v) / top.output_ohm, 0.0)
        current_ma, _ = _share(flowing_ma, min(most_ma, self.limit_ma), load)
        if overloaded or total_ma > self.limit_ma:
            faults.add("over-current")
        elif total_ma > most_ma + 1e-9:
            faults.add("dropout")
        input_ma = mode.gain * (total_ma if overloaded else sum(current_ma))
        vout_v = min(vout_v, reach_v)
        return Output(current_ma, vout_v, input_ma, frozenset(faults), starved, mode.name)

    def _mode_for(self, vout_v: float, total_ma: float) -> PumpMode:
        spare_v = self.hysteresis_v
        for mode in self.modes:
            if mode.name == self.mode:
                spare_v = 0.0
            least_vin_v = (vout_v + total_ma / 1000 * mode.output_ohm) / mode.gain
            if self.vin_v + 1e-9 >= least_vin_v + spare_v:
                return mode
        return self.modes[-1]
