"""What the sweep learns from a run: how it ended, and from a clean one, what was on the wires."""

import hashlib
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from backlit.clients.cli.hosting import Observer
from backlit.clients.variations import variations
from backlit.devices import Event
from backlit.devices.kit.clock import Clock
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.local import Bench, board_of
from backlit.emulator.bench.wiring import Line


def _times() -> "array[int]":
    return array("q")


class Transfer(NamedTuple):
    earlier: int  # transfers to the same address
    data: dict[str, Any]  # of its event


@dataclass
class Edges:
    """The host's edges on one pin. Edge N, counted from 1, is at index N - 1."""

    first_level: int
    times_ns: "array[int]" = field(default_factory=_times)


@dataclass
class Activity:
    """What the host did to one chip."""

    chip: str
    transfers: list[Transfer] = field(default_factory=list)
    edges: dict[str, Edges] = field(default_factory=dict)
    signals_ns: "array[int]" = field(default_factory=_times)  # each change on any of its pins
    # By parameter and value, the state of a part that differs so and was told just the same.
    states_if: dict[tuple[str, Any], dict[str, Any]] = field(default_factory=dict)


@dataclass
class Observed:
    """One run. `trouble` is why there is no `report`, which is that of the command."""

    report: dict[str, Any] | None = None
    trouble: str = ""
    stopped: bool = False  # by the sweep, as the command overran its own time-out
    ran_its_length: bool = False  # firmware that timed out on its own clock, not on the wall's
    struck: list[tuple[str, str]] = field(default_factory=list)  # devices and faults
    activities: dict[str, Activity] = field(default_factory=dict)
    wire_digest: bytes = b""  # of what was sent, whenever it was
    work_ns: int = 0
    last_change_ns: int = 0  # of any light, during the work
    output: str = ""  # its end
    said_error: bool = False
    wall_s: float = 0


class Witness(Observer):
    """Sees which faults strike."""

    def __init__(self) -> None:
        self.observed = Observed()

    @contextmanager
    def watch(self, bench: BenchInterface) -> Iterator[None]:
        assert isinstance(bench, Bench)
        unsubscribe = bench.subscribe(self._hear)
        yield
        unsubscribe()

    def conclude(self, report: dict[str, Any]) -> None:
        self.observed.report = report

    def _hear(self, event: Event) -> None:
        if event.kind == "fault" and not event.data["active"]:
            self.observed.struck.append((event.device, event.data["fault"]))


class Recorder(Witness):
    """Records the transfers and the pulses."""

    @contextmanager
    def watch(self, bench: BenchInterface) -> Iterator[None]:
        assert isinstance(bench, Bench)
        self._bench, world = bench, board_of(bench).world
        self._digest = hashlib.sha256()
        self._sent: Counter[int] = Counter()
        self._activities = {name: Activity(chip.chip) for name, chip in world.chips.items()}
        with ExitStack() as stack:
            stack.callback(bench.subscribe(self._record))
            for line in {line for line in world.lines.values() if line.taps}:
                stack.enter_context(self._tapping(line, world.context.clock))
            yield
        self.observed.work_ns = bench.now_ns
        for name, activity in self._activities.items():
            for pin, edges in activity.edges.items():
                self._digest.update(f"{name} {pin} {len(edges.times_ns)}".encode())
            if activity.transfers or activity.signals_ns:
                self.observed.activities[name] = activity
        self.observed.wire_digest = self._digest.digest()

    def conclude(self, report: dict[str, Any]) -> None:
        super().conclude(report)
        bench, mark = self._bench, self._bench.snapshot()
        for name, activity in self.observed.activities.items():
            for parameter, value in variations(activity.chip, bench[name].info["params"]):
                bench[name].set(**{parameter: value})
                bench.settle()
                activity.states_if[parameter, value] = bench[name].state.as_dict()
                bench.restore(mark)

    @contextmanager
    def _tapping(self, line: Line, clock: Clock) -> Iterator[None]:
        """Note the edges that `pin-stretch` counts.

        A pin's events will not do: they include a timer's edges and the chip's own acknowledge,
        and miss what the host does under that.
        """

        def note(level: int) -> None:
            for chip, pin, _ in line.taps:
                edges = self._activities[chip.name].edges
                if pin.name not in edges:
                    edges[pin.name] = Edges(level)
                edges[pin.name].times_ns.append(clock.now_ns)

        line.on_host_edge = note
        yield
        line.on_host_edge = None

    def _record(self, event: Event) -> None:
        activity, data = self._activities.get(event.device), event.data
        if event.kind == "i2c":
            address = data["messages"][0][0]
            self._digest.update(repr((data["messages"], data["failure"])).encode())
            if activity:
                activity.transfers.append(Transfer(self._sent[address], data))
            self._sent[address] += 1
        elif event.kind == "frame":
            self._digest.update(data["text"].encode())
        elif event.kind in ("pin", "pwm") and activity:
            activity.signals_ns.append(event.time_ns)
        elif event.kind == "light":
            self.observed.last_change_ns = event.time_ns
