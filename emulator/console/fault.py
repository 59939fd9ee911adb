"""Inject, clear or list faults."""

from collections.abc import Iterator, Sequence
from typing import Any

from backlit.devices import chip_class, chip_names
from backlit.devices.kit.values import choose, parse_time_ns
from backlit.emulator.bench.bus_faults import BUS_FAULTS
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.ops import Ops
from backlit.emulator.console import Answer
from backlit.emulator.text import (
    columns,
    fault_text,
    key_values,
    state_text,
)


def answer(
    bench: BenchInterface, device: str | None, fault: str | None, words: Sequence[str],
    *, clear: bool = False, length: str | None = None,
) -> Answer:  # fmt: skip
    values = key_values(words)
    if length and (clear or not fault):
        raise ValueError("--for goes with a fault to inject")
    length_ns = parse_time_ns(length, "--for") if length else 0
    if length and not length_ns:
        raise ValueError("--for must be more than 0")
    ops = ops_of(bench)
    names = [*bench, "i2c"]
    if device is not None:
        names = [choose("device", device, names)]
    if clear:
        for name in names:
            ops.clear(name, fault, values)
    elif length:
        now_ns = ops.now_ns()
        times = {"at": f"{now_ns}ns", "until": f"{now_ns + length_ns}ns"}
        ops.schedule({**values, **times, "device": names[0], "fault": fault})
    elif fault is not None:
        ops.inject(names[0], fault, values)
    injected = {name: faults for name in names if (faults := _injected(ops, name))}
    result: dict[str, Any] = {"injected": injected}
    lines = [
        f"injected: {name} {fault_text(each)}"
        for name, faults in injected.items()
        for each in faults
    ]
    if not lines:
        was_brief = fault and not clear
        lines = [f"{fault} is over, or did not strike" if was_brief else "nothing is injected"]
    if device is not None and not (fault or clear):
        result["available"] = dict(_available(ops, names[0]))
        lines += ["available:", *columns(list(result["available"].items()), "  ")]
    elif device is not None and names != ["i2c"]:
        result["state"] = ops.state(names[0]).as_dict()
        lines.append(f"{names[0]}  {state_text(result['state'])}")
    return Answer(result, lines)


def _injected(ops: Ops, name: str) -> list[dict[str, Any]]:
    return list(ops.info()["i2c_faults"] if name == "i2c" else ops.device_info(name)["injected"])


def _available(ops: Ops, name: str) -> Iterator[tuple[str, str]]:
    if name == "i2c":
        faults = BUS_FAULTS
    else:
        chip = ops.device_info(name)["chip"]
        faults = chip_class(chip).all_faults() if chip in chip_names() else {}
    for fault in faults.values():
        yield fault.name, f"{fault.doc} ({', '.join(each.name for each in fault.arguments)})"
