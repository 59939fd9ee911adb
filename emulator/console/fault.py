"""Inject, clear or list faults."""

from argparse import ArgumentParser, Namespace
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

EXAMPLES = """
  backlit fault sgm37604a led-open string=2
  backlit fault sgm37604a led-open --clear
  backlit fault ktd3156 output-short --for 2s
  backlit fault i2c nack address=0x36 count=1
  backlit fault sgm37604a           what it has, and what it can be given
  backlit fault                     everything that is injected
  backlit fault --clear             clear it all"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "device", nargs="?", metavar="DEVICE", help="a chip, or a bus such as i2c or i2c-2"
    )
    parser.add_argument("fault", nargs="?", metavar="FAULT")
    parser.add_argument("values", nargs="*", default=[], metavar="NAME=VALUE")
    parser.add_argument("--clear", action="store_true", help="clear what is named, or everything")
    parser.add_argument("--for", dest="length", metavar="TIME", help="clear it after this long")


def answer(bench: BenchInterface, args: Namespace) -> Answer:
    device, fault, clear, length = args.device, args.fault, args.clear, args.length
    values = key_values(args.values)
    if length and (clear or not fault):
        raise ValueError("--for goes with a fault to inject")
    length_ns = parse_time_ns(length, "--for") if length else 0
    if length and not length_ns:
        raise ValueError("--for must be more than 0")
    ops = ops_of(bench)
    buses = [bus["name"] for bus in ops.info()["buses"]]
    names = [*bench, *buses]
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
    injected = _injected(ops, names)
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
        result["available"] = dict(available(ops, names[0]))
        lines += ["available:", *columns(list(result["available"].items()), "  ")]
    elif device is not None and names[0] not in buses:
        result["state"] = ops.state(names[0]).as_dict()
        lines.append(f"{names[0]}  {state_text(result['state'])}")
    return Answer(result, lines)


def _injected(ops: Ops, names: Sequence[str]) -> dict[str, list[dict[str, Any]]]:
    """The faults of those chips and buses that have any."""
    buses = {bus["name"]: bus["faults"] for bus in ops.info()["buses"]}
    every = {
        name: buses[name] if name in buses else ops.device_info(name)["injected"] for name in names
    }
    return {name: faults for name, faults in every.items() if faults}


def available(ops: Ops, name: str) -> Iterator[tuple[str, str]]:
    if name not in ops.info()["devices"]:
        faults = BUS_FAULTS
    else:
        chip = ops.device_info(name)["chip"]
        faults = chip_class(chip).all_faults() if chip in chip_names() else {}
    for fault in faults.values():
        yield fault.name, f"{fault.doc} ({', '.join(each.name for each in fault.arguments)})"
