"""Plays a capture's changes into the models, one by one, at the capture's own times."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from itertools import chain, islice
from math import inf
from typing import Any, NamedTuple

from backlit.devices import US, I2cChip
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.values import format_time, shown
from backlit.emulator.bench.ops import PinId
from backlit.emulator.captures import voltages
from backlit.emulator.captures.bench import ReplayBench
from backlit.emulator.captures.capture import FLOATING, UNKNOWN, Capture, Change, Message
from backlit.emulator.captures.channel_map import BUS_PINS, DECODED_BUS, MappedDevice
from backlit.emulator.captures.i2c_wires import I2cWires
from backlit.emulator.captures.lead_in import Head, LeadIn
from backlit.emulator.captures.messages import Messages
from backlit.emulator.captures.sampling import find_sampling
from backlit.emulator.captures.source import AnyPath, CaptureError
from backlit.emulator.captures.timeline import Entry, Timeline, capture_time
from backlit.emulator.traces.recorder import Recorder

_HEAD_CHANGES = 10_000  # read ahead, to learn the sample period and how the capture begins
_BATCH_CHANGES = 4096
_LEAST_ACK_NS = 100 * US  # a shorter low is only the host's own end of stream
_MAX_REMARKS = 20


class _Tap(NamedTuple):
    pin: PinId
    takes_pwm: bool
    takes_frames: bool
    pulled_up: bool
    may_float: bool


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
        self._head = Head(
            capture.start_ns, head, capture.end_ns if len(head) < _HEAD_CHANGES else None
        )
        self.bench = ReplayBench(devices, capture.start_ns, self.sampling.slack_ns)
        self._ops = self.bench.ops
        self._lead_in = LeadIn(self._ops, self._head, devices, mode, capture.remarks)
        self._taps: dict[int, list[_Tap]] = defaultdict(list)
        for device in devices:
            self.bench.of_the_file += voltages.violations(capture, device)
            pwm_pins = [spec.name for spec in device.model.pin_specs if spec.pwm_hz]
            for name, channel in device.channels.items():
                if name not in device.bus_pins:
                    frames, pulled_up = name == device.model.single_wire_pin, name in device.pull_up
                    # A log does not tell whether the board has a resistor on a GPIO.
                    pulled = pulled_up or name in device.pull_down
                    may_float = not pulled and capture.log_slack_ns is None
                    tap = _Tap((device.name, name), name in pwm_pins, frames, pulled_up, may_float)
                    self._taps[channel.key].append(tap)
        capture.remarks += voltages.remarks(capture)
        self._buses: list[Messages] = []
        self._decoded: dict[int, Messages] = {}
        self._wires: list[I2cWires] = []
        self._notes = deque(note for note in capture.notes if type(note.get("at_ns")) is int)
        self._unknown = 0

    def run(
        self, show: Callable[[str, Entry], None], trace: AnyPath | None, keep: int,
        watch: AbstractContextManager[object] | None = None,
    ) -> dict[str, Any]:  # fmt: skip
        """Replay it all, with a VCD to `trace`. Returns the report's own lists, `keep` of each.

        `watch` is entered for the capture itself, without the lead-in.
        """
        bench, capture = self.bench, self._capture
        self._lead_in.run(self.sampling.slack_ns)
        bench.end_lead_in()
        timeline = self._timeline = Timeline(self._ops, bench.shift_ns, show, keep)
        stop_listing = bench.subscribe(timeline.on_event)
        self._connect_buses()
        # A VCD has no negative times.
        moved_ns = max(-capture.start_ns, 0)
        with closing(Recorder(bench.now_ns, bench.shift_ns + moved_ns)) as recorder:
            if trace:
                self._record(recorder, moved_ns)
            with watch or nullcontext():
                self._lead_in.hand_over(timeline)
                self._play()
            bench.close_verdict()
            timeline.finish(bench.now_ns)
            stop_listing()
            if trace:
                with open(trace, "w", encoding="ascii", newline="\n") as stream:
                    recorder.write(stream, bench.now_ns, bench.logged)
        capture.remarks += self._remarks()
        return self._report(timeline)

    def hints(self) -> list[dict[str, Any]]:
        doubts = filter(None, (each.doubt() for each in self._wires))
        found: list[tuple[str, str | None, str]] = [("swapped-channels", None, e) for e in doubts]
        for device in self._devices:
            found += [("odd-level", device.name, e) for e in voltages.doubts(self._capture, device)]
        for target in (each for bus in self._buses for each in bus.targets.values()):
            if target.refused and not target.answered:
                message = "the real chip never acknowledged its address, although the model would"
                found.append(("no-acknowledge", target.name, message))
        return [dict(zip(("hint", "device", "message"), each, strict=True)) for each in found]

    def _connect_buses(self) -> None:
        on_bus: dict[tuple[int, ...], list[MappedDevice]] = defaultdict(list)
        for device in self._devices:
            pins = [pin for pin in (*BUS_PINS, DECODED_BUS) if pin in device.channels]
            if pins and issubclass(device.model, I2cChip):
                on_bus[tuple(device.channels[pin].key for pin in pins)].append(device)
        for (key, *sda_key), devices in on_bus.items():
            self._buses.append(bus := Messages(self.bench, devices, self._timeline))
            if sda_key:
                keys, filtered = (key, sda_key[0]), not self._capture.is_trace
                self._wires.append(
                    I2cWires(bus, keys, self._head, self.sampling, filtered=filtered)
                )
            else:
                self._decoded[key] = bus

    def _record(self, recorder: Recorder, moved_ns: int) -> None:
        for device in self.bench.devices.values():
            recorder.begin(device.info, device.state.as_dict(), fresh=False)
        recorder.note(sampled_ns=self.sampling.slack_ns, period_ns=round(self.sampling.period_ns))
        for wires in self._wires:
            wires.draw_on(recorder.bus(wires.messages.bus), moved_ns)
        self.bench.subscribe(recorder.feed if self._decoded else recorder.feed_wires)
        if moved_ns:
            moved = capture_time(moved_ns)
            self._capture.remarks.append(f"the trace's times are the capture's plus {moved}")

    def _play(self) -> None:
        capture = self._capture
        bus_alone = len(self._wires) == 1 and not (self._taps or self._notes)
        if bus_alone and (blocks := capture.bus_samples(*self._wires[0].keys)):
            (wires,) = self._wires
            for samples in blocks:
                wires.add(samples)
                wires.play_until(wires.settled_ns(samples[0][-1]))
        else:
            self._play_changes()
        for each in self._wires:
            each.finish()
        self.bench.reach(capture.end_ns)

    def _play_changes(self) -> None:
        """A pin's change waits until the buses can be played up to its time."""
        waiting: deque[Change] = deque()
        rest = iter(lambda: list(islice(self._stream, _BATCH_CHANGES)), [])
        keys = self._taps.keys() | self._decoded.keys()
        for batch in filter(None, chain([self._head.changes], rest)):
            waiting += [each for each in batch if each[1] in keys]
            for wires in self._wires:
                wires.take(batch)
            until_ns = min((each.settled_ns(batch[-1][0]) for each in self._wires), default=inf)
            while waiting and waiting[0][0] < until_ns:
                self._play_change(*waiting.popleft())
            self._catch_up(until_ns if self._wires else batch[-1][0])
        for change in waiting:
            self._play_change(*change)
        self._catch_up(inf)

    def _catch_up(self, time_ns: float) -> None:
        """Play the buses up to this time, with a trace's notes in their places."""
        notes = self._notes
        while notes and notes[0]["at_ns"] <= time_ns:
            for wires in self._wires:
                wires.play_until(notes[0]["at_ns"])
            self._follow(notes.popleft())
        for wires in self._wires:
            wires.play_until(time_ns)

    def _play_change(self, time_ns: int, key: int, level: int | Wave | Message) -> None:
        if isinstance(level, Message):
            address = level.address >> self._capture.rw_bits
            self._decoded[key].play(time_ns, level._replace(address=address))
            return
        if self._notes or self._wires:
            self._catch_up(time_ns)
        self._unknown += level == UNKNOWN
        self.bench.reach(time_ns)
        for tap in self._taps[key]:
            self._feed(tap, time_ns, level)

    def _feed(self, tap: _Tap, time_ns: int, level: int | Wave) -> None:
        """A capture cannot tell who sets a level, so nothing here drives against the chip."""
        pin, takes_pwm, takes_frames, pulled_up, may_float = tap
        if level == UNKNOWN or time_ns <= self._lead_in.muted_until_ns.get(pin, time_ns - 1):
            return
        now_ns = time_ns - self.bench.shift_ns
        if isinstance(level, Wave):
            self._ops.observe(pin, level._replace(origin_ns=now_ns))
            self._timeline.on_wave(pin, level.period_ns, level.high_ns, now_ns)
            return
        floating = may_float and level == FLOATING
        level = int(pulled_up) if level == FLOATING else level
        if takes_frames and self._capture.log_slack_ns is None:  # a log has only the host's side
            self._check_acknowledge(pin, now_ns, level)
        self._ops.observe(pin, level, floating)
        self._timeline.on_level(pin, takes_pwm, level, now_ns, self.sampling.slack_ns)

    def _check_acknowledge(self, pin: PinId, now_ns: int, level: int) -> None:
        """If the wire changes while the model pulls it low, the real acknowledge was shorter."""
        seen = self._ops.measure(pin)
        if seen.overridden and (low_ns := now_ns - seen.edge_ns if level else 0) < _LEAST_ACK_NS:
            text = f"the model acknowledges the frame, but {pin[1]} was low for only "
            self._timeline.difference(
                now_ns, pin[0], text + format_time(low_ns), captured="no ACK", model="ACK"
            )

    def _follow(self, note: Mapping[str, Any]) -> None:
        """Repeat what a test did to a chip, as a trace of ours tells it."""
        for device in self._devices:
            if not device.note or device.note["device"] != note.get("device"):
                continue
            self.bench.reach(min(note["at_ns"], 2**61))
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

    def _remarks(self) -> Iterator[str]:
        if not self._head.changes:
            yield "no channel that was checked ever changes"
        if unknown := self._unknown + sum(each.unknown for each in self._wires):
            yield f"a level was unknown (x) {unknown} time(s); the last known one was kept"
        for wires in self._wires:
            yield from filter(None, (wires.doubt(), *wires.remarks()))
        for bus in self._buses:
            yield from bus.remarks()
        if self._decoded:
            yield "i2c-clock and i2c-timing were not judged, as the file has bytes and no edges"
        if self._taps and self._capture.log_slack_ns is not None:
            yield (
                "pulses were timed by the driver's calls, so a limit missed by under "
                f"{format_time(self.sampling.slack_ns)} was not judged, nor was the chip's "
                "acknowledge or a hardware PWM"
            )
        if any(each.device in self._lead_in.in_doubt for each in self.bench.logged):
            yield (
                "the capture begins with the chip enabled; if it was in single-wire mode already, "
                "give --mode single-wire"
            )
        warnings = [note["warning"] for note in self._capture.notes if "warning" in note]
        yield from (f"the trace says: {each}" for each in warnings[:_MAX_REMARKS])

    def _report(self, timeline: Timeline) -> dict[str, Any]:
        capture = self._capture
        about = {
            "format": capture.format,
            "start_ns": capture.start_ns,
            "end_ns": capture.end_ns,
            "sample_period_ns": self.sampling.period_ns,
            "sample_period_source": self.sampling.source,
            "allowance_ns": self.sampling.slack_ns,
            "channels": {
                each.name: {pin: channel.path for pin, channel in each.channels.items()}
                for each in self._devices
            },
            "levels": {capture.name_of(k): each._asdict() for k, each in capture.levels.items()},
            "glitches": sum(each.glitches.count for each in self._wires),
            "cut_messages": sum(each.cut for each in self._buses),
            "not_judged": list(self.bench.BUS_RULES) if self._decoded else [],
            "remarks": capture.remarks,
        }
        dropped = {f"{name}_dropped": count for name, count in timeline.dropped.items()}
        return {"capture": about, **timeline.lists, **dropped}
