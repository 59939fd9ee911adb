"""What one tab is told. It asks for each update, so nothing is queued for it, however slow it is.

The feed reads the bench's own bounded record of events: it adds no listener to the hot path.
"""

import time
from collections import defaultdict
from typing import Any

from backlit.devices import Event, describe
from backlit.devices.catalogue import describe_fault
from backlit.emulator.bench.bus_faults import BUS_FAULTS
from backlit.emulator.bench.ops import LocalOps
from backlit.emulator.report import lanes
from backlit.emulator.web.budget import Budget

MAX_CARDS = 24
_FIRST_VIOLATIONS = 50
_LAST_VIOLATIONS = 150
_MARKED_VIOLATIONS = 8
_MAX_HINTS = 20
_RECOUNT_S = 1.0  # between two readings of the hints, and of the violations' counts
_SPARE_TIME_QUOTAS = 20
_SORTED_AT_ONCE = 2000


class Feed:
    """Updates about the first `MAX_CARDS` devices whose name holds `wanted`."""

    def __init__(self, ops: LocalOps, budget: Budget, wanted: str = "") -> None:
        self._ops = ops
        self._budget = budget
        self._wanted = wanted.casefold()
        self._restores: int | None = None
        self._cursor = 0
        self._time_ns = 0
        self._recounted_s = 0.0
        self._serials: dict[str, int] = {}  # of the devices that are shown
        self._buses: list[str] = []
        self._described: set[str] = set()
        self._sent: dict[object, object] = {}
        self._violations: set[tuple[str, str, int]] = set()

    async def update(self) -> str:
        """As JSON, all that has changed since the last update."""
        async with self._budget.turn():
            update: dict[str, Any] = {}
            with self._ops.hold():  # one instant, even on the wall clock
                events, self._cursor, lost = self._ops.events(self._cursor)
                if self._restores != self._ops.restores:  # a first update, or a restored snapshot
                    events, lost = self._start_again(update, events), 0
                gap_ns = self._time_ns if lost else None
                traced = self._serials
                self._read_devices(update)
                if recount := time.monotonic() - self._recounted_s > _RECOUNT_S:
                    self._recounted_s = time.monotonic()
                    self._read_hints(update)
                marks_ns = self._read_violations(update, recount)
                serials = self._serials.items()
                update["new"] = [name for name, serial in serials if traced.get(name) != serial]
                presents = {
                    name: lanes.present(self._ops, name, self._ops.light(name))
                    for name in (self._serials if lost else update["new"])
                }
            update["lanes"] = []
            scale = _SPARE_TIME_QUOTAS if self._budget.has_spare_time else 1
            for device, found in (await self._sorted(events, presents)).items():
                marks = marks_ns.get(device, [])[: _MARKED_VIOLATIONS * scale]
                for (kind, pin), held in found.items():
                    items: list[tuple[int, Any]] = [] if gap_ns is None else [(gap_ns, None)]
                    for item in lanes.items(kind, held, lanes.QUOTAS[kind] * scale, marks):
                        items.append(item)
                        await self._budget.yield_if_due()
                    lane = {"device": device, "kind": kind, "pin": pin, "items": items}
                    update["lanes"].append(lane)
            return lanes.as_json(update)

    def _start_again(self, update: dict[str, Any], events: list[Event]) -> list[Event]:
        """Have the tab forget all, and return the events since time last jumped back."""
        self._restores = self._ops.restores
        self._serials, self._described, self._sent, self._violations = {}, set(), {}, set()
        self._recounted_s = 0.0
        update["reset"] = True
        update["bus_faults"] = [describe_fault(each) for each in BUS_FAULTS.values()]
        jumps = [index for index, event in enumerate(events) if event.kind == "restored"]
        return events[jumps[-1] :] if jumps else events

    def _has_changed(self, topic: object, value: object) -> bool:
        known, self._sent[topic] = self._sent.get(topic), value
        return known != value

    def _read_devices(self, update: dict[str, Any]) -> None:
        ops = self._ops
        info = ops.info()
        self._time_ns = update["time_ns"] = info["time_ns"]
        names = self._shown(info["devices"])
        for gone in self._serials.keys() - set(names):
            del self._sent["device", gone]
        self._buses = [bus["name"] for bus in info["buses"]]
        self._serials = {name: ops.serial_number(name) for name in names}
        bench = {
            "name": info["name"],
            "clock": info["clock"],
            "devices": names,
            "device_count": len(info["devices"]),
            "buses": info["buses"],
        }
        if self._has_changed("bench", bench):
            update["bench"] = bench
        update["chips"], update["devices"] = [], []
        for name in names:
            device = ops.device_info(name)
            params = device["params"].items()  # a memory's contents can be large
            device["params"] = {key: value for key, value in params if not isinstance(value, dict)}
            device["state"] = ops.state(name).as_dict()
            if device["chip"] not in self._described:
                self._described.add(device["chip"])
                update["chips"].append(describe(ops.model(name)))
            if self._has_changed(("device", name), device):
                update["devices"].append(device)

    def _shown(self, names: list[str]) -> list[str]:
        if self._wanted:
            names = [name for name in names if self._wanted in name.casefold()]
        if len(names) > MAX_CARDS:
            names.sort(key=lambda name: name.casefold() != self._wanted)
        return names[:MAX_CARDS]

    def _read_hints(self, update: dict[str, Any]) -> None:
        """`nothing-touched` is the normal state of a new bench, so it is left out."""
        hints = [each for each in self._ops.hints() if each["hint"] != "nothing-touched"]
        if self._has_changed("hints", hints := hints[:_MAX_HINTS]):
            update["hints"] = hints

    def _read_violations(self, update: dict[str, Any], recount: bool) -> dict[str, list[int]]:
        """Add the first and the latest violations. Returns when the new ones were, by device."""
        listed, total = self._ops.violation_ends(_FIRST_VIOLATIONS, _LAST_VIOLATIONS, recount)
        keys = [(each.device, each.rule, each.time_ns) for each in listed]
        if not self._has_changed("violations", (total, keys, [each.count for each in listed])):
            return {}
        update["violations"] = [dict(vars(each)) for each in listed]
        update["violation_count"] = total
        marks_ns = defaultdict(list)
        for device, rule, time_ns in keys:
            if (device, rule, time_ns) not in self._violations:
                marks_ns[device].append(time_ns)
        self._violations = set(keys)
        return marks_ns

    async def _sorted(
        self, events: list[Event], presents: dict[str, dict[tuple[str, str], dict[str, Any]]]
    ) -> dict[str, lanes.Lanes]:
        """The events by device and lane. A lane with none has held what it holds at present."""
        found: dict[str, lanes.Lanes] = {
            name: defaultdict(list) for name in (*self._serials, *self._buses)
        }
        added_ns: dict[str, int] = {}
        for index in range(0, len(events), _SORTED_AT_ONCE):
            added_ns |= lanes.sort_into_lanes(events[index : index + _SORTED_AT_ONCE], found)
            await self._budget.yield_if_due()
        # A violation's event may be dated before its place in the stream.
        first_ns = next((each.time_ns for each in events if "rule" not in each.data), self._time_ns)
        for name, present in presents.items():
            since_ns = added_ns.get(name, first_ns)
            for (kind, pin), data in present.items():
                held = found[name][kind, pin]
                if kind == "pin" and name in added_ns:
                    held.insert(0, Event(since_ns, kind, name, {"level": 0}))
                elif not held:
                    held.append(Event(since_ns, kind, name, data))
        return found
