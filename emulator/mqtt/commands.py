"""The payloads of the `command` and `call` topics, as the bench's JSON calls."""

import json
from contextlib import suppress
from typing import Any, NoReturn

from backlit.devices.kit.values import choose, shown
from backlit.emulator.bench.calls import Calls
from backlit.emulator.textfile import sniff_encoding

MAX_COMMAND_BYTES = 4096
_MAX_ID_CHARACTERS = 200
_VERBS = ("inject", "clear", "set")
_RETAINED = "a retained command is never obeyed; publish it without retain"
_EXAMPLE = '{"inject": "led-open", "string": 2}'


def obey(calls: Calls, device: str, payload: bytes, *, retained: bool = False) -> dict[str, Any]:
    """Carry out a command, or change nothing. Returns the answer's fields."""
    answer: dict[str, Any] = {}
    try:
        command = _parse(payload)
        if "id" in command:
            answer["id"] = _identifier(command.pop("id"))
        if retained:
            raise ValueError(_RETAINED)
        calls.call({"device": device, **_as_call(command)})
    except (ValueError, LookupError) as error:
        return answer | {"ok": False, "error": str(error)}
    return answer | {"ok": True, "command": command}


def answer_call(calls: Calls, payload: bytes, *, retained: bool) -> dict[str, Any]:
    """Carry out a message of the `call` topic. Returns the message for `result`."""
    if not retained:
        return calls.answer(payload)
    answer = {}
    with suppress(ValueError, RecursionError, LookupError, TypeError):
        answer["id"] = _identifier(json.loads(payload)["id"])
    return answer | {"ok": False, "error": _RETAINED}


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a finite number")


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    for key, value in pairs:
        name = key.strip().lower()
        if name in table:
            raise ValueError(f"{shown(key)} is given twice")
        table[name] = value
    return table


def _parse(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_COMMAND_BYTES:
        raise ValueError(f"a command holds at most {MAX_COMMAND_BYTES} bytes, not {len(payload)}")
    try:
        text = payload.decode(sniff_encoding(payload)).rstrip("\0\x1a")
        command = json.loads(text, object_pairs_hook=_table, parse_constant=_refuse_constant)
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"a command must be JSON, such as {_EXAMPLE}: {error}") from None
    except RecursionError:
        raise ValueError("the command's JSON is nested too deeply") from None
    if not isinstance(command, dict):
        raise ValueError(f"a command must be a JSON object, such as {_EXAMPLE}")
    for value in command.values():
        for each in value.values() if isinstance(value, dict) else (value,):
            if isinstance(each, list | dict):
                raise ValueError("a command's values must be numbers or text")
    return command


def _identifier(value: object) -> object:
    if not isinstance(value, str | int) or len(str(value)) > _MAX_ID_CHARACTERS:
        raise ValueError(f"id must be a whole number, or text of {_MAX_ID_CHARACTERS} at most")
    return value


def _as_call(command: dict[str, Any]) -> dict[str, Any]:
    verbs = [verb for verb in _VERBS if verb in command]
    if not verbs and command:
        choose("command", next(iter(command)), _VERBS)
    if len(verbs) != 1:
        raise ValueError(f"a command needs exactly one of inject, clear and set, as in {_EXAMPLE}")
    op, arguments = verbs[0], dict(command)
    value = arguments.pop(op)
    if op != "set":
        fault = None if (op, value) == ("clear", "all") else value
        return {"op": op, "fault": fault, "arguments": arguments}
    if arguments or not value or not isinstance(value, dict):
        raise ValueError('set takes its parameters in an object, as in {"set": {"vin_v": 2.0}}')
    return {"op": op, "params": value}
