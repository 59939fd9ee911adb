"""What a bench reports: states, violations and events."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any, NamedTuple

from backlit.devices.kit.declare import Severity

MAX_EVENTS = 20_000
MAX_VIOLATIONS = 10_000


class State:
    """What a probe would see of a chip at one instant. Each chip adds fields of its own."""

    status: str
    current_ma: tuple[float, ...]
    faults: tuple[str, ...]
    vout_v: float
    input_ma: float

    def __init__(self, **fields: Any) -> None:
        for name, value in fields.items():
            self.__dict__[name] = tuple(value) if isinstance(value, list) else value

    @property
    def takes_frames(self) -> bool:
        """Whether the chip is in single-wire mode."""
        return vars(self).get("mode") == "single-wire"

    def as_dict(self) -> dict[str, Any]:
        return {name: plain(value) for name, value in vars(self).items()}

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"no state field {name!r}; choose from {', '.join(vars(self))}")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a state is a reading; change the chip with set() or its pins")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(frozenset(vars(self).items()))

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"


@dataclass
class Violation:
    """A broken rule. `measured` and `limit` are in `unit`.

    The cause began at `start_ns`. A flash or a blink also has an `end_ns`.
    """

    rule: str
    severity: Severity
    device: str
    time_ns: int
    measured: float | None
    limit: float | None
    message: str
    count: int = 1
    unit: str = ""
    pin: str | None = None
    start_ns: int = 0
    end_ns: int = 0

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        return self.message


def plain(value: Any) -> Any:
    """The value in JSON's types. Bytes become hex."""
    if isinstance(value, bytes | bytearray):
        return value.hex()
    if hasattr(value, "as_dict"):
        return value.as_dict()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value


class Event(NamedTuple):
    """Something that happened on a bench. `docs/python.md` lists the kinds and their data."""

    time_ns: int
    kind: str
    device: str
    data: dict[str, Any]

    def as_dict(self) -> dict[str, Any]:
        head = {"time_ns": self.time_ns, "kind": self.kind, "device": self.device}
        return head | dict(plain(self.data))


_new_event: Any = tuple.__new__  # a third of the cost of Event(...), on the hottest path


class EventStream:
    """The latest events, and the listeners that get each one as it happens.

    A listener runs in the middle of an operation, so it must not call back into the bench.
    """

    def __init__(self) -> None:
        self.recent: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.total = 0
        self.listeners: tuple[Callable[[Event], None], ...] = ()

    def emit(self, time_ns: int, kind: str, device: str, data: dict[str, Any]) -> None:
        event = _new_event(Event, (time_ns, kind, device, data))
        self.recent.append(event)
        self.total += 1
        for listener in self.listeners:
            listener(event)

    def since(self, cursor: int) -> tuple[list[Event], int]:
        """The kept events after the first `cursor` of all, and how many of them are not kept."""
        wanted = max(self.total - cursor, 0)
        events = list(islice(reversed(self.recent), min(wanted, MAX_EVENTS)))[::-1]
        return events, wanted - len(events)


class ViolationLog:
    """Violations in time order. Once full, it takes only the first of each new kind."""

    def __init__(self) -> None:
        self.entries: list[Violation] = []
        self.dropped = 0
        self.waived: set[tuple[str | None, str]] = set()
        self._kinds: set[tuple[str, str, str]] = set()

    def waives(self, device: str, rule: str) -> bool:
        return (None, rule) in self.waived or (device, rule) in self.waived

    def add(self, violation: Violation) -> None:
        kind = (violation.device, violation.rule, violation.severity)
        if len(self.entries) >= MAX_VIOLATIONS and kind in self._kinds:
            self.dropped += 1
            return
        self._kinds.add(kind)
        self.entries.append(violation)

    def remove(self, violation: Violation) -> None:
        for index in range(len(self.entries) - 1, -1, -1):
            if self.entries[index] is violation:
                del self.entries[index]
                self._kinds.discard((violation.device, violation.rule, violation.severity))
                return
            if self.entries[index].time_ns < violation.time_ns:
                return
