"""Sorts a bench's events into the scope's lanes, and thins a lane that has too many.

A lane is a list of `[time_ns, value]`. A value of None means that what follows, up to the next
item, was left out. Otherwise it is:

- `pin`: a level, or a PWM's `origin_ns`, `period_ns` and `high_ns`;
- `light`: `[time_ns, [mA, …]]` points;
- `mode`: the status, the protections and the chip's own words;
- `i2c` and `frame`: the transfer or frame that ends then, or 0 for none.
"""

import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from backlit.devices import Event
from backlit.devices.kit.light import Light
from backlit.devices.kit.records import plain
from backlit.emulator.bench.ops import Ops

# The newest events that one update carries for a lane.
QUOTAS = {"pin": 600, "i2c": 150, "frame": 100, "light": 40, "mode": 40}
_AROUND_A_MARK = 48  # enough edges for a whole single-wire frame
LIGHT_POINTS = 32
_SHOWN_MESSAGES = 8
_SHOWN_BYTES = 64


# A device's events, by the lane's kind and its pin, if it has one.
Lanes = defaultdict[tuple[str, str], list[Event]]


def lane_of(event: Event) -> tuple[str, str] | None:
    """The kind and the pin of the event's lane, if it has one."""
    kind = event.kind
    if kind == "pin" or kind == "pwm":
        return "pin", event.data["pin"]
    return (kind, "") if kind in QUOTAS else None


def sort_into_lanes(events: Iterable[Event], devices: dict[str, Lanes]) -> dict[str, int]:
    """Add the events of `devices` to their lanes. Returns when any of them joined the bench."""
    added_ns = {}
    for event in events:
        lanes = devices.get(event.device)
        if lanes is None:
            continue
        if lane := lane_of(event):
            lanes[lane].append(event)
        elif event.kind == "added":  # what came before was another chip's, under the same name
            lanes.clear()
            added_ns[event.device] = event.time_ns
    return added_ns


def present(ops: Ops, device: str, light: Light | None) -> dict[tuple[str, str], dict[str, Any]]:
    """For each lane of a device, the data of an event that would say what it holds now."""
    info, state = ops.device_info(device), ops.state(device).as_dict()
    words = {key: each for key, each in state.items() if isinstance(each, str) or key == "faults"}
    data: dict[tuple[str, str], dict[str, Any]] = {("light", ""): {"light": light}}
    if light is None:  # a daemon gives only the currents
        data["light", ""] = {"light": [(0, state["current_ma"])]}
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
            kept.update(around(index, len(events)))
    expected = 0
    for index in sorted(kept):
        if index != expected:
            yield events[expected].time_ns, None
        expected = index + 1
        yield item(kind, events, index, LIGHT_POINTS)


def around(index: int, count: int) -> range:
    return range(max(index - _AROUND_A_MARK, 0), min(index + _AROUND_A_MARK, count))


def item(kind: str, events: Sequence[Event], index: int, points: int) -> tuple[int, Any]:
    """One event as an item of its lane. A changing light gets up to `points` further points."""
    time_ns, event_kind, _, data = events[index]
    if event_kind == "gap":
        return time_ns, None
    if kind == "light":
        until_ns = events[index + 1].time_ns if index + 1 < len(events) else None
        return time_ns, light_points(data["light"], time_ns, until_ns, points)
    return time_ns, _value(kind, data)


def _value(kind: str, data: dict[str, Any]) -> Any:
    if kind == "pin":
        return data.get("level", data)
    if kind == "i2c" and data:
        messages = [
            (address, reading, payload[:_SHOWN_BYTES].hex(), len(payload))
            for address, reading, payload in data["messages"][:_SHOWN_MESSAGES]
        ]
        wire_bytes = sum(1 + len(payload) for _, _, payload in data["messages"])
        return data | {"messages": messages, "wire_bytes": wire_bytes}
    return data or 0


def light_points(
    light: Any, from_ns: int, until_ns: int | None, count: int
) -> list[tuple[int, list[float]]]:
    """As `Light.points`, but only for as long as the light held, which in a fade is not long."""
    if not isinstance(light, Light):  # from a daemon
        first, *later = light if isinstance(light, list) else light.points()
        held = [point for point in later if until_ns is None or point[0] <= until_ns]
        return [(max(ns, from_ns), [round(ma, 4) for ma in mas]) for ns, mas in (first, *held)]
    end_ns = light.end_ns if until_ns is None else min(light.end_ns, until_ns)
    times_ns = [from_ns]
    if end_ns > from_ns:
        for step in range(1, count):
            time_ns = from_ns + (light.end_ns - from_ns) * step * step // count**2
            if time_ns >= end_ns:
                break
            times_ns.append(time_ns)
        times_ns.append(end_ns)
    return [
        (time_ns, [round(ma, 4) for ma in light.output(max(time_ns, light.start_ns)).current_ma])
        for time_ns in times_ns
    ]


def as_json(update: dict[str, Any]) -> str:
    """A browser takes no NaN, and a third-party chip may report one, or a type of its own."""
    try:
        return json.dumps(update, separators=(",", ":"), allow_nan=False, default=_plain_or_text)
    except ValueError:
        text = json.dumps(update, default=_plain_or_text)
        return json.dumps(json.loads(text, parse_constant=lambda _: None))


def _plain_or_text(value: object) -> object:
    converted = plain(value)
    return str(value) if converted is value else converted
