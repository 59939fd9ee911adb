"""The runs that a clean one calls for."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from random import Random
from shlex import quote
from typing import Any

from backlit.clients.sweep.recording import Activity, Edges, Transfer
from backlit.clients.variations import CORNER
from backlit.devices import MS, US, chip_class
from backlit.devices.kit.values import format_time
from backlit.emulator.bench.bus_faults import BUS_FAULTS
from backlit.emulator.bench.ops import bus_name
from backlit.emulator.runs import RunOptions
from backlit.emulator.text import transfer_text

_TIMED_FAULT_NS = 2 * MS
_UNDER_LOCKOUT_V = 0.3
_OVER_TRIP_C = 10
_STEADY_PULSES = 40  # more than a single-wire frame has: this many are PWM
_KEPT_PULSES = 4  # at each end of such a run


@dataclass(frozen=True)
class Trial:
    """One run. Those with the same `name` and `device` share a cause; `place` tells them apart."""

    name: str
    device: str
    text: str
    option: tuple[str, str]  # a field of `RunOptions`, and the value to add to it
    place: tuple[str, int] | None = None  # such as ("transfer", 3)
    strikes: str | None = None  # the device on which the fault is seen to end
    state_if: Mapping[str, Any] | None = None  # the right state for such a part

    def added_to(self, options: RunOptions) -> RunOptions:
        key, value = self.option
        added: Any = (*getattr(options, key), value)
        return replace(options, **{key: added})


@dataclass
class Plan:
    trials: list[Trial]
    steady_pulses: int = 0  # not stretched, as they repeat their neighbours
    masked_pulses: int = 0  # not stretched, as no interrupt could come
    left_out: Counter[str] = field(default_factory=Counter)  # by name

    def cut_to(self, most: int, seed: int) -> None:
        """Each cause keeps an equal share, as far as it goes, so the rare ones stay."""
        random = Random(seed)
        causes: dict[tuple[str, str], list[int]] = {}
        for index, trial in enumerate(self.trials):
            causes.setdefault((trial.name, trial.device), []).append(index)
        shuffled = [random.sample(indices, len(indices)) for indices in causes.values()]
        random.shuffle(shuffled)
        in_turns = [index for turn in zip_longest(*shuffled) for index in turn if index is not None]
        self.left_out = Counter(self.trials[index].name for index in sorted(in_turns[most:]))
        self.trials = [self.trials[index] for index in sorted(in_turns[:most])]


def make_plan(activities: Mapping[str, Activity], stretches_ns: Sequence[int]) -> Plan:
    plan = Plan([])
    for device, activity in activities.items():
        for number, transfer in enumerate(activity.transfers, 1):
            plan.trials += _bus_faults(device, number, transfer)
        for pin, edges in activity.edges.items():
            exposed = {number for number in edges.pulses if not edges.is_masked(number)}
            pulses = [number for number in _pulses_to_stretch(edges) if number in exposed]
            plan.masked_pulses += len(edges.pulses) - len(exposed)
            plan.steady_pulses += len(exposed) - len(pulses)
            plan.trials += [
                _stretch(device, pin, edges, number, length_ns)
                for length_ns in stretches_ns
                for number in pulses
            ]
        if chip_class(activity.chip).channels:  # a neighbour has no supply or corners
            plan.trials += _timed_faults(device, activity)
            plan.trials += _variations(device, activity)
    return plan


def _bus_faults(device: str, number: int, transfer: Transfer) -> Iterator[Trial]:
    """A fault with no byte to strike here would wait for a later transfer, so it is passed over."""
    messages = transfer.data["messages"]
    longest_write = max((len(data) for _, reading, data in messages if not reading), default=0)
    length = sum(len(data) for _, _, data in messages)
    applies = {"nack-data": longest_write > 0, "drop-write": longest_write > 1, "bit-flip": length}
    bus = bus_name(transfer.data["bus"])
    where = f"at transfer {number} of {device} ({transfer_text(transfer.data)})"
    for name in BUS_FAULTS:
        if applies.get(name, True):
            fault = f"{bus} {name} address=0x{messages[0][0]:02x} after={transfer.earlier} count=1"
            fault += " byte=0" if name == "bit-flip" and length == 1 else ""
            place = ("transfer", number)
            yield Trial(name, device, f"{name} {where}", ("faults", fault), place, bus)


def _pulses_to_stretch(edges: Edges) -> list[int]:
    """The numbers of the pulses to stretch: all, but for the middle of a run of steady PWM."""
    lengths_ns = [end - start for start, end in pairwise(edges.times_ns)]
    numbers: list[int] = []
    first = 0
    for index in range(1, len(lengths_ns) + 1):
        if index == len(lengths_ns) or not _repeats(lengths_ns, index):
            run = range(first + 1, index + 1)
            steady = len(run) >= _STEADY_PULSES
            numbers += [*run[:_KEPT_PULSES], *run[-_KEPT_PULSES:]] if steady else run
            first = index
    return numbers


def _repeats(lengths_ns: Sequence[int], index: int) -> bool:
    """Whether a pulse repeats the one a period before it, to a tenth of that period."""
    if index < 2:
        return True
    period_ns = lengths_ns[index - 2] + lengths_ns[index - 1]
    return abs(lengths_ns[index] - lengths_ns[index - 2]) <= period_ns / 10


def _stretch(device: str, pin: str, edges: Edges, number: int, length_ns: int) -> Trial:
    level = "high" if edges.first_level == number % 2 else "low"
    was = format_time(edges.times_ns[number] - edges.times_ns[number - 1], 4)
    text = (
        f"pin-stretch of {format_time(length_ns)} in pulse {number} on {pin} of {device} "
        f"({level} for {was})"
    )
    fault = f"{quote(device)} pin-stretch pin={pin} after={number} us={length_ns / US:.15g}"
    return Trial("pin-stretch", device, text, ("faults", fault), (f"{pin} pulse", number), device)


def mid_work_ns(activity: Activity) -> int:
    """When the middle one of the host's writes, or else of its transfers and edges, begins."""
    transfers = [each.data for each in activity.transfers]
    writes = [
        each["start_ns"]
        for each in transfers
        if any(len(data) > 1 and not reading for _, reading, data in each["messages"])
    ]
    times_ns = writes or sorted([*(each["start_ns"] for each in transfers), *activity.signals_ns])
    return int(times_ns[len(times_ns) // 2])


def _timed_faults(device: str, activity: Activity) -> Iterator[Trial]:
    model, at_ns = chip_class(activity.chip), mid_work_ns(activity)
    if any(each.data["start_ns"] == at_ns for each in activity.transfers):
        at_ns += 1  # or it would also strike the last byte of a transfer that ends at that instant
    vin_v = max(round(model.supply.off_below_v - _UNDER_LOCKOUT_V, 1), 0)
    junction_c = model.thermal.trip_c + _OVER_TRIP_C
    when = f"for {format_time(_TIMED_FAULT_NS)} from {format_time(at_ns, 4)}"
    window = f"at={at_ns / US:.15g}us until={(at_ns + _TIMED_FAULT_NS) / US:.15g}us"
    for name, depth, setting in (
        ("brown-out", f"{vin_v:g} V", f"vin_v={vin_v:g}"),
        ("over-temperature", f"{junction_c:g} °C", f"junction_c={junction_c:g}"),
    ):
        option = ("faults", f"{quote(device)} set {setting} {window}")
        yield Trial(name, device, f"{name} of {device} to {depth} {when}", option)


def _variations(device: str, activity: Activity) -> Iterator[Trial]:
    for (parameter, value), state in activity.states_if.items():
        name = f"corner {value}" if parameter == CORNER else f"assumption {parameter}={value}"
        option = ("set", f"{quote(device)} {parameter}={value}")
        yield Trial(name, device, f"{name} on {device}", option, state_if=state)
