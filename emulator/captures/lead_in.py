"""Brings the models to where the real chips were when the capture began.

The bench gets two seconds before the capture's first sample, and uses them as a host would.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from backlit.devices import MS, I2cChip, S
from backlit.devices.kit.meter import SLOWEST_PERIOD_NS, STEADY_PERIODS
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.values import choose
from backlit.emulator.bench.ops import SUPPLY_PIN, LocalOps, PinId
from backlit.emulator.captures.capture import FLOATING, Change
from backlit.emulator.captures.channel_map import MappedDevice
from backlit.emulator.captures.timeline import Timeline, capture_time
from backlit.protocols.singlewire import cut_frame_end_ns

LEAD_IN_NS = 2 * S
_START_UP_NS = 20 * MS  # after enabling, before PWM starts
_FEWEST_EDGES = 4  # of two periods

# The times and levels of one pin, from its level at the capture's start.
Edges = Sequence[tuple[int, int]]


class Head:
    """The part of a capture that is read ahead: each channel's first level, and what follows."""

    def __init__(self, start_ns: int, changes: Iterable[Change], end_ns: int | None) -> None:
        self.start_ns = start_ns
        self.end_ns = end_ns  # if this is the whole capture
        self.initial: dict[int, int] = {}
        self.changes: list[Change] = []
        for time_ns, key, level in changes:
            if time_ns == start_ns and key not in self.initial and isinstance(level, int):
                self.initial[key] = level
            else:
                self.changes.append((time_ns, key, level))

    def edges(self, device: MappedDevice, pin: str) -> Edges:
        if pin not in device.channels:
            return [(self.start_ns, device.held[pin])]
        key = device.channels[pin].key
        first = self.initial.get(key)
        edges = [(self.start_ns, int(first == 1 or (first == FLOATING and pin in device.pull_up)))]
        for time_ns, each, level in self.changes:
            if each == key and level == 1 - edges[-1][1]:
                edges.append((time_ns, 1 - edges[-1][1]))
        return edges


def _running_wave(edges: Edges, slack_ns: int, end_ns: int | None) -> Wave | None:
    """The PWM that a pin carried before the capture, if that begins in the midst of some.

    An oscilloscope's screen holds only a few periods. Those count if they last until `end_ns`.
    """
    rises = [index for index in range(1, len(edges)) if edges[index][1]][: STEADY_PERIODS + 2]
    few = len(rises) < STEADY_PERIODS + 1
    if few and (end_ns is None or len(edges) < _FEWEST_EDGES + 1):
        return None
    periods_ns = [edges[b][0] - edges[a][0] for a, b in pairwise(rises)]
    period_ns, high_ns = periods_ns[0], edges[rises[0] + 1][0] - edges[rises[0]][0]
    spare_ns = period_ns // 20 + 2 * slack_ns
    (start_ns, level), (first_ns, _) = edges[:2]
    if (
        not 0 < high_ns < period_ns <= SLOWEST_PERIOD_NS
        or max(periods_ns) - min(periods_ns) > spare_ns
        or not 0 < first_ns - start_ns <= (high_ns if level else period_ns - high_ns) + spare_ns
    ):
        return None
    if few and end_ns is not None:
        phases_ns = period_ns - high_ns, high_ns
        last_ns, last_level = edges[-1]
        errors_ns = [abs(b[0] - a[0] - phases_ns[a[1]]) for a, b in pairwise(edges[1:])]
        if max(*errors_ns, end_ns - last_ns - phases_ns[last_level]) > spare_ns:
            return None
    return Wave(first_ns - high_ns * level, period_ns, high_ns)


def _level_pins_first(device: MappedDevice) -> list[str]:
    """The pins, with those that take a level before those whose meaning they may set."""
    specs = sorted(device.model.pin_specs, key=lambda spec: bool(spec.pwm_hz))
    return [SUPPLY_PIN] * (SUPPLY_PIN in (*device.channels, *device.held)) + [s.name for s in specs]


def _traced_mode(device: MappedDevice) -> str | None:
    """What a trace of ours says. One that begins at power-on has no state."""
    state = device.note.get("state")
    if state is None:
        return "off" if device.note else None
    if not state or issubclass(device.model, I2cChip):  # its registers hold its mode
        return None
    if state.get("status") == "off":
        return "off"
    return str(state["mode"]) if state.get("mode") in device.model.mode_names() else "on"


class LeadIn:
    """`mode` is the user's word on how the chips start. What is assumed is added to `remarks`."""

    def __init__(
        self, ops: LocalOps, head: Head, devices: Sequence[MappedDevice], mode: str | None,
        remarks: list[str],
    ) -> None:  # fmt: skip
        self.muted_until_ns: dict[PinId, int] = {}  # in the capture's time
        self.in_doubt: set[str] = set()  # devices that may have been in single-wire mode
        self._ops, self._head, self._devices, self._remarks = ops, head, devices, remarks
        self._given = {
            each.name: choose(f"{each.chip} starting mode", mode, each.model.mode_names())
            for each in devices
            if mode is not None
        }
        self._waves: dict[PinId, Wave] = {}

    def run(self, slack_ns: int) -> None:
        ops, shift_ns = self._ops, LEAD_IN_NS - self._head.start_ns
        for device in self._devices:
            self._start(device, slack_ns)
        ready_ns = ops.now_ns() + _START_UP_NS
        begun = []
        for pin, wave in self._waves.items():
            wait_ns = (wave.origin_ns + shift_ns - ready_ns) % wave.period_ns
            begun.append((wave._replace(origin_ns=ready_ns + wait_ns), pin))
        for wave, pin in sorted(begun, key=lambda each: each[0]):
            ops.advance(wave.origin_ns - ops.now_ns())
            ops.assume_running(pin[0])  # or the full light before the PWM would be a flash
            ops.observe(pin, wave)
        ops.advance(max(LEAD_IN_NS - ops.now_ns(), 0))
        for device in self._devices:
            ops.assume_running(device.name)

    def hand_over(self, timeline: Timeline) -> None:
        """Give each pin its first level, but for those whose PWM goes on from the lead-in."""
        for pin, wave in self._waves.items():
            timeline.on_wave(pin, wave.period_ns, wave.high_ns, LEAD_IN_NS)
        for device in self._devices:
            for name in _level_pins_first(device):
                pin = device.name, name
                if pin not in self._waves and pin not in self.muted_until_ns:
                    self._ops.observe(pin, level := self._head.edges(device, name)[0][1])
                    timeline.begin(pin, level)

    def _start(self, device: MappedDevice, slack_ns: int) -> None:
        mode, model = self._given.get(device.name) or _traced_mode(device), device.model
        if mode == "off":
            return
        edges = {name: self._head.edges(device, name) for name in _level_pins_first(device)}
        end_ns = None if mode == "single-wire" or device.note else self._head.end_ns
        waves = {
            spec.name: wave
            for spec in model.pin_specs
            if spec.pwm_hz and (wave := _running_wave(edges[spec.name], slack_ns, end_ns))
        }
        self._remarks += [
            f"{spec.name} has too few similar periods to be judged as PWM; record a longer time"
            for spec in model.pin_specs
            if spec.pwm_hz and spec.name not in (*waves, model.single_wire_pin)
            and 2 < len(edges[spec.name]) <= 2 * STEADY_PERIODS
            and end_ns is not None and end_ns - self._head.start_ns <= SLOWEST_PERIOD_NS
        ]  # fmt: skip
        levels = {name: int(name in waves) or each[0][1] for name, each in edges.items()}
        if mode and model.enable_pin in device.channels:
            levels[model.enable_pin] = 1
        elif waves and not (mode or device.note):
            self._remarks.append(
                f"the capture begins in steady PWM, so {device.name} is taken as running already "
                "(--mode off changes that)"
            )
        elif not (mode or waves) and model.single_wire_pin:
            # The analyser may have triggered on the very edge that enabled it.
            if levels[model.single_wire_pin]:
                self.in_doubt.add(device.name)
            return
        self._ops.start_chip(device.name, mode or "on", levels, device.note.get("state", {}))
        self._waves |= {(device.name, name): wave for name, wave in waves.items()}
        if mode == "single-wire" and (pin := model.single_wire_pin) and not waves:
            self._pass_over_cut_frame((device.name, pin), edges[pin], slack_ns)

    def _pass_over_cut_frame(self, pin: PinId, edges: Edges, slack_ns: int) -> None:
        end_ns = cut_frame_end_ns(edges, slack_ns)
        if end_ns is not None:
            self.muted_until_ns[pin] = end_ns
            self._remarks.append(
                f"the capture begins inside a frame, which is left out up to {capture_time(end_ns)}"
            )
