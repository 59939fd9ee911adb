"""`backlit serve`: the daemon."""

import asyncio
import logging
from argparse import ArgumentParser, Namespace
from contextlib import AsyncExitStack

from backlit.clients.cli import mqtt_options
from backlit.clients.cli.printer import Printer
from backlit.clients.cli.signals import stop_on_signals
from backlit.clients.feeds import reporting
from backlit.emulator import Bench
from backlit.emulator.bench.arguments import check_name
from backlit.emulator.bench.local import local_ops
from backlit.emulator.daemon import Options, serving
from backlit.emulator.text import printable
from backlit.emulator.transport.access import DEFAULT_PORT, LOOPBACK, find_token
from backlit.emulator.transport.tcp import run_loop

_DEFAULT_HTTP = f"{LOOPBACK}:{DEFAULT_PORT + 1}"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "bench", nargs="?", metavar="BENCH", help="a bench file (default: one of each chip)"
    )
    parser.add_argument(
        "--clock", type=str.lower, choices=("wall", "virtual"),
        help="default: the bench file's, else wall",
    )  # fmt: skip
    parser.add_argument(
        "--wire", action="append", default=[], metavar="'DEVICE PIN=LINE…'",
        help="wire pins to host lines, or tie them high or low; it repeats",
    )  # fmt: skip
    parser.add_argument("-v", "--verbose", action="store_true", help="print each I²C transfer too")
    add_options(parser)


def add_options(parser: ArgumentParser) -> None:
    """The bench's name, where to listen, and who gets in."""
    parser.add_argument("--name", help="the bench's name, as in MQTT topics (default: its own)")
    add = parser.add_argument_group("where to listen (port 0 picks a free one)").add_argument
    add(
        "--tcp", metavar="HOST:PORT", default=f"{LOOPBACK}:{DEFAULT_PORT}",
        help="the bridge, or off (default: %(default)s)",
    )  # fmt: skip
    add("--tty", metavar="PATH", help="make PATH a link to the bridge's pseudo-terminal")
    add("--i2cdriver", metavar="PATH", help="be an I2CDriver, on a pseudo-terminal linked at PATH")
    add("--firmata", metavar="WHERE", help="be a Firmata board, at a PATH or tcp://HOST:PORT")
    add(
        "--firmata-pwm-hz", metavar="HZ", type=float, default=Options.firmata_pwm_hz,
        help="the frequency of Firmata's PWM (default: %(default)g)",
    )  # fmt: skip
    add(
        "--adapter-bus", metavar="N", type=int, default=Options.adapter_bus,
        help="the I²C bus of the I2CDriver and of Firmata (default: %(default)s)",
    )  # fmt: skip
    add(
        "--http", metavar="HOST:PORT",
        help=f"the live page, or off (default: {_DEFAULT_HTTP}, or a free port if that is taken)",
    )  # fmt: skip
    add("--ready-file", metavar="FILE", help="once all is listening, write where, as JSON")
    add = parser.add_argument_group("who gets in").add_argument
    add(
        "--token-file", metavar="FILE",
        help="the token that TCP clients and the page must give (default: $BACKLIT_TOKEN)",
    )  # fmt: skip
    add(
        "--insecure", action="store_true",
        help="let Firmata and the embedded broker, which anyone can use, bind beyond loopback",
    )  # fmt: skip
    mqtt_options.add_options(parser)


def _unless_off(text: str | None) -> str | None:
    return None if text is None or text.strip().lower() == "off" else text


def options_from(args: Namespace) -> Options:
    mqtt = mqtt_options.options_from(args)
    return Options(
        tcp=_unless_off(args.tcp),
        tty=args.tty,
        i2cdriver=_unless_off(args.i2cdriver),
        firmata=_unless_off(args.firmata),
        firmata_pwm_hz=args.firmata_pwm_hz,
        mqtt=mqtt if mqtt.enabled else None,
        http=_unless_off(args.http or _DEFAULT_HTTP),
        http_may_move=args.http is None,
        ready_file=args.ready_file,
        token=find_token(args.token_file),
        insecure=args.insecure,
        adapter_bus=args.adapter_bus,
    )


def named(bench: Bench, args: Namespace) -> Bench:
    if args.name is not None:
        local_ops(bench).name = check_name("--name", args.name)
    return bench


def run(args: Namespace) -> int:
    options = options_from(args)
    if args.bench:
        bench = Bench.load(args.bench, clock=args.clock, default_clock="wall")
    else:
        bench = Bench.demo(clock=args.clock or "wall")
    if args.wire:
        from backlit.emulator.runs.options import RunOptions, apply_options

        with local_ops(bench).setting_up():
            apply_options(bench, RunOptions(wire=args.wire))
    logging.basicConfig(format="backlit: %(message)s")
    run_loop(_serve(named(bench, args), options, args.verbose))
    return 0


async def _serve(bench: Bench, options: Options, verbose: bool) -> None:
    stop = asyncio.Event()
    stop_on_signals(stop, local_ops(bench).interrupt)
    async with AsyncExitStack() as stack:
        printer = stack.enter_context(Printer())
        stack.enter_context(reporting(bench, printer.show, transfers=verbose))
        urls = await stack.enter_async_context(serving(bench, options))
        names = list(bench)
        devices = ", ".join(names) if 0 < len(names) <= 8 else f"{len(names)} devices"
        lines = [f"Serving the bench {bench.name!r} ({devices}) on the {bench.clock} clock."]
        lines += [f"  {name:<10} {url}" for name, url in urls.items()]
        if "tty" not in urls:
            lines.append("There is no TTY, as this system has no pseudo-terminals.")
        print(printable("\n".join([*lines, "Ctrl-C stops it."])), flush=True)
        printer.start()
        await stop.wait()
