"""What a replay found, in time order: commands, the light, and where the real chip differed."""

from collections.abc import Callable, Mapping
from typing import Any

from backlit.devices import MS, Chip, Event, Pin
from backlit.devices.kit.clock import S
from backlit.devices.kit.light import Light, rounded
from backlit.devices.kit.meter import STEADY_PERIODS

_LASTING_NS = 1 * MS  # a light that is replaced sooner is listed only every `_GLANCE_NS`
_GLANCE_NS = 20 * MS
_VISIBLE = 0.03
_DUTY_STEP = 0.02

Entry = dict[str, Any]


def capture_time(time_ns: int) -> str:
    """Seconds, as analysers show them."""
    return f"{'-' * (time_ns < 0)}{abs(time_ns) // S}.{abs(time_ns) % S:09d} s"


class _Lamp:
    """One chip's light. It changes with each period of jittery PWM, so it is listed sparingly."""

    def __init__(self, chip: Chip, now_ns: int) -> None:
        self.light: Light = chip.light
        self.status = chip.state().status
        self.since_ns: int | None = now_ns  # None once it has been looked at
        self.commanded = True
        self.looked_ns = now_ns
        self.listed: tuple[str, tuple[float, ...]] = ("", ())


class Timeline:
    """It takes the bench's times, and lists the capture's: `shift_ns` is added to them."""

    def __init__(
        self, chips: Mapping[str, Chip], now_ns: int, shift_ns: int,
        show: Callable[[str, Entry], None], keep: int,
    ) -> None:  # fmt: skip
        self.lists: dict[str, list[Entry]] = {"commands": [], "light": [], "differences": []}
        self.dropped = dict.fromkeys(self.lists, 0)
        self._start_ns, self._shift_ns = now_ns, shift_ns
        self._show, self._keep = show, keep
        self._lamps = {name: _Lamp(chip, now_ns) for name, chip in chips.items()}
        self._waves: dict[Pin, tuple[int, int]] = {}  # the period and high time last listed

    def command(self, time_ns: int, device: str | None, kind: str, text: str, **more: Any) -> None:
        self._catch_up(time_ns)
        if device and kind != "pwm":
            self._lamps[device].commanded = True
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
            lamp = self._lamps[device]
            if lamp.since_ns is not None:
                lasted = time_ns - lamp.since_ns >= _LASTING_NS
                if lasted or time_ns > lamp.since_ns >= lamp.looked_ns + _GLANCE_NS:
                    self._catch_up(lamp.since_ns)
            lamp.since_ns = time_ns
            if kind == "light":
                lamp.light = data["light"]
            else:
                lamp.status = data["status"]

    def on_edge(self, device: str, pin: Pin, level: int, time_ns: int, slack_ns: int) -> None:
        """List steady PWM when it starts or changes, and each edge of a pin that takes a level."""
        if not pin.steady:
            self._waves.pop(pin, None)
            if pin.spec.pwm_hz is None:
                text = f"{pin.name} {'high' if level else 'low'}"
                self.command(time_ns, device, "level", text, pin=pin.name, level=level)
        elif level:
            time_ns = pin.run_start_ns if pin.like_periods == STEADY_PERIODS else time_ns
            self.on_wave(device, pin, pin.period_ns, pin.high_ns, time_ns, slack_ns)

    def on_wave(
        self, device: str, pin: Pin, period_ns: int, high_ns: int, time_ns: int, slack_ns: int
    ) -> None:
        old_period_ns, old_high_ns = self._waves.get(pin, (0, 0))
        change_ns = max(abs(period_ns - old_period_ns), abs(high_ns - old_high_ns))
        if change_ns > _DUTY_STEP * period_ns + 2 * slack_ns or not old_period_ns:
            self._waves[pin] = period_ns, high_ns
            hz, duty = round(S / period_ns, 3), round(high_ns / period_ns, 6)
            text = f"{pin.name} carries {hz:.6g} Hz at {100 * duty:.3g} %"
            self.command(time_ns, device, "pwm", text, pin=pin.name, hz=hz, duty=duty)

    def finish(self, end_ns: int) -> None:
        for lamp in self._lamps.values():
            lamp.commanded = True
        self._catch_up(end_ns + 1)

    def _catch_up(self, time_ns: int) -> None:
        """List the lights that began by this time."""
        for device, lamp in sorted(self._lamps.items(), key=lambda each: each[1].since_ns or 0):
            if lamp.since_ns is None or lamp.since_ns > time_ns:
                continue
            since_ns, lamp.since_ns = lamp.since_ns, None
            current_ma = rounded(lamp.light.output(max(lamp.light.end_ns, since_ns)).current_ma)
            old_status, old_ma = lamp.listed
            least = 0 if lamp.commanded else _VISIBLE
            lamp.looked_ns, lamp.commanded = since_ns, False
            if lamp.status != old_status or any(
                abs(new - old) > least * old for new, old in zip(current_ma, old_ma, strict=True)
            ):
                lamp.listed = lamp.status, current_ma
                entry = {"status": lamp.status, "current_ma": list(current_ma)}
                self._add("light", since_ns, device, entry)

    def _add(self, name: str, time_ns: int, device: str | None, entry: Entry) -> None:
        time_ns = max(time_ns, self._start_ns) + self._shift_ns
        entry = {"time_ns": time_ns, "device": device, **entry}
        self._show(name, entry)
        if len(self.lists[name]) < self._keep:
            self.lists[name].append(entry)
        else:
            self.dropped[name] += 1
