"""The bridge's `call` request: the operations that set up and inspect a bench, in JSON."""

import json
import os
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

from backlit.devices.kit.records import plain
from backlit.devices.kit.values import choose, shown
from backlit.emulator.bench.board import Board

MAX_MARKS = 256
MAX_MARKED_DEVICES = 16_384
_EVENTS_A_REPLY = 2000
_EVENT_BYTES_A_REPLY = 256 * 1024
_REQUIRED = object()
_TABLES = ("settings", "params", "arguments", "entry")

# Each operation's arguments, in order, with their defaults.
CALLS: dict[str, dict[str, Any]] = {
    "info": {},
    "add": {"chip": _REQUIRED, "name": None, "settings": {}},
    "remove": {"device": _REQUIRED},
    "device_info": {"device": _REQUIRED},
    "state": {"device": _REQUIRED},
    "set": {"device": _REQUIRED, "params": _REQUIRED},
    "inject": {"device": _REQUIRED, "fault": _REQUIRED, "arguments": {}},
    "clear": {"device": _REQUIRED, "fault": None, "arguments": {}},
    "schedule": {"entry": _REQUIRED},
    "waive": {"rule": _REQUIRED, "device": None},
    "violations": {},
    "events": {"cursor": _REQUIRED},
    "snapshot": {},
    "restore": {"mark": _REQUIRED},
}


class Calls:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._marks: OrderedDict[str, tuple[object, int]] = OrderedDict()
        self._own: dict[str, Callable[..., Any]] = {
            "events": self._events,
            "snapshot": self._snapshot,
            "restore": self._restore,
        }

    def run(self, text: bytes) -> bytes:
        try:
            given = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"a call must be JSON: {error}") from None
        if not isinstance(given, dict) or "op" not in given:
            raise ValueError("a call must be a JSON object with an 'op'")
        op = choose("op", given.pop("op"), CALLS)
        values = CALLS[op] | {choose(f"{op} argument", k, CALLS[op]): v for k, v in given.items()}
        for name, value in values.items():
            if value is _REQUIRED:
                raise ValueError(f"{op} needs {name!r}")
            if name in _TABLES and not isinstance(value, Mapping):
                raise ValueError(f"{name} must be a table, not {shown(value)}")
        result = (self._own.get(op) or getattr(self._board, op))(*values.values())
        return json.dumps(result, default=_plain, separators=(",", ":")).encode()

    def _events(self, cursor: int) -> dict[str, Any]:
        """One page of them, so that a long backlog does not hold up other clients."""
        events, total, lost = self._board.events(cursor)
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
        marks[mark] = self._board.snapshot(), len(self._board.world.chips)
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
        self._board.restore(self._marks[mark][0])


def _plain(value: Any) -> Any:
    converted = plain(value)
    if converted is value:
        raise TypeError(f"{type(value).__name__} has no form in JSON")
    return converted
