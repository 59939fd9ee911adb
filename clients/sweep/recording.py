"""What the sweep learns from a run: how it ended, and from a clean one, what was on the wires."""

import hashlib
import math
import time
from array import array
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from backlit.clients.variations import variations
from backlit.devices import Event
from backlit.emulator import Bench, BenchInterface, runs
from backlit.emulator.bench.local import local_ops
from backlit.emulator.hosts import Finished


def _times() -> "array[int]":
    return array("q")


class Transfer(NamedTuple):
    earlier: int  # transfers to the same address on the same bus
    data: dict[str, Any]  # of its event


@dataclass
class Edges:
    """The host's edges on one pin. Edge N, counted from 1, is at index N - 1."""

    first_level: int
    times_ns: "array[int]" = field(default_factory=_times)
    masked_sections: "array[int]" = field(default_factory=_times)  # -1 outside any

    @property
    def pulses(self) -> range:
        """Their numbers. Pulse N lasts from edge N to the next."""
        return range(1, len(self.times_ns))

    def is_masked(self, pulse: int) -> bool:
        """Whether interrupts were masked from its first edge to its last, with no break."""
        return self.masked_sections[pulse - 1] == self.masked_sections[pulse] != -1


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
    """One run. `error` says why it has no `report`."""

    report: dict[str, Any] | None = None
    error: str = ""
    killed: bool = False  # by the sweep, as the job overran its own time-out
    ran_its_length: bool = False  # firmware that timed out on its own clock, not on the wall's
    struck: list[tuple[str, str]] = field(default_factory=list)  # devices and faults
    failed_transfers: int = 0
    recording: dict[str, Any] = field(default_factory=dict)  # for the HTML report
    activities: dict[str, Activity] = field(default_factory=dict)
    wire_digest: bytes = b""  # of what was sent, whenever it was
    work_ns: int = 0
    last_change_ns: int = 0  # of any light, during the work
    output: str = ""  # its end
    said_error: bool = False
    wall_s: float = 0


def observe(
    job: runs.Job, options: runs.RunOptions, *, record: bool = False, draws: bool = False
) -> Observed:
    """Make one run in this process.

    With `record`, also note its transfers and pulses. With `draws`, record it for an HTML report.
    """
    observed, recorders, drawing = Observed(), [], ExitStack()

    def note(event: Event) -> None:
        if event.kind == "fault" and not event.data["active"]:
            observed.struck.append((event.device, event.data["fault"]))
        elif event.kind == "i2c" and event.data["failure"]:
            observed.failed_transfers += 1

    def work(bench: BenchInterface) -> Finished:
        assert isinstance(bench, Bench)
        if draws:
            from backlit.emulator import report

            observed.recording = drawing.enter_context(report.record(bench))
        if record:
            recorders.append(_Recorder(bench, observed))
        start_s, unsubscribe = time.monotonic(), bench.subscribe(note)
        finished = recorders[0].run(job) if record else job.run(bench)
        unsubscribe()
        if job.awaits_text and finished.timed_out:
            observed.ran_its_length = time.monotonic() - start_s < (job.timeout_s or math.inf)
        return finished

    with drawing:
        observed.report = runs.run(job, options, work=work)
    for recorder in recorders:
        recorder.try_variations()
    return observed


class _Recorder:
    """Records the transfers and the pulses."""

    def __init__(self, bench: Bench, observed: Observed) -> None:
        self._bench, self._observed = bench, observed
        self._digest = hashlib.sha256()
        self._sent: Counter[tuple[int, int]] = Counter()  # by bus and address
        self._activities = {name: Activity(bench[name].info["chip"]) for name in bench}

    def run(self, job: runs.Job) -> Finished:
        with ExitStack() as stack:
            stack.callback(self._bench.subscribe(self._record))
            stack.enter_context(local_ops(self._bench).host_edges(self._record_edge))
            finished = job.run(self._bench)
        self._observed.work_ns = self._bench.now_ns
        for name, activity in self._activities.items():
            for pin, edges in activity.edges.items():
                self._digest.update(f"{name} {pin} {len(edges.times_ns)}".encode())
            if activity.transfers or activity.signals_ns:
                self._observed.activities[name] = activity
        self._observed.wire_digest = self._digest.digest()
        return finished

    def try_variations(self) -> None:
        bench, mark = self._bench, self._bench.snapshot()
        for name, activity in self._observed.activities.items():
            for parameter, value in variations(activity.chip, bench[name].info["params"]):
                bench[name].set(**{parameter: value})
                bench.settle()
                activity.states_if[parameter, value] = bench[name].state.as_dict()
                bench.restore(mark)

    def _record_edge(self, device: str, pin: str, level: int, time_ns: int) -> None:
        """Note an edge that `pin-stretch` counts.

        A pin's events will not do: they include a timer's edges and the chip's own acknowledge,
        and miss what the host does during that.
        """
        edges = self._activities[device].edges
        if pin not in edges:
            edges[pin] = Edges(level)
        section = local_ops(self._bench).masked_section()
        edges[pin].times_ns.append(time_ns)
        edges[pin].masked_sections.append(-1 if section is None else section)

    def _record(self, event: Event) -> None:
        activity, data = self._activities.get(event.device), event.data
        if event.kind == "i2c":
            address = data["bus"], data["messages"][0][0]
            self._digest.update(repr((data["messages"], data["failure"])).encode())
            if activity:
                activity.transfers.append(Transfer(self._sent[address], data))
            self._sent[address] += 1
        elif event.kind == "frame":
            self._digest.update(data["text"].encode())
        elif event.kind in ("pin", "pwm") and activity:
            activity.signals_ns.append(event.time_ns)
        elif event.kind == "light":
            self._observed.last_change_ns = event.time_ns
