"""Brings the models to where the real chips were when the capture began.

The bench gets two seconds before the capture's first sample, and uses them as a host would.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from backlit.devices import MS, Chip, I2cChip, Pin
from backlit.devices.kit.clock import S
from backlit.devices.kit.meter import SLOWEST_PERIOD_NS, STEADY_PERIODS
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.values import choose
from backlit.emulator.bench.board import Board
from backlit.emulator.captures import modes
from backlit.emulator.captures.capture import FLOATING, Change
from backlit.emulator.captures.channel_map import MappedDevice
from backlit.emulator.captures.modes import Edges
from backlit.emulator.captures.timeline import Timeline, capture_time

LEAD_IN_NS = 2 * S
_START_UP_NS = 20 * MS  # after enabling, before PWM starts


class Head:
    """The part of a capture that is read ahead: each channel's first level, and what follows."""

    def __init__(self, start_ns: int, changes: Iterable[Change]) -> None:
        self.start_ns = start_ns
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


def _running_wave(edges: Edges, slack_ns: int) -> Wave | None:
    """The PWM that a pin carried before the capture, if that begins in the midst of some."""
    rises = [index for index in range(1, len(edges)) if edges[index][1]][: STEADY_PERIODS + 2]
    if len(rises) < STEADY_PERIODS + 1:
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
    return Wave(first_ns - high_ns * level, period_ns, high_ns)


class LeadIn:
    """`mode` is the user's word on how the chips start. What is assumed is added to `remarks`."""

    def __init__(
        self, board: Board, head: Head, devices: Sequence[MappedDevice], mode: str | None,
        remarks: list[str],
    ) -> None:  # fmt: skip
        self.muted_until_ns: dict[Pin, int] = {}  # in the capture's time
        self.in_doubt: set[str] = set()  # devices that may have been in single-wire mode
        self._board, self._head, self._remarks = board, head, remarks
        self._devices = [(each, board.world.chips[each.name]) for each in devices]
        self._given = {
            chip: choose(f"{chip.chip} starting mode", mode, modes.modes_of(chip))
            for _, chip in self._devices
            if mode is not None
        }
        self._waves: list[tuple[Wave, Chip, Pin]] = []

    def run(self, slack_ns: int) -> None:
        board, shift_ns = self._board, LEAD_IN_NS - self._head.start_ns
        for device, chip in self._devices:
            self._start(device, chip, slack_ns)
        ready_ns = board.now_ns() + _START_UP_NS
        begun = []
        for wave, _, pin in self._waves:
            wait_ns = (wave.origin_ns + shift_ns - ready_ns) % wave.period_ns
            begun.append((wave._replace(origin_ns=ready_ns + wait_ns), pin))
        for wave, pin in sorted(begun, key=lambda each: each[0]):
            board.advance(wave.origin_ns - board.now_ns())
            pin.feed(wave, False)
        board.advance(max(LEAD_IN_NS - board.now_ns(), 0))

    def hand_over(self, timeline: Timeline) -> None:
        """Give each pin its first level, but for those whose PWM goes on from the lead-in."""
        for wave, chip, pin in self._waves:
            timeline.on_wave(chip.name, pin, wave.period_ns, wave.high_ns, LEAD_IN_NS, 0)
        running = {pin for _, _, pin in self._waves}
        for device, chip in self._devices:
            for name in modes.straps_first(chip):
                pin = chip.pins[name]
                if pin not in running and pin not in self.muted_until_ns:
                    pin.feed(self._head.edges(device, name)[0][1], False)

    def _start(self, device: MappedDevice, chip: Chip, slack_ns: int) -> None:
        mode = self._given.get(chip) or self._traced_mode(device, chip)
        if mode == "off":
            return
        edges = {name: self._head.edges(device, name) for name in chip.pins}
        waves = {
            name: wave
            for name, pin in chip.pins.items()
            if pin.spec.pwm_hz and (wave := _running_wave(edges[name], slack_ns))
        }
        levels = {name: int(name in waves) or each[0][1] for name, each in edges.items()}
        enable = next(iter(chip.pins), None)
        if mode and enable in device.channels:
            levels[enable] = 1
        elif waves and not (mode or device.note):
            self._remarks.append(
                f"the capture begins in steady PWM, so {chip.name} is taken as running already "
                "(--mode off changes that)"
            )
        elif not (mode or waves) and modes.takes_frames(chip):
            # The analyser may have triggered on the very edge that enabled it.
            if any(levels.values()):
                self.in_doubt.add(chip.name)
            return
        modes.start_chip(self._board, chip, mode or "on", levels, device.note.get("state", {}))
        self._waves += [(wave, chip, chip.pins[name]) for name, wave in waves.items()]
        if mode == modes.SINGLE_WIRE and enable and not waves:
            self._pass_over_cut_frame(chip.pins[enable], edges[enable], slack_ns)

    @staticmethod
    def _traced_mode(device: MappedDevice, chip: Chip) -> str | None:
        """What a trace of ours says. One that begins at power-on has no state."""
        state = device.note.get("state")
        if state is None:
            return "off" if device.note else None
        if not state or isinstance(chip, I2cChip):  # its registers hold its mode
            return None
        if state.get("status") == "off":
            return "off"
        return str(state["mode"]) if state.get("mode") in modes.modes_of(chip) else "on"

    def _pass_over_cut_frame(self, pin: Pin, edges: Edges, slack_ns: int) -> None:
        end_ns = modes.cut_frame_end_ns(edges, slack_ns)
        if end_ns is not None:
            self.muted_until_ns[pin] = end_ns
            self._remarks.append(
                f"the capture begins inside a frame, which is left out up to {capture_time(end_ns)}"
            )
