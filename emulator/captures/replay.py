"""Plays a capture's changes into the models, one by one, at the capture's own times."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain, islice
from typing import Any, NamedTuple

from backlit.devices import US, I2cChip
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.values import format_time, shown
from backlit.emulator.bench.ops import PinId
from backlit.emulator.captures.bench import ReplayBench
from backlit.emulator.captures.capture import (
    FLOATING,
    UNKNOWN,
    AnyPath,
    Capture,
    CaptureError,
    Change,
)
from backlit.emulator.captures.channel_map import BUS_PINS, MappedDevice
from backlit.emulator.captures.i2c import BusTap, without_spikes
from backlit.emulator.captures.lead_in import Head, LeadIn
from backlit.emulator.captures.sampling import find_sampling
from backlit.emulator.captures.timeline import Entry, Timeline, capture_time
from backlit.emulator.traces.recorder import Recorder

_HEAD_CHANGES = 10_000  # read ahead, to learn the sample period and how the capture begins
_LEAST_ACK_NS = 100 * US  # a shorter low is only the host's own end of stream
_MAX_REMARKS = 20


class _Tap(NamedTuple):
    pin: PinId
    takes_pwm: bool
    pulled_up: bool


class Replay:
    """Making it reads the start of the capture and sets up `bench`. `run` does the rest."""

    def __init__(self, capture: Capture, devices: Sequence[MappedDevice], mode: str | None) -> None:
        self._capture, self._devices = capture, devices
        keys = sorted({channel.key for each in devices for channel in each.channels.values()})
        self._stream = capture.changes(keys)
        head = list(islice(self._stream, _HEAD_CHANGES))
        if not head:
            raise CaptureError(None, "there are no samples on the channels to check")
        self.sampling = find_sampling(capture, head)
        self._head = Head(capture.start_ns, head)
        self.bench = ReplayBench(devices, capture.start_ns, self.sampling.slack_ns)
        self._ops = self.bench.ops
        self._lead_in = LeadIn(self._ops, self._head, devices, mode, capture.remarks)
        self._taps: dict[int, list[_Tap]] = defaultdict(list)
        for device in devices:
            takes_pwm = {spec.name: bool(spec.pwm_hz) for spec in device.model.pin_specs}
            for name, channel in device.channels.items():
                if name not in BUS_PINS:
                    tap = _Tap((device.name, name), takes_pwm[name], name in device.pull_up)
                    self._taps[channel.key].append(tap)
        self._unknown = self._edges = 0

    def run(
        self, show: Callable[[str, Entry], None], trace: AnyPath | None, keep: int
    ) -> dict[str, Any]:
        """Replay it all, with a VCD to `trace`. Returns the report's own lists, `keep` of each."""
        bench, capture = self.bench, self._capture
        self._lead_in.run(self.sampling.slack_ns)
        bench.end_lead_in()
        timeline = self._timeline = Timeline(self._ops, bench.shift_ns, show, keep)
        stop_listing = bench.subscribe(timeline.on_event)
        # A VCD has no negative times.
        moved_ns = max(-capture.start_ns, 0)
        with closing(Recorder(bench.now_ns, bench.shift_ns + moved_ns)) as recorder:
            if trace:
                self._record(recorder, moved_ns)
            self._lead_in.hand_over(timeline)
            self._play(recorder if trace else None, moved_ns)
            bench.close_verdict()
            timeline.finish(bench.now_ns)
            stop_listing()
            if trace:
                with open(trace, "w", encoding="ascii", newline="\n") as stream:
                    recorder.write(stream, bench.now_ns, bench.logged)
        self._remark_on_the_outcome()
        return self._report(timeline)

    def _record(self, recorder: Recorder, moved_ns: int) -> None:
        for device in self.bench.devices.values():
            recorder.begin(device.info, device.state.as_dict(), fresh=False)
        recorder.note(sampled_ns=self.sampling.slack_ns)
        self.bench.subscribe(recorder.feed_wires)
        self._remark(
            f"the trace's times are the capture's plus {capture_time(moved_ns)}",
            when=bool(moved_ns),
        )

    def _play(self, recorder: Recorder | None, moved_ns: int) -> None:
        changes: Iterator[Change] = chain(self._head.changes, self._stream)
        bus = self._bus = self._bus_tap(recorder, moved_ns)
        if bus and not self._capture.is_trace:
            changes = without_spikes(changes, bus.levels)
        notes = deque(note for note in self._capture.notes if type(note.get("at_ns")) is int)
        taps, shift_ns = self._taps, self.bench.shift_ns
        for time_ns, key, level in changes:
            if bus and bus.pending_ns is not None and bus.pending_ns < time_ns - shift_ns:
                bus.flush()
            while notes and notes[0]["at_ns"] <= time_ns:
                self._follow(notes.popleft())
            self._edges += 1
            self._unknown += level == UNKNOWN
            if bus and key in bus.levels:
                bus.put(time_ns - shift_ns, key, level)
            if key in taps:
                self._reach(time_ns)
                for tap in taps[key]:
                    self._feed(tap, time_ns, level)
        if bus:
            bus.finish()
        for note in notes:
            self._follow(note)
        self._reach(self._capture.end_ns)

    def _reach(self, time_ns: int) -> None:
        length_ns = time_ns - self.bench.shift_ns - self._ops.now_ns()
        if length_ns > 0:
            self._ops.advance(length_ns)

    def _feed(self, tap: _Tap, time_ns: int, level: int | Wave) -> None:
        """A capture cannot tell who sets a level, so nothing here drives against the chip."""
        pin, takes_pwm, pulled_up = tap
        if level == UNKNOWN or time_ns <= self._lead_in.muted_until_ns.get(pin, time_ns - 1):
            return
        now_ns, slack_ns = time_ns - self.bench.shift_ns, self.sampling.slack_ns
        if isinstance(level, Wave):
            self._ops.observe(pin, level._replace(origin_ns=now_ns))
            self._timeline.on_wave(pin, level.period_ns, level.high_ns, now_ns, 0)
            return
        level = int(pulled_up) if level == FLOATING else level
        before = self._ops.measure(pin)
        if before.overridden:
            self._check_acknowledge(pin, now_ns, now_ns - before.edge_ns if level else 0)
        self._ops.observe(pin, level)
        if level != before.signal:
            self._timeline.on_edge(pin, takes_pwm, level, self._ops.measure(pin), now_ns, slack_ns)

    def _check_acknowledge(self, pin: PinId, now_ns: int, low_ns: int) -> None:
        """The wire is high while the model pulls it low: the real acknowledge was shorter."""
        if low_ns < _LEAST_ACK_NS:
            text = f"the model acknowledges the frame, but {pin[1]} was low for only "
            self._timeline.difference(
                now_ns, pin[0], text + format_time(low_ns), captured="no ACK", model="ACK"
            )

    def _bus_tap(self, recorder: Recorder | None, moved_ns: int) -> BusTap | None:
        for device in self._devices:
            chip = device.model
            if issubclass(chip, I2cChip) and BUS_PINS[0] in device.channels:
                levels = {
                    key: int(self._head.initial.get(key) != 0)
                    for key in (device.channels[pin].key for pin in BUS_PINS)
                }
                bus = BusTap(self._ops, device.name, chip, self._timeline, levels, self.sampling)
                shift_ns = self.bench.shift_ns
                bus.look_ahead((t - shift_ns, key, level) for t, key, level in self._head.changes)
                if recorder:
                    bus.draw_on(recorder.bus, shift_ns + moved_ns)
                return bus
        return None

    def _follow(self, note: Mapping[str, Any]) -> None:
        """Repeat what a test did to a chip, as a trace of ours tells it."""
        for device in self._devices:
            if not device.note or device.note["device"] != note.get("device"):
                continue
            self._reach(min(note["at_ns"], 2**61))
            ops, name = self._ops, device.name
            try:
                if "set" in note:
                    ops.set(name, note["set"])
                elif "inject" in note:
                    ops.inject(name, note["inject"], note["arguments"])
                elif "clear" in note:
                    ops.clear(name, note["clear"], note["arguments"])
                else:
                    ops.contend((name, note["driven_high"]))
            except (LookupError, TypeError, ValueError):
                raise CaptureError(None, f"the note {shown(note)} is damaged") from None

    def _remark(self, text: str, *, when: bool = True) -> None:
        if when:
            self._capture.remarks.append(text)

    def _remark_on_the_outcome(self) -> None:
        self._remark("no channel that was checked ever changes", when=not self._edges)
        self._remark(
            f"a level was unknown (x) {self._unknown} time(s); the last known one was kept",
            when=bool(self._unknown),
        )
        if self._bus:
            self._capture.remarks += self._bus.remarks(self.sampling.period_ns)
        self._remark(
            "the capture begins with the chip enabled; if it was in single-wire mode already, "
            "give --mode single-wire",
            when=any(each.device in self._lead_in.in_doubt for each in self.bench.logged),
        )
        warnings = [str(note["warning"]) for note in self._capture.notes if "warning" in note]
        self._capture.remarks += [f"the trace says: {each}" for each in warnings[:_MAX_REMARKS]]

    def _report(self, timeline: Timeline) -> dict[str, Any]:
        capture = self._capture
        about = {
            "format": capture.format,
            "start_ns": capture.start_ns,
            "end_ns": capture.end_ns,
            "sample_period_ns": self.sampling.period_ns,
            "sample_period_source": self.sampling.source,
            "channels": {
                each.name: {pin: channel.path for pin, channel in each.channels.items()}
                for each in self._devices
            },
            "remarks": capture.remarks,
        }
        dropped = {f"{name}_dropped": count for name, count in timeline.dropped.items()}
        return {"capture": about, **timeline.lists, **dropped}
