"""Turns a bench's events into a dump's signals, and into the notes that `backlit check` reads."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from backlit.devices import US, Event, Violation
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.records import MAX_VIOLATIONS, plain
from backlit.emulator.traces.bus import BusDrawer
from backlit.emulator.traces.dump import Dump, word
from backlit.emulator.traces.lights import LightDrawer
from backlit.emulator.traces.pins import PinDrawer

_MAX_NOTES = 10_000
_BUS_NAME = re.compile(r"i2c(-\d+)?")
_MARK_NS = 1 * US
_RATINGS = ("supply-range", "absolute-maximum")  # errors on a bench as built, warnings if set later


class _Device:
    def __init__(self, dump: Dump, name: str) -> None:
        self._dump = dump
        self.scope = dump.scope(name)
        self.note: dict[str, Any] = {"device": name, "scope": self.scope}
        self.pins: dict[str, PinDrawer] = {}
        self.light = LightDrawer(dump, self.scope)
        self.status = dump.signal(self.scope, "string", "status", "off")
        self.violation = dump.signal(self.scope, "string", "violation", "none")
        self.statuses = dump.track()
        self.shown_status = "off"

    def pin(self, name: str) -> PinDrawer:
        if name not in self.pins:
            self.pins[name] = PinDrawer(self._dump, self.scope, name)
        return self.pins[name]


def _status(state: Mapping[str, Any]) -> str:
    return word("+".join((state["status"], *state["faults"])))


def _signal(given: Any, shift_ns: int) -> int | Wave | None:
    if isinstance(given, Mapping):
        return Wave(given["origin_ns"] + shift_ns, given["period_ns"], given["high_ns"])
    return None if given is None else int(given)


class Recorder:
    """Times in the trace are the bench's plus `shift_ns`. A restore adds to that shift."""

    def __init__(self, start_ns: int, shift_ns: int = 0) -> None:
        self._shift_ns = shift_ns
        self._dump = Dump(start_ns + shift_ns)
        self._buses = {1: BusDrawer(self._dump, 1)}
        self._mark = self._dump.signal("", "wire", "VIOLATION", 0)
        self._marks = self._dump.track()
        self._marked_until_ns: int | None = None
        self._devices: dict[str, _Device] = {}
        self._notes: list[dict[str, Any]] = []
        self._violations: dict[tuple[int, str, str], str] = {}  # that can still be withdrawn
        self._now_ns = self._since_ns = self._dump.start_ns
        self.close = self._dump.close

    def bus(self, number: int) -> BusDrawer:
        if number not in self._buses:
            self._buses[number] = BusDrawer(self._dump, number)
        return self._buses[number]

    def begin(self, info: Mapping[str, Any], state: Mapping[str, Any] | None, fresh: bool) -> None:
        """A device at the start: `fresh` from power-on, or in `state` if that is known."""
        device = self._device(info["name"])
        device.note |= {"chip": info["chip"], "params": info["params"]}
        self.complete(info)
        for name, signal in info["pins"].items():
            device.pin(name).begin(_signal(signal, self._shift_ns))
        if not fresh:
            device.note["state"] = {**state, "registers": info["registers"]} if state else {}
        if state:
            device.light.begin(state["current_ma"])
            device.shown_status = self._dump.initial[device.status] = _status(state)
        for fault in info["injected"]:
            arguments = {key: value for key, value in fault.items() if key != "fault"}
            data = {"fault": fault["fault"], "active": True, "arguments": arguments}
            self.feed(Event(self._now_ns - self._shift_ns, "fault", info["name"], data))

    def complete(self, info: Mapping[str, Any]) -> None:
        """Declare all that a device has, although some pins may never move."""
        device = self._device(info["name"])
        device.note.setdefault("params", info["params"])
        if info.get("bus") not in (None, 1):
            device.note["bus"] = info["bus"]
            self.bus(info["bus"])
        for name in info["pins"]:
            device.pin(name)

    def feed(self, event: Event) -> None:
        bench_ns, kind, name, data = event
        if kind == "restored":
            self._restored(bench_ns)
            return
        time_ns = bench_ns + self._shift_ns
        if time_ns > self._now_ns:
            self._now_ns = time_ns
        if kind == "pin":
            self._device(name).pin(data["pin"]).put(time_ns, data["level"])
        elif kind == "pwm":
            self._device(name).pin(data["pin"]).put(time_ns, _signal(data, self._shift_ns))
        elif kind == "light":
            device = self._device(name)
            thinned = any(pin.skipping for pin in device.pins.values())
            device.light.put(time_ns, data["light"], self._shift_ns, thinned=thinned)
        elif kind == "i2c":
            self.bus(data.get("bus", 1)).transfer(data["start_ns"] + self._shift_ns, time_ns, data)
        elif kind in ("violation", "withdrawn"):
            self._violation(time_ns, name, data, stands=kind == "violation")
        elif not _BUS_NAME.fullmatch(name):
            self._device_event(time_ns, kind, name, data)

    def feed_wires(self, event: Event) -> None:
        """`feed`, for a caller that draws SCL and SDA itself."""
        if event.kind != "i2c":
            self.feed(event)

    def lost(self, count: int) -> None:
        """Events are missing here, so no pin's level is known."""
        self.note(warning=f"{count} events are missing from {self._now_ns} ns on")
        for device in self._devices.values():
            for pin in device.pins.values():
                pin.put(self._now_ns, None)

    def cut_off(self, error: OSError) -> None:
        self.note(warning=f"the trace ends early: {error}")

    def note(self, **note: Any) -> None:
        if len(self._notes) < _MAX_NOTES:
            self._notes.append(plain(note))
        elif len(self._notes) == _MAX_NOTES:
            self._notes.append({"warning": f"only the first {_MAX_NOTES} notes were kept"})

    def write(self, stream: TextIO, end_ns: int, logged: Iterable[Violation]) -> None:
        """`logged` brings the violations whose events are still held back."""
        end_ns = max(end_ns + self._shift_ns, self._now_ns)
        for each in logged:
            if each.rule in _RATINGS and each.device in self._devices:
                note = self._devices[each.device].note
                note["was_set"] = note.get("was_set", True) and each.severity == "warning"
            if (time_ns := each.time_ns + self._shift_ns) >= self._since_ns:
                self._violation(time_ns, each.device, vars(each), stands=True)
        self._draw_violations(len(self._violations))
        if self._marked_until_ns is not None:
            self._marks.add(self._marked_until_ns, self._mark.change(0))
        for device in self._devices.values():
            device.light.finish(end_ns)
            for pin in device.pins.values():
                pin.finish(end_ns)
        devices = [plain(device.note) for device in self._devices.values()]
        self._dump.write(stream, end_ns, devices + self._notes)

    def _device(self, name: str) -> _Device:
        if name not in self._devices:
            self._devices[name] = _Device(self._dump, name)
        return self._devices[name]

    def _device_event(self, time_ns: int, kind: str, name: str, data: Mapping[str, Any]) -> None:
        device = self._device(name)
        if kind == "added":
            device.note |= {key: data[key] for key in ("chip", "params") if key in data}
        elif kind == "set":
            self.note(at_ns=time_ns, device=name, set=data["params"])
        elif kind == "fault" and not data["fault"].startswith("pin-"):  # those show on the wire
            verb = "inject" if data["active"] else "clear"
            self.note(
                at_ns=time_ns, device=name, **{verb: data["fault"]}, arguments=data["arguments"]
            )
        elif kind in ("mode", "removed"):
            status = _status(data) if kind == "mode" else "removed"
            if status != device.shown_status:
                device.shown_status = status
                device.statuses.add(time_ns, device.status.change(status))
            if kind == "removed":
                for pin in device.pins.values():
                    pin.put(time_ns, 0)
                dark = [0.0] * device.light.channels
                device.light.put(time_ns, {"points": [(0, dark)]}, 0, thinned=False)

    def _violation(self, time_ns: int, name: str, data: Mapping[str, Any], stands: bool) -> None:
        key = (time_ns, name, data["rule"])
        if not stands:
            self._violations.pop(key, None)
        elif key not in self._violations and time_ns >= self._marks.last_ns:
            self._violations[key] = word(f"{data['severity']}:{data['rule']}")
            if data["rule"] == "ack-contention":  # the chip wins, so the wire does not show it
                self.note(at_ns=time_ns, device=name, driven_high=data["pin"])
            if len(self._violations) > 2 * MAX_VIOLATIONS:
                self._draw_violations(MAX_VIOLATIONS)

    def _draw_violations(self, count: int) -> None:
        for key in sorted(self._violations)[:count]:
            time_ns, name, _ = key
            lines = self._device(name).violation.change(self._violations.pop(key))
            until_ns, self._marked_until_ns = self._marked_until_ns, time_ns + _MARK_NS
            if until_ns is not None and until_ns < time_ns:
                self._marks.add(until_ns, self._mark.change(0))
            self._marks.add(time_ns, self._mark.change(1) + lines)

    def _restored(self, bench_ns: int) -> None:
        """A VCD cannot go back in time, so the trace goes on from where it is."""
        self._shift_ns += -((bench_ns + self._shift_ns - self._now_ns - 1) // US) * US
        self._now_ns = self._since_ns = bench_ns + self._shift_ns
        self.note(warning=f"at {self._now_ns} ns the bench was restored to its {bench_ns} ns")
