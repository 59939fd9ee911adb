"""Describes what users can reach, and finds what a later version has taken away from it."""

import dataclasses
import enum
import inspect
import io
import json
import re
import zlib
from contextlib import redirect_stdout, suppress
from inspect import Parameter
from pathlib import Path

from backlit.clients.cli import main
from support import bridge

FIXTURES = Path(__file__).parent.parent / "released" / "fixtures"

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def fixture(name):
    return json.loads((FIXTURES / name).read_text(encoding="utf-8"))


# Python names


def _value(value):
    """A plain value in full. Of any other, the class may change."""
    if isinstance(value, tuple | list) and not hasattr(value, "_fields"):
        return f"({', '.join(map(_value, value))})"
    if isinstance(value, enum.Enum):
        return value.name
    return repr(value) if isinstance(value, str | bytes | int | float | None) else "object"


def arguments(function):
    """`[name, kind]` for each argument, with its default if it has one."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # the constructor of a built-in class
        return []
    return [
        [each.name, each.kind.name, *[_value(each.default)][: each.default is not Parameter.empty]]
        for each in parameters
        if each.name != "self"
    ]


def describe(thing):
    if inspect.isroutine(thing):
        awaited = inspect.iscoroutinefunction(thing)
        return {"kind": "coroutine" if awaited else "function", "arguments": arguments(thing)}
    if not inspect.isclass(thing):
        return {"kind": "constant", "value": _value(thing)}
    found = {"kind": "class", "bases": [base.__name__ for base in thing.__mro__[1:]]}
    return found | {"arguments": [] if issubclass(thing, enum.Enum) else arguments(thing)}


def members(cls):
    """Methods, properties and fields, with the special methods that Backlit defines."""
    found = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith(("backlit.", cls.__module__)):
            continue
        found |= {name: {"kind": "attribute"} for name in inspect.get_annotations(base)}
        for name in vars(base):
            member = getattr(cls, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = describe(member) if is_method else {"kind": "attribute"}
    if dataclasses.is_dataclass(cls):
        found |= {field.name: {"kind": "attribute"} for field in dataclasses.fields(cls)}
    special = r"__(a?enter|a?exit|a?iter|await|call|contains|getitem|len)__"
    return {name: found[name] for name in found if re.fullmatch(rf"[^_].*|{special}", name)}


def broken_arguments(released, current):
    """Why a call that was valid may now fail, or mean something else."""
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(current)}
    for place, (name, kind, *default) in enumerate(released):
        if kind in _VARIADIC:
            places = [at for at, each, _ in now.values() if each == kind]
            if not places or (kind == "VAR_POSITIONAL" and places != [place]):
                yield f"*{name} is gone or has moved"
        elif name not in now:
            yield f"the argument {name} is gone"
        elif now[name][1] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"the argument {name} is now {now[name][1]}"
        elif kind in _POSITIONAL and now[name][0] != place:
            yield f"the argument {name} has moved"
        elif default and now[name][2] != default:
            yield f"the default of {name} is no longer {default[0]}"
    known = {name for name, *_ in released}
    for name, (_, kind, default) in now.items():
        if name not in known and kind not in _VARIADIC and not default:
            yield f"the new argument {name} has no default"


def broken_name(released, current):
    if current is None:
        return ["it is gone"]
    changed = [key for key in ("kind", "value") if released.get(key) != current.get(key)]
    lost_bases = set(released.get("bases", ())) - set(current.get("bases", ()))
    return [
        *(f"its {key} was {released.get(key)}, and is {current.get(key)}" for key in changed),
        *(f"it is no longer a {base}" for base in lost_bases),
        *broken_arguments(released.get("arguments", ()), current.get("arguments", ())),
    ]


# Commands and flags


def help_text(*command):
    with redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
        main([*command, "--help"])
    return re.sub(r"\x1b\[[\d;]*m", "", output.getvalue())


def flags(text):
    """Each flag in a command's help: whether it takes a value, its choices and its default."""
    found = {}
    for spelling, rest in re.findall(r"^  (-\S+(?: \S+)*)(.*(?:\n {3,}.*)*)", text, re.MULTILINE):
        names = re.findall(r"(?:^|, )(--?\w[\w-]*)", spelling)
        flag = {"takes_value": spelling != ", ".join(names)}
        if choices := re.search(r"\{(.*?)\}", spelling):
            flag["choices"] = choices[1].split(",")
        if default := re.search(r"\(default:\s+([^\s)]+)\)", rest):
            flag["default"] = default[1]
        found |= dict.fromkeys(names, flag)
    return found


def broken_flags(released, current):
    for name, flag in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        for key, was in flag.items():
            now = current[name].get(key)
            if not (set(was) <= set(now or was) if key == "choices" else was == now):
                yield f"{name}: {key} was {was}, and is {now}"


# JSON and bridge frames

# Text for people, the bench's own bookkeeping, and estimates that a better model may correct.
_ANY_VALUE = {
    "message", "text", "error", "remarks", "cursor", "next_deadline_ns", "vout_v", "input_ma",
}  # fmt: skip


def broken_json(released, current, path="", *, values=True):
    """What `current` lacks of `released`. New keys pass, and so do new objects in a list.

    Without `values`, only keys and types count. A released null stands for any value.
    """
    if released is None or (current is None and not values):
        return
    if _json_type(released) != _json_type(current):
        yield f"{path} was {released!r}, and is {current!r}"
    elif isinstance(released, dict):
        for key, value in released.items():
            if key in current:
                exact = values and key not in _ANY_VALUE
                yield from broken_json(value, current[key], f"{path}/{key}", values=exact)
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(released, list) and released and all(type(each) is dict for each in released):
        start = 0
        for item in released:
            tried = [list(broken_json(item, each, path, values=values)) for each in current[start:]]
            if [] not in tried:
                yield from min(tried, key=len, default=[f"{path} has lost {item}"])
            elif values:
                start += tried.index([]) + 1
    elif values and released != current:
        yield f"{path} was {released!r}, and is {current!r}"


def _json_type(value):
    return float if type(value) is int else type(value)


def read_frame(link):
    head = link.read(8)
    return head and head + link.read(int.from_bytes(head[6:], "little") + 4)


def pack(frame):
    """A frame as text: hex, or compressed if it is long."""
    return frame.hex() if len(frame) < 256 else "zlib " + zlib.compress(frame).hex()


def unpack(text):
    data = bytes.fromhex(text.removeprefix("zlib "))
    return zlib.decompress(data) if text.startswith("zlib ") else data


def meaning(request_type, request, reply_type, reply):
    """What a client takes from a reply."""
    if reply_type == bridge.ERROR:
        return {"type": reply_type, "code": reply[0], "address": reply[1]}
    if reply_type == bridge.OK and request_type == bridge.CALL:
        return {"type": reply_type, "json": json.loads(reply)}
    if reply_type == bridge.OK and request_type == bridge.BATCH:
        pairs = zip(_items(request), _items(reply), strict=False)
        return {"type": reply_type, "items": [meaning(*asked, *got) for asked, got in pairs]}
    return {"type": reply_type, "data": reply.hex() if len(reply) < 256 else zlib.crc32(reply)}


def _items(payload):
    while payload:
        end = 5 + int.from_bytes(payload[1:5], "little")
        yield payload[0], payload[5:end]
        payload = payload[end:]
