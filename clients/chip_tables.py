"""A chip's declarations as tables, for `backlit chips` and for the chip's page."""

import math
from typing import Any, NamedTuple

from backlit.devices.kit.ratings import range_text
from backlit.devices.kit.values import format_time


class Table(NamedTuple):
    """Cells may hold Markdown code spans."""

    title: str
    heads: tuple[str, ...]
    rows: list[tuple[str, ...]]


def _value(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, int | float) else f"`{value}`"


def _values(parameter: dict[str, Any]) -> str:
    if parameter["choices"]:
        return ", ".join(map(_value, parameter["choices"]))
    if parameter["high"] is None or parameter.get("table"):
        return ""
    low, high = _value(parameter["low"]), _value(parameter["high"])
    return low if low == high else f"{low} to {high} {parameter['unit']}".strip()


def _pin(pin: dict[str, Any]) -> tuple[str, ...]:
    takes = "PWM, {:g} Hz to {:g} Hz".format(*pin["pwm_hz"]) if pin["pwm_hz"] else "a level"
    levels = "{low_v:g} V, {high_v:g} V".format(**pin) if pin["low_v"] and pin["high_v"] else ""
    pull_down = f"{pin['pull_down_ohm'] / 1000:g} kΩ" if pin["pull_down_ohm"] else "none"
    return f"`{pin['name']}`", takes, levels, pull_down, pin["doc"]


def _rating(rating: dict[str, Any]) -> tuple[str, ...]:
    def text(low: float | None, high: float | None) -> str:
        limits = -math.inf if low is None else low, math.inf if high is None else high
        return range_text(limits, rating["unit"])

    return rating["symbol"], text(*rating["absolute"]), text(*rating["recommended"])


def _assumption(assumption: dict[str, Any]) -> tuple[str, ...]:
    sources = "".join(f" <{address}>" for address in assumption["sources"])
    return assumption["topic"], assumption["decision"], assumption["evidence"] + sources


def _parameter(parameter: dict[str, Any]) -> tuple[str, ...]:
    others = " or ".join(map(_value, parameter["alternatives"]))
    doc = parameter["doc"] + (
        f". This is an assumption: a real part may have {others}" if others else ""
    )
    return f"`{parameter['name']}`", _value(parameter["default"]), _values(parameter), doc


def _fields(register: dict[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    head = f"0x{register['address']:02X} {register['name']}", f"0x{register['reset']:02X}"
    for field in register["fields"]:
        bits = (
            str(field["low"]) if field["high"] == field["low"] else "{high}:{low}".format(**field)
        )
        rows.append((*head, bits, f"`{field['name']}`", field["access"], field["doc"]))
        head = "", ""
    return rows


def _limit(limit: dict[str, Any]) -> tuple[str, ...]:
    times = (format_time(limit[key]) if limit[key] else "" for key in ("min_ns", "max_ns"))
    return limit["symbol"], *times, limit["doc"]


def _argument(argument: dict[str, Any]) -> str:
    default = "" if argument["default"] is None else f"={argument['default']}"
    return f"`{argument['name']}{default}`"


def fault_table(title: str, faults: list[dict[str, Any]]) -> Table:
    rows: list[tuple[str, ...]] = [
        (f"`{each['name']}`", ", ".join(map(_argument, each["arguments"])), each["doc"])
        for each in faults
    ]
    return Table(title, ("Fault", "Arguments", "What happens"), rows)


def chip_tables(chip: dict[str, Any]) -> list[Table]:
    """The tables of what `describe` gave, without the empty ones."""
    tables = [
        Table(
            "Pins",
            ("Pin", "Takes", "V_IL, V_IH", "Pull-down", "Job"),
            [_pin(each) for each in chip["pins"]],
        ),
        Table(
            "Parameters",
            ("Name", "Default", "Values", "Meaning"),
            [_parameter(each) for each in chip["parameters"]],
        ),
        Table(
            f"Registers at I²C address 0x{chip['address'] or 0:02X}",
            ("Register", "Reset", "Bits", "Field", "Access", "Meaning"),
            [row for each in chip["registers"] for row in _fields(each)],
        ),
        Table(
            "I²C timing",
            ("Symbol", "At least", "What"),
            [(t["symbol"], format_time(t["least_ns"]), t["doc"]) for t in chip["i2c_timing"]],
        ),
        Table(
            "Single-wire timing",
            ("Symbol", "At least", "At most", "What"),
            [_limit(each) for each in chip["single_wire_timing"]],
        ),
        Table(
            "Ratings",
            ("Quantity", "Absolute", "Recommended"),
            [_rating(each) for each in chip["ratings"]],
        ),
        Table("State", ("Field", "Meaning"), [(f"`{k}`", doc) for k, doc in chip["state"].items()]),
        Table(
            "Rules",
            ("Rule", "Severity", "Broken when", "Datasheet"),
            [(f"`{r['name']}`", r["severity"], r["doc"], r["section"]) for r in chip["rules"]],
        ),
        fault_table("Faults", chip["faults"]),
        Table(
            "Assumptions",
            ("Topic", "Decision", "Evidence"),
            [_assumption(each) for each in chip["assumptions"]],
        ),
        Table("Not modelled", ("What",), [(each,) for each in chip["not_modelled"]]),
    ]
    return [table for table in tables if table.rows]
