"""What a replay found, in time order: commands, the light, and where the real chip differed."""

from collections.abc import Callable
from typing import Any

from backlit.devices import MS, Event
from backlit.devices.kit.clock import S
from backlit.devices.kit.light import rounded
from backlit.devices.kit.meter import SLOWEST_PERIOD_NS, STEADY_PERIODS
from backlit.emulator.bench.ops import LocalOps, PinId

_LASTING_NS = 1 * MS  # a light that is replaced sooner is listed only every `_RELIST_NS`
_RELIST_NS = 20 * MS
_VISIBLE = 0.03
_DUTY_STEP = 0.02

Entry = dict[str, Any]


def capture_time(time_ns: int) -> str:
    """Seconds, as analysers show them."""
    return f"{'-' * (time_ns < 0)}{abs(time_ns) // S}.{abs(time_ns) % S:09d} s"


class _LightLog:
    """One chip's light. It changes with each period of jittery PWM, so it is listed sparingly."""

    def __init__(self, ops: LocalOps, device: str) -> None:
        now_ns = ops.now_ns()
        self.light, self.status = ops.light(device), ops.state(device).status
        self.since_ns: int | None = now_ns  # None once it has been looked at
        self.commanded = True
        self.looked_ns = now_ns
        self.listed: tuple[str, tuple[float, ...]] = ("", ())


class _Pulses:
    """One pin's level, its last period, and how many like periods there have been in a row."""

    def __init__(self, level: int) -> None:
        self.level = level
        self.rise_ns: int | None = None
        self.fall_ns = self.period_ns = self.high_ns = self.like = self.run_start_ns = 0

    def rise(self, time_ns: int, slack_ns: int) -> None:
        rise_ns, self.rise_ns = self.rise_ns, time_ns
        if rise_ns is None:
            return
        previous_ns, self.period_ns = self.period_ns, time_ns - rise_ns
        self.high_ns = self.fall_ns - rise_ns
        if not 0 < self.period_ns <= SLOWEST_PERIOD_NS:
            self.like = 0
        elif self.like and abs(self.period_ns - previous_ns) <= previous_ns // 20 + 2 * slack_ns:
            self.like += 1
        else:
            self.like, self.run_start_ns = 1, rise_ns


class Timeline:
    """It takes the bench's times, and lists the capture's: `shift_ns` is added to them."""

    def __init__(
        self, ops: LocalOps, shift_ns: int, show: Callable[[str, Entry], None], keep: int
    ) -> None:
        self.lists: dict[str, list[Entry]] = {"commands": [], "light": [], "differences": []}
        self.dropped = dict.fromkeys(self.lists, 0)
        self._start_ns, self._shift_ns = ops.now_ns(), shift_ns
        self._show, self._keep = show, keep
        self._logs = {name: _LightLog(ops, name) for name in ops.device_names()}
        self._pulses: dict[PinId, _Pulses] = {}
        self._waves: dict[PinId, tuple[int, int]] = {}  # the period and high time last listed

    def command(self, time_ns: int, device: str | None, kind: str, text: str, **more: Any) -> None:
        self._catch_up(time_ns)
        if device and kind != "pwm":
            self._logs[device].commanded = True
        self._add("commands", time_ns, device, {"kind": kind, "text": text, **more})

    def difference(self, time_ns: int, device: str, text: str, **more: Any) -> None:
        self._catch_up(time_ns)
        self._add("differences", time_ns, device, {"text": text, **more})

    def on_event(self, event: Event) -> None:
        time_ns, kind, device, data = event
        if kind == "frame":
            more = {key: value for key, value in data.items() if key not in ("start_ns", "text")}
            self.command(data["start_ns"], device, "frame", data["text"], **more)
        elif kind in ("light", "mode"):
            log = self._logs[device]
            if log.since_ns is not None:
                lasted = time_ns - log.since_ns >= _LASTING_NS
                if lasted or time_ns > log.since_ns >= log.looked_ns + _RELIST_NS:
                    self._catch_up(log.since_ns)
            log.since_ns = time_ns
            if kind == "light":
                log.light = data["light"]
            else:
                log.status = data["status"]

    def begin(self, pin: PinId, level: int) -> None:
        self._pulses[pin] = _Pulses(level)

    def on_level(
        self, pin: PinId, takes_pwm: bool, level: int, time_ns: int, slack_ns: int
    ) -> None:
        """List steady PWM when it starts or changes, and each edge of a pin that takes a level."""
        pulses = self._pulses.get(pin) or self._pulses.setdefault(pin, _Pulses(1 - level))
        if level == pulses.level:
            return
        pulses.level = level
        if level:
            pulses.rise(time_ns, slack_ns)
        else:
            pulses.fall_ns = time_ns
        if pulses.like < STEADY_PERIODS:
            listed_ns = self._waves.get(pin, (0,))[0]
            if (
                pulses.period_ns
                and abs(pulses.period_ns - listed_ns) > listed_ns // 20 + 2 * slack_ns
            ):
                self._waves.pop(pin, None)
            if not takes_pwm:
                text = f"{pin[1]} {'high' if level else 'low'}"
                self.command(time_ns, pin[0], "level", text, pin=pin[1], level=level)
        elif level:
            time_ns = pulses.run_start_ns if pulses.like == STEADY_PERIODS else time_ns
            self._list_wave(pin, pulses.period_ns, pulses.high_ns, time_ns, slack_ns)

    def on_wave(self, pin: PinId, period_ns: int, high_ns: int, time_ns: int) -> None:
        """List PWM that is given as a whole, and not edge by edge."""
        self._pulses.pop(pin, None)
        self._list_wave(pin, period_ns, high_ns, time_ns, 0)

    def _list_wave(
        self, pin: PinId, period_ns: int, high_ns: int, time_ns: int, slack_ns: int
    ) -> None:
        old_period_ns, old_high_ns = self._waves.get(pin, (0, 0))
        change_ns = max(abs(period_ns - old_period_ns), abs(high_ns - old_high_ns))
        if change_ns > _DUTY_STEP * period_ns + 2 * slack_ns or not old_period_ns:
            self._waves[pin] = period_ns, high_ns
            hz, duty = round(S / period_ns, 3), round(high_ns / period_ns, 6)
            text = f"{pin[1]} carries {hz:.6g} Hz at {100 * duty:.3g} %"
            self.command(time_ns, pin[0], "pwm", text, pin=pin[1], hz=hz, duty=duty)

    def finish(self, end_ns: int) -> None:
        for log in self._logs.values():
            log.commanded = True
        self._catch_up(end_ns + 1)

    def _catch_up(self, time_ns: int) -> None:
        """List the lights that began by this time."""
        if all(log.since_ns is None for log in self._logs.values()):
            return
        for device, log in sorted(self._logs.items(), key=lambda each: each[1].since_ns or 0):
            if log.since_ns is None or log.since_ns > time_ns:
                continue
            since_ns, log.since_ns = log.since_ns, None
            current_ma = rounded(log.light.output(max(log.light.end_ns, since_ns)).current_ma)
            old_status, old_ma = log.listed
            least = 0 if log.commanded else _VISIBLE
            log.looked_ns, log.commanded = since_ns, False
            if log.status != old_status or any(
                abs(new - old) > least * old for new, old in zip(current_ma, old_ma, strict=True)
            ):
                log.listed = log.status, current_ma
                entry = {"status": log.status, "current_ma": list(current_ma)}
                self._add("light", since_ns, device, entry)

    def _add(self, name: str, time_ns: int, device: str | None, entry: Entry) -> None:
        time_ns = max(time_ns, self._start_ns) + self._shift_ns
        entry = {"time_ns": time_ns, "device": device, **entry}
        self._show(name, entry)
        if len(self.lists[name]) < self._keep:
            self.lists[name].append(entry)
        else:
            self.dropped[name] += 1
