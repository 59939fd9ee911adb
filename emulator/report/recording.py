"""Records a run for the report's scope, in bounded memory.

Each lane keeps its start, its end, and the surroundings of the first violations of each rule. The
light's lane also keeps the darkest and the brightest moments of all the rest.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter
from typing import Any

from backlit.devices import Event, describe
from backlit.devices.kit.light import Light
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.report import lanes
from backlit.emulator.traces.recording import following

Recording = dict[str, Any]

MAX_DEVICES = 24
DRAWN_PER_RULE = 3
MAX_DRAWN = 60
_KEPT_AT_EACH_END = {"pin": 2000, "i2c": 500, "frame": 500, "light": 100, "mode": 500}
_KEPT_IN_A_VIOLATION = 1000
_THIN_EVERY = 8000  # events in one lane
_LIGHT_SLICES = 1000
_LIGHT_POINTS_IN_ALL = 16_000


@contextmanager
def record(bench: BenchInterface, *, title: str = "", shift_ns: int = 0) -> Iterator[Recording]:
    """Record the block for `write_html`. The result is plain data, filled in as the block ends.

    `title` names the recording in the report. `shift_ns` is added to the times on its axis.
    """
    recording: Recording = {}
    recorder = _Recorder(bench)
    try:
        with following(bench, ops_of(bench).events(-1)[1], recorder.feed, recorder.lost):
            yield recording
    finally:
        recording.update(recorder.finish(), title=title, shift_ns=shift_ns)


class _Recorder:
    def __init__(self, bench: BenchInterface) -> None:
        self._ops = ops = ops_of(bench)
        self._start_ns = self._now_ns = ops.now_ns()
        self._lanes: dict[tuple[str, str, str], list[Event]] = defaultdict(list)
        self._thin_at: dict[tuple[str, str, str], int] = {}
        self._drawn: dict[tuple[str, str, int], Mapping[str, Any]] = {}
        self._is_thinned = False
        for name in bench:
            light = local_ops(bench).light(name) if isinstance(bench, Bench) else None
            for (kind, pin), data in lanes.present(ops, name, light).items():
                self._lanes[name, kind, pin].append(Event(self._start_ns, kind, name, data))

    def feed(self, event: Event) -> None:
        if lane := lanes.lane_of(event):
            key = (event.device, *lane)
            events = self._lanes[key]
            events.append(event)
            self._now_ns = event.time_ns
            if len(events) > self._thin_at.get(key, _THIN_EVERY):
                self._thin(key)
        elif event.kind == "violation":
            self._note(event.data)
        elif event.kind == "withdrawn":
            self._drawn.pop((event.device, event.data["rule"], event.time_ns), None)
        elif event.kind == "restored":  # time has jumped back
            self._lanes.clear()
            self._drawn.clear()
            self._start_ns = self._now_ns = event.time_ns

    def lost(self, count: int) -> None:
        for (device, _, _), events in self._lanes.items():
            events.append(Event(self._now_ns, "gap", device, {}))

    def _note(self, violation: Mapping[str, Any]) -> None:
        device, rule = violation["device"], violation["rule"]
        earlier = Counter(key[:2] for key in self._drawn)[device, rule]
        # Half of the room is left for rules that have not been broken yet.
        if earlier < DRAWN_PER_RULE and len(self._drawn) < MAX_DRAWN // (2 if earlier else 1):
            self._drawn[device, rule, violation["time_ns"]] = violation

    def _near_violations(self, device: str, events: list[Event]) -> set[int]:
        near: set[int] = set()
        for each in self._drawn.values():
            if each["device"] == device:
                times_ns = (each["start_ns"], each.get("end_ns") or 0, each["time_ns"])
                marks = [bisect_left(events, ns, key=attrgetter("time_ns")) for ns in times_ns]
                near.update(*(lanes.around(index, len(events)) for index in marks))
                near.update(range(marks[0], marks[-1])[:_KEPT_IN_A_VIOLATION])
        return near

    def _thin(self, key: tuple[str, str, str]) -> None:
        device, kind, _ = key
        events, ends = self._lanes[key], _KEPT_AT_EACH_END[kind]
        every = range(len(events))
        kept = {*every[:ends], *every[-ends:], *self._near_violations(device, events)}
        if kind == "light":
            _end_lights(events)
            kept.update(_extremes(events))
            self._is_thinned |= len(kept) < len(events)
        thinned = []
        for index, event in enumerate(events):
            if index in kept:
                thinned.append(event)
            elif kind != "light" and thinned[-1].kind != "gap":
                thinned.append(Event(event.time_ns, "gap", device, {}))
        self._lanes[key], self._thin_at[key] = thinned, len(thinned) + _THIN_EVERY

    def finish(self) -> Recording:
        ops = self._ops
        info = ops.info()
        logged = {
            (each.device, each.rule, each.time_ns): each.as_dict()
            for each in ops.violations()
            if each.time_ns >= self._start_ns
        }
        self._drawn = {key: each for key, each in self._drawn.items() if key in logged}
        for violation in logged.values():  # the events of some are still held back
            self._note(violation)
        every = [ops.device_info(name) for name in info["devices"]]
        at_fault = {device for device, _, _ in self._drawn}
        used = [each for each in every if each["touched"] or each["name"] in at_fault]
        devices = (used or every)[:MAX_DEVICES]
        names = [each["name"] for each in devices]
        return {
            # The last light is drawn a little longer, or one that has just come on would not show.
            "time_ns": info["time_ns"] + (info["time_ns"] - self._start_ns) // 12,
            "bench": {"devices": names},
            "chips": [describe(chip) for chip in {each["chip"] for each in devices}],
            "devices": [{"name": each["name"], "chip": each["chip"]} for each in devices],
            "violations": [logged[key] for key in self._drawn if key[0] in names],
            "lanes": [
                {"device": key[0], "kind": key[1], "pin": key[2], "items": self._items(key)}
                for key in list(self._lanes)
                if key[0] in names or key[0] not in info["devices"]
            ],
            "is_thinned": self._is_thinned,
        }

    def _items(self, key: tuple[str, str, str]) -> list[tuple[int, Any]]:
        device, kind, _ = key
        if len(self._lanes[key]) > _THIN_EVERY // 2:
            self._thin(key)
        events = self._lanes[key]
        near = self._near_violations(device, events)
        points = max(min(_LIGHT_POINTS_IN_ALL // len(events), lanes.LIGHT_POINTS), 1)
        return [
            lanes.item(kind, events, index, lanes.LIGHT_POINTS if index in near else points)
            for index in range(len(events))
        ]


def _end_lights(events: list[Event]) -> None:
    """Stop each light where the next began, and note its current there, as the next may go."""
    for index, event in enumerate(events[:-1]):
        if event.kind == "light" and "end_ma" not in event.data:
            light, until_ns = event.data["light"], events[index + 1].time_ns
            if isinstance(light, Light):
                light = light._replace(end_ns=min(light.end_ns, until_ns))
            _, currents_ma = lanes.light_points(light, event.time_ns, until_ns, 1)[-1]
            data = {"light": light, "end_ma": max(currents_ma, default=0)}
            events[index] = event._replace(data=data)


def _extremes(events: list[Event]) -> Iterator[int]:
    """In each slice of time, the first, the last, the darkest and the brightest light."""
    slice_ns = (events[-1].time_ns - events[0].time_ns) // _LIGHT_SLICES + 1
    for _, group in groupby(range(len(events)), lambda index: events[index].time_ns // slice_ns):
        indices = list(group)
        by_current = sorted(indices, key=lambda index: events[index].data.get("end_ma", 0))
        yield from (indices[0], indices[-1], by_current[0], by_current[-1])
