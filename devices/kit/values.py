"""Names, numbers and times as people write them."""

import math
import re
from collections.abc import Iterable

from backlit.devices.kit.clock import MS, US, S

_PREFIXES = {"": 1.0, "r": 1.0, "k": 1e3, "m": 1e6, "meg": 1e6}
_TIME_UNITS_NS = {
    "ns": 1, "us": US, "µs": US, "μs": US, "ms": MS, "s": S, "sec": S, "min": 60 * S, "h": 3600 * S,
}  # fmt: skip
_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
LONGEST_TIME_NS = 2**63 - 1


class UnknownNameError(LookupError, ValueError):
    """A name that is not among the valid ones."""


def fold(name: str) -> str:
    """A name in lower case, with `-` for `_`."""
    return name.strip().casefold().replace("_", "-")


def choose(what: str, name: object, valid: Iterable[str]) -> str:
    """The valid name that `name` matches, in any letter case and with `-` or `_`."""
    names = list(valid)
    if name in names:
        return str(name)
    folded = {fold(each): each for each in names}
    if isinstance(name, str) and fold(name) in folded:
        return folded[fold(name)]
    import difflib

    near = difflib.get_close_matches(fold(str(name))[:100], folded, n=1, cutoff=0.5)
    hint = f" (did you mean {folded[near[0]]!r}?)" if near else ""
    listed = ", ".join(names[:40]) + (", …" if len(names) > 40 else "")
    choices = f"choose from {listed}" if names else "there are none"
    raise UnknownNameError(f"unknown {what} {shown(name)}{hint}; {choices}")


def suspect_typos(keys: Iterable[str], valid: list[str]) -> None:
    """Refuse any of `keys` that is nearly, but not quite, one of `valid`."""
    import difflib

    for key in keys:
        near = difflib.get_close_matches(fold(key)[:100], valid, n=1, cutoff=0.7)
        if near and near[0] != fold(key):
            raise UnknownNameError(f"unknown key {shown(key)} (did you mean {near[0]!r}?)")


def shown(value: object) -> str:
    """A value as an error message quotes it."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    text = repr(value)
    return text if len(text) <= 60 else text[:60] + "…"


def _from_text(text: str, unit: str) -> float | None:
    text = text.strip().replace("−", "-").casefold()
    if re.fullmatch(r"0x[0-9a-f]{1,16}", text):
        return int(text, 16)
    if unit == "Ω":
        text = re.sub(r"\s*(ω|ohms?)$", "", text)
        if match := re.fullmatch(r"(\d+)([rkm])(\d+)", text):
            return round(float(f"{match[1]}.{match[3]}") * _PREFIXES[match[2]], 9)
        if match := re.fullmatch(rf"({_DECIMAL})\s*(meg|[rkm]?)", text):
            return round(float(match[1]) * _PREFIXES[match[2]], 9)
        return None
    suffix = re.escape(unit.casefold()).replace("μ", "[uμ]").replace("°", "°?")
    match = re.fullmatch(rf"({_DECIMAL})\s*(?:{suffix})?", text)
    return float(match[1]) if match else None


def number(
    what: str, value: object, low: float = 0, high: float = math.inf, unit: str = ""
) -> float:
    """A finite number from `low` to `high`. Text may carry the unit, and `4k99` is a resistance."""
    found = _from_text(value, unit) if isinstance(value, str) and len(value) < 60 else value
    if isinstance(found, bool) or not isinstance(found, int | float):
        raise ValueError(f"{what} must be a number, not {shown(value)}")
    if not (low <= found <= high and abs(found) < 1e30):
        span = f"{low:.12g} or more" if high == math.inf else f"from {low:.12g} to {high:.12g}"
        raise ValueError(f"{what} must be {f'{span} {unit}'.strip()}, not {shown(value)}")
    return found


def integer(what: str, value: object, low: float = 0, high: float = math.inf) -> int:
    """A whole number from `low` to `high`."""
    if type(value) is int and low <= value <= high and abs(value) < 1e30:
        return value
    found = number(what, value, low, high)
    if found != int(found):
        raise ValueError(f"{what} must be a whole number, not {shown(value)}")
    return int(found)


def parse_time_ns(text: object, what: str = "a time") -> int:
    """Nanoseconds from text such as `50ms`, `50 µs` or `1.5s`."""
    match = re.fullmatch(rf"({_DECIMAL})\s*([a-zµμ]*)", str(text).strip().lower()[:60])
    if match and float(match[1]) == 0 and not match[2]:
        return 0
    if not match or match[2] not in _TIME_UNITS_NS:
        raise ValueError(
            f"{what} must be a number with a unit (ns, us, ms, s, min or h), such as '50ms', "
            f"not {shown(text)}"
        )
    time_ns = float(match[1]) * _TIME_UNITS_NS[match[2]]
    if not 0 <= time_ns <= LONGEST_TIME_NS:
        raise ValueError(f"{what} must be from 0 to 292 years, not {shown(text)}")
    return round(time_ns)


def format_time(time_ns: float, digits: int = 7) -> str:
    """A time in the unit that suits it, such as `4.31 ms`."""
    for unit, scale_ns in (("s", S), ("ms", MS), ("µs", US)):
        if time_ns >= scale_ns:
            return f"{time_ns / scale_ns:.{digits}g} {unit}"
    return f"{time_ns:g} ns"
