"""`backlit fault`: inject, clear or list faults."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from backlit.clients.cli import by_hand
from backlit.clients.cli.text import key_values, state_text
from backlit.devices import chip_class, chip_names
from backlit.devices.kit.values import choose, parse_time_ns
from backlit.emulator.bench.bus_faults import BUS_FAULTS
from backlit.emulator.bench.handles import ops_of
from backlit.emulator.bench.ops import Ops

_EXAMPLES = """
  backlit fault sgm37604a led-open string=2
  backlit fault sgm37604a led-open --clear
  backlit fault ktd3156 output-short --for 2s
  backlit fault i2c nack address=0x36 count=1
  backlit fault sgm37604a           what it has, and what it can be given
  backlit fault                     everything that is injected
  backlit fault --clear             clear it all"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("device", nargs="?", metavar="DEVICE", help="a chip's name, or i2c")
    parser.add_argument("fault", nargs="?", metavar="FAULT")
    parser.add_argument("values", nargs="*", default=[], metavar="NAME=VALUE")
    parser.add_argument("--clear", action="store_true", help="clear what is named, or everything")
    parser.add_argument("--for", dest="length", metavar="TIME", help="clear it after this long")
    by_hand.add_options(parser, _EXAMPLES)


def run(args: Namespace) -> int:
    values = key_values(args.values)
    if args.length and (args.clear or not args.fault):
        raise ValueError("--for goes with a fault to inject")
    length_ns = parse_time_ns(args.length, "--for") if args.length else 0
    if args.length and not length_ns:
        raise ValueError("--for must be more than 0")
    with by_hand.daemon(args) as bench:
        ops = ops_of(bench)
        names = [*bench, "i2c"]
        if args.device is not None:
            names = [choose("device", args.device, names)]
        if args.clear:
            for name in names:
                ops.clear(name, args.fault, values)
        elif args.length:
            now_ns = ops.now_ns()
            times = {"at": f"{now_ns}ns", "until": f"{now_ns + length_ns}ns"}
            ops.schedule({**values, **times, "device": names[0], "fault": args.fault})
        elif args.fault is not None:
            ops.inject(names[0], args.fault, values)
        injected = {name: faults for name in names if (faults := _injected(ops, name))}
        result: dict[str, Any] = {"injected": injected}
        lines = [
            f"injected: {name} {by_hand.fault_text(each)}"
            for name, faults in injected.items()
            for each in faults
        ]
        if not lines:
            was_brief = args.fault and not args.clear
            lines = [
                f"{args.fault} is over, or did not strike" if was_brief else "nothing is injected"
            ]
        if args.device is not None and not (args.fault or args.clear):
            result["available"] = dict(_available(ops, names[0]))
            lines += ["available:", *by_hand.columns(list(result["available"].items()), "  ")]
        elif args.device is not None and names != ["i2c"]:
            result["state"] = ops.state(names[0]).as_dict()
            lines.append(f"{names[0]}  {state_text(result['state'])}")
    return by_hand.answer(args, result, lines)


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
