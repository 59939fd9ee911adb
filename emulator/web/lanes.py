"""Sorts a bench's events into the scope's lanes, and thins a lane that has too many.

A lane is a list of `[time_ns, value]`. A value of None means that what follows, up to the next
item, was left out. Otherwise it is:

- `pin`: a level, or a PWM's `origin_ns`, `period_ns` and `high_ns`;
- `light`: `[time_ns, [mA, …]]` points;
- `mode`: the status, the protections and the chip's own words;
- `i2c` and `frame`: the transfer or frame that ends then, or 0 for none.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from backlit.devices import Event
from backlit.devices.kit.light import Light
from backlit.emulator.bench.ops import LocalOps

# The newest events that one update carries for a lane.
QUOTAS = {"pin": 600, "i2c": 150, "frame": 100, "light": 40, "mode": 40}
_AROUND_A_MARK = 48  # enough edges for a whole single-wire frame
_LIGHT_POINTS = 32
_SHOWN_MESSAGES = 8
_SHOWN_BYTES = 64


# A device's events, by the lane's kind and its pin, if it has one.
Lanes = defaultdict[tuple[str, str], list[Event]]


def sort_into_lanes(events: Iterable[Event], devices: dict[str, Lanes]) -> dict[str, int]:
    """Add the events of `devices` to their lanes. Returns when any of them joined the bench."""
    added_ns = {}
    for event in events:
        kind, lanes = event.kind, devices.get(event.device)
        if lanes is None:
            continue
        if kind == "pin" or kind == "pwm":
            lanes["pin", event.data["pin"]].append(event)
        elif kind in QUOTAS:
            lanes[kind, ""].append(event)
        elif kind == "added":  # what came before was another chip's, under the same name
            lanes.clear()
            added_ns[event.device] = event.time_ns
    return added_ns


def present(ops: LocalOps, device: str) -> dict[tuple[str, str], dict[str, Any]]:
    """For each lane of a device, the data of an event that would say what it holds now."""
    info, state = ops.device_info(device), ops.state(device).as_dict()
    words = {key: each for key, each in state.items() if isinstance(each, str) or key == "faults"}
    data: dict[tuple[str, str], dict[str, Any]] = {("light", ""): {"light": ops.light(device)}}
    data["mode", ""] = words
    for name, signal in info["pins"].items():
        data["pin", name] = {"level": signal} if isinstance(signal, int) else signal
    if info["address"] is not None:
        data["i2c", ""] = {}
    return data


def items(
    kind: str, events: Sequence[Event], quota: int, marks_ns: Iterable[int]
) -> Iterator[tuple[int, Any]]:
    """The newest `quota` events and those around each mark, with a None where others were."""
    kept = set(range(max(len(events) - quota, 0), len(events)))
    if len(events) > quota:
        for mark_ns in marks_ns:
            index = bisect_left(events, mark_ns, key=attrgetter("time_ns"))
            kept.update(
                range(max(index - _AROUND_A_MARK, 0), min(index + _AROUND_A_MARK, len(events)))
            )
    expected = 0
    for index in sorted(kept):
        if index != expected:
            yield events[expected].time_ns, None
        expected = index + 1
        until_ns = events[expected].time_ns if expected < len(events) else None
        yield events[index].time_ns, _value(kind, events[index], until_ns)


def _value(kind: str, event: Event, until_ns: int | None) -> Any:
    data = event.data
    if kind == "pin":
        return data.get("level", data)
    if kind == "light":
        return _points(data["light"], event.time_ns, until_ns)
    if kind == "i2c" and data:
        messages = [
            (address, reading, payload[:_SHOWN_BYTES].hex(), len(payload))
            for address, reading, payload in data["messages"][:_SHOWN_MESSAGES]
        ]
        wire_bytes = sum(1 + len(payload) for _, _, payload in data["messages"])
        return data | {"messages": messages, "wire_bytes": wire_bytes}
    return data or 0


def _points(light: Light, from_ns: int, until_ns: int | None) -> list[tuple[int, list[float]]]:
    """As `Light.points`, but only for as long as the light held, which in a fade is not long."""
    end_ns = light.end_ns if until_ns is None else min(light.end_ns, until_ns)
    times_ns = [from_ns]
    if end_ns > from_ns:
        for step in range(1, _LIGHT_POINTS):
            time_ns = from_ns + (light.end_ns - from_ns) * step * step // _LIGHT_POINTS**2
            if time_ns >= end_ns:
                break
            times_ns.append(time_ns)
        times_ns.append(end_ns)
    return [
        (time_ns, [round(ma, 4) for ma in light.output(max(time_ns, light.start_ns)).current_ma])
        for time_ns in times_ns
    ]
