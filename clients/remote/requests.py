"""Each of the bench's operations as a request: its bytes, and how to read its reply."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partialmethod
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from backlit.devices import Event, State, Violation
from backlit.devices.kit.values import LONGEST_TIME_NS, choose, integer, shown
from backlit.emulator.bench.arguments import (
    as_level,
    as_message,
    bus_number,
    check_length_ns,
    check_messages,
    check_pulses,
    check_speed_hz,
    check_waveform,
    line_number,
)
from backlit.emulator.bench.calls import OPERATIONS
from backlit.emulator.bench.ops import I2cStep, LookAhead, Message, Ops, Pulse, WireId
from backlit.protocols.bridge import LAYOUTS, Request
from backlit.protocols.bridge.messages import I2C_STEPS, RELEASED

# Turns a reply's payload into the operation's result; None if there is no result.
Reader = Callable[[bytes], Any] | None

_MAX_NAME = 1000


@dataclass(frozen=True)
class Mark:
    """A snapshot that the daemon holds."""

    key: str


class SampledLight(NamedTuple):
    """The `light` of an event from a daemon: the points that trace it, without the curve."""

    samples: tuple[tuple[int, tuple[float, ...]], ...]

    @property
    def start_ns(self) -> int:
        return self.samples[0][0]

    @property
    def end_ns(self) -> int:
        return self.samples[-1][0]

    def points(self) -> list[tuple[int, tuple[float, ...]]]:
        return list(self.samples)

    def as_dict(self) -> dict[str, Any]:
        return {"points": [[time_ns, list(ma)] for time_ns, ma in self.samples]}


class EventPage(NamedTuple):
    events: list[Event]
    cursor: int
    left: int
    lost: int


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _event(time_ns: int, kind: str, device: str, data: dict[str, Any]) -> Event:
    if kind == "light":
        data["light"] = SampledLight(_tuples(data["light"]["points"]))
    elif kind == "i2c":
        data["messages"] = [(*head, bytes.fromhex(text)) for *head, text in data["messages"]]
    if kind != "restored":
        data = {key: _tuples(value) for key, value in data.items()}
    return Event(time_ns, kind, device, data)


def _page(page: dict[str, Any]) -> EventPage:
    events = [_event(**each) for each in page["events"]]
    return EventPage(events, page["cursor"], page["left"], page["lost"])


def _jsonable(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset):
        return list(value)
    raise ValueError(f"expected a number, a name, a list or a table, not {shown(value)}")


def _wire(wire: WireId) -> tuple[int, bytes, bytes]:
    if isinstance(wire, tuple | list) and len(wire) == 2 and any(wire):
        device, pin = (str(name)[:_MAX_NAME].encode(errors="replace") for name in wire)
        return 0, device, pin
    return line_number(wire), b"", b""


# How JSON becomes a result of each type. All other types are JSON's own.
_RESULTS: dict[object, Callable[[Any], Any] | None] = {
    None: None,
    bytes: bytes.fromhex,
    State: lambda fields: State(**fields),
    LookAhead: lambda fields: LookAhead(**fields),
    list[Violation]: lambda found: [Violation(**each) for each in found],
}


class Requests:
    """Has the methods of `Ops`. Each returns what `_ask` makes of its request.

    An operation goes as a JSON call, unless a method here gives it a frame of its own. The daemon
    checks every argument. Only those that might not fit their field are checked here too.
    """

    def as_ops(self) -> Ops:
        return cast(Ops, self)

    if TYPE_CHECKING:

        def __getattr__(self, op: str) -> Callable[..., Any]: ...

    def _call_row(self, op: str, /, *args: Any, **kwargs: Any) -> Any:
        row = OPERATIONS[op]
        given = row.bind(*args, **kwargs).arguments
        given |= {k: v.hex() for k, v in given.items() if row.parameters[k].annotation is bytes}
        return self._call(op, _RESULTS.get(row.return_annotation, lambda result: result), **given)

    def _ask(self, type: int, payload: bytes, read: Reader) -> Any:
        raise NotImplementedError

    def _request(self, type: Request, *values: Any, read: Reader = None, bus: int = 1) -> Any:
        payload = LAYOUTS[type].request.build(*values)
        if bus == 1:
            return self._ask(type, payload, read)
        return self._request(Request.ON_BUS, bus_number(bus), type, payload, read=read)

    def _number(self, type: Request, *values: Any, bus: int = 1) -> Any:
        parse = LAYOUTS[type].reply.parse
        return self._request(type, *values, read=lambda reply: parse(reply)[0], bus=bus)

    def _call(self, op: str, make: Callable[[Any], Any] | None, /, **arguments: Any) -> Any:
        try:
            text = json.dumps({"op": op, **arguments}, default=_jsonable).encode()
        except (TypeError, RecursionError) as error:
            raise ValueError(f"the arguments of {op} must be plain data: {error}") from None
        read = None if make is None else lambda reply: make(json.loads(reply))
        return self._request(Request.CALL, text, read=read)

    # Time.

    def now_ns(self) -> Any:
        return self._number(Request.NOW)

    def advance(self, length_ns: int) -> Any:
        if type(length_ns) is not int or not 0 <= length_ns <= LONGEST_TIME_NS:
            length_ns = check_length_ns(length_ns)
        return self._request(Request.ADVANCE, length_ns)

    def settle(self) -> Any:
        return self._request(Request.SETTLE)

    def set_hold(self, silence_ms: int) -> Any:
        return self._request(Request.HOLD, integer("silence_ms", silence_ms, 0, 0xFFFF))

    # Calls that differ from their rows.

    def event_page(self, cursor: int) -> Any:
        return self._call("events", _page, cursor=cursor)

    def snapshot(self) -> Any:
        return self._call("snapshot", Mark)

    def restore(self, mark: object) -> Any:
        if not isinstance(mark, Mark):
            raise ValueError(f"restore takes what snapshot() returned, not {shown(mark)}")
        return self._call("restore", None, mark=mark.key)

    # Wires.

    def drive(self, wire: WireId, level: int) -> Any:
        return self._request(Request.PIN_DRIVE, *_wire(wire), as_level(level))

    def release(self, wire: WireId, pull_up: bool = False, pull_down: bool = False) -> Any:
        if pull_down:  # the frame has no field for it
            return self._call_row("release", wire, bool(pull_up), True)
        return self._request(Request.PIN_RELEASE, *_wire(wire), bool(pull_up))

    def read(self, wire: WireId) -> Any:
        return self._number(Request.PIN_READ, *_wire(wire))

    def pwm(self, wire: WireId, period_ns: int, high_ns: int, restart: bool = False) -> Any:
        type = Request.PIN_PWM_RESTART if restart else Request.PIN_PWM
        return self._request(type, *_wire(wire), *check_waveform(period_ns, high_ns))

    def play(self, wire: WireId, pulses_ns: Sequence[Pulse]) -> Any:
        pulses = [(RELEASED if to is None else to, ns) for to, ns in check_pulses(pulses_ns)]
        check_length_ns(sum(ns for _, ns in pulses))
        return self._request(Request.PIN_PLAY, *_wire(wire), pulses)

    # The buses.

    def i2c_speed_hz(self, bus: int = 1) -> Any:
        return self._number(Request.I2C_SPEED, bus=bus)

    def set_i2c_speed_hz(self, speed_hz: int, bus: int = 1) -> Any:
        return self._request(Request.I2C_SET_SPEED, check_speed_hz(speed_hz), bus=bus)

    def transfer(self, messages: Sequence[Message], bus: int = 1) -> Any:
        fields = [
            (address, 1, each, b"") if isinstance(each, int) else (address, 0, 0, each)
            for address, each in check_messages(messages)
        ]
        counts = [count for _, reading, count, _ in fields if reading]
        return self._request(
            Request.I2C_TRANSFER, fields, read=lambda r: _split(r, counts), bus=bus
        )

    def i2c_write(self, address: int, data: bytes, bus: int = 1) -> Any:
        return self._request(Request.I2C_WRITE, *as_message((address, data)), bus=bus)

    def i2c_read(self, address: int, count: int, bus: int = 1) -> Any:
        return self._request(Request.I2C_READ, *as_message((address, count)), read=bytes, bus=bus)

    def write_read(self, address: int, data: bytes, count: int, bus: int = 1) -> Any:
        if not (type(address) is int and 0 <= address <= 0x7F and 0 <= count <= 0xFFFF):
            as_message((address, count))
        return self._request(Request.I2C_WRITE_READ, address, count, data, read=bytes, bus=bus)

    def i2c_step(self, step: I2cStep, byte: int, timed: bool, bus: int = 1) -> Any:
        index = I2C_STEPS.index(choose("I²C step", step, I2C_STEPS))
        return self._number(
            Request.I2C_STEP, index, integer("a byte", byte, 0, 0xFF), bool(timed), bus=bus
        )


for _op in OPERATIONS.keys() - vars(Requests).keys():
    setattr(Requests, _op, partialmethod(Requests._call_row, _op))


def _split(data: bytes, counts: Iterable[int]) -> list[bytes]:
    return [data[start:end] for start, end in pairwise(accumulate(counts, initial=0))]


def join_pages(pages: Sequence[EventPage]) -> tuple[list[Event], int, int]:
    events = [event for page in pages for event in page.events]
    return events, pages[-1].cursor, sum(page.lost for page in pages)


def wants_more(pages: Sequence[EventPage]) -> bool:
    """Whether events remain of those that there were at the first page."""
    return pages[-1].cursor < pages[0].cursor + pages[0].left
