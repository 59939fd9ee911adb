"""The operations in JSON, as `{"op": …, argument: …}`: for the bridge, the page and MQTT."""

import json
import os
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from inspect import isfunction, signature
from typing import Any

from backlit.devices.kit.records import plain
from backlit.devices.kit.values import choose, shown
from backlit.emulator.bench.arguments import as_bytes, as_messages
from backlit.emulator.bench.ops import I2cError, LocalOps, Message, Ops, Pulse, Table

MAX_CALL_BYTES = 2**20
MAX_MARKS = 256
MAX_MARKED_DEVICES = 16_384
_MAX_ID_CHARACTERS = 200
_EVENTS_A_REPLY = 2000
_EVENT_BYTES_A_REPLY = 256 * 1024

# Each row of `Ops`, without `self`. A hold belongs to a connection, so it is not a call.
OPERATIONS = {
    name: signature(row.__get__(Ops))
    for name, row in vars(Ops).items()
    if isfunction(row) and not name.startswith("_") and name != "hold"
}


def _expect(name: str, value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be {what}, not {shown(value)}")
    return value


def _data(name: str, value: Any) -> bytes:
    if not isinstance(value, str):
        return as_bytes(_expect(name, value, list, "hex text or a list of bytes"))
    try:
        return bytes.fromhex(value)
    except ValueError:
        raise ValueError(f"{name} must be pairs of hex digits, not {shown(value)}") from None


def _pairs(name: str, value: Any) -> list[tuple[Any, Any]]:
    for each in _expect(name, value, list, "a list of pairs"):
        if not isinstance(each, list) or len(each) != 2:
            raise ValueError(f"{name} must be a list of pairs, but holds {shown(each)}")
    return [(first, second) for first, second in value]


def _messages(name: str, value: Any) -> list[Message]:
    pairs = _pairs(name, value)
    return as_messages([(to, n if type(n) is int else _data("I²C data", n)) for to, n in pairs])


# How JSON becomes an argument of each type. The operations check all other types themselves.
_ARGUMENTS: dict[object, Callable[[str, Any], Any]] = {
    Table: lambda name, value: _expect(name, value, Mapping, "a table"),
    bool: lambda name, value: bool(_expect(name, value, int, "true or false")),
    bytes: _data,
    Sequence[int]: lambda name, value: _expect(name, value, list, "a list"),
    Sequence[Message]: _messages,
    Sequence[Pulse]: _pairs,
}


def _parse(text: bytes) -> Any:
    if len(text) > MAX_CALL_BYTES:
        raise ValueError(f"a call holds at most {MAX_CALL_BYTES} bytes, not {len(text)}")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"a call must be JSON: {error}") from None


def _identifier(value: object) -> object:
    if not isinstance(value, str | int) or len(str(value)) > _MAX_ID_CHARACTERS:
        raise ValueError(f"id must be a whole number, or at most {_MAX_ID_CHARACTERS} characters")
    return value


class Calls:
    """It keeps the snapshots that its callers take."""

    def __init__(self, ops: LocalOps) -> None:
        self._ops = ops
        self._marks: OrderedDict[str, tuple[object, int]] = OrderedDict()
        self._methods = {name: getattr(ops, name) for name in OPERATIONS}
        self._methods.update(events=self._events, snapshot=self._snapshot, restore=self._restore)

    def call(self, request: object) -> Any:
        """Carry out a parsed call. Returns the result in JSON's types, or raises as `Ops` does."""
        if not isinstance(request, dict) or "op" not in request:
            raise ValueError("a call must be a JSON object with an 'op'")
        op = choose("op", request["op"], OPERATIONS)
        parameters = OPERATIONS[op].parameters
        given = {
            choose(f"{op} argument", k, parameters): v for k, v in request.items() if k != "op"
        }
        for name, parameter in parameters.items():
            if name not in given:
                if parameter.default is parameter.empty:
                    raise ValueError(f"{op} needs {name!r}")
            elif convert := _ARGUMENTS.get(parameter.annotation):
                given[name] = convert(name, given[name])
        result = self._methods[op](**given)
        return plain(result._asdict() if isinstance(result, tuple) else result)  # type: ignore[attr-defined]

    def call_text(self, text: bytes) -> bytes:
        return json.dumps(self.call(_parse(text)), separators=(",", ":")).encode()

    def answer(self, text: bytes) -> dict[str, Any]:
        """The call's `id`, if it has one, and `ok` with the `result`, or else with the `error`."""
        answer: dict[str, Any] = {}
        try:
            request = _parse(text)
            if isinstance(request, dict) and "id" in request:
                answer["id"] = _identifier(request.pop("id"))
            return answer | {"ok": True, "result": self.call(request)}
        except I2cError as error:
            return answer | {"ok": False, "error": error.strerror, "failure": error.failure}
        except (ValueError, LookupError) as error:
            return answer | {"ok": False, "error": str(error)}

    def _events(self, cursor: int) -> dict[str, Any]:
        """One page of them, so that a long backlog does not hold up other clients."""
        events, total, lost = self._ops.events(cursor)
        page, size = [], 0
        for event in events[:_EVENTS_A_REPLY]:
            page.append(event._asdict() | {"data": plain(event.data)})
            size += len(repr(page[-1]["data"]))
            if size > _EVENT_BYTES_A_REPLY:
                break
        left = len(events) - len(page)
        return {"events": page, "cursor": total - left, "left": left, "lost": lost}

    def _snapshot(self) -> str:
        mark, marks = os.urandom(8).hex(), self._marks
        marks[mark] = self._ops.snapshot(), len(self._ops.device_names())
        while len(marks) > MAX_MARKS or sum(n for _, n in marks.values()) > MAX_MARKED_DEVICES:
            marks.popitem(last=False)
        return mark

    def _restore(self, mark: object) -> None:
        if not (isinstance(mark, str) and mark in self._marks):
            raise ValueError(
                f"this daemon has no snapshot {shown(mark)}; it keeps the {MAX_MARKS} last used, "
                f"of {MAX_MARKED_DEVICES} devices in all"
            )
        self._marks.move_to_end(mark)
        self._ops.restore(self._marks[mark][0])
