"""`backlit run`: an unmodified Linux program against the chips."""

import signal
import sys
from argparse import REMAINDER, ArgumentParser, Namespace

from backlit.clients.cli import hosting
from backlit.clients.cli.text import seconds
from backlit.devices.kit.values import parse_time_ns
from backlit.emulator import BenchInterface
from backlit.emulator.hosts import Finished, signal_name
from backlit.emulator.hosts.linux import run_program

_FORWARDED = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")


def configure(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] -- COMMAND [ARGUMENT…]"
    hosting.add_options(parser)
    parser.add_argument(
        "--clock", choices=("virtual", "wall"), help="the command's clock (default: virtual)"
    )
    for option, default, path in (
        ("--i2c-bus", 1, "/dev/i2c-N"),
        ("--gpio-chip", 0, "/dev/gpiochipN"),
        ("--pwm-chip", 0, "/sys/class/pwm/pwmchipN"),
    ):
        parser.add_argument(
            option, metavar="N", default=default, help=f"{path} (default: {default})"
        )
    parser.add_argument(
        "--for", dest="length", metavar="TIME",
        help="stop a command that never ends after this much of its own time, such as 10s",
    )  # fmt: skip
    parser.add_argument(
        "--timeout", metavar="TIME", help="fail after this much of the host's time, such as 30s"
    )
    parser.add_argument("command", nargs=REMAINDER, metavar="COMMAND", help="with its arguments")


def execute(args: Namespace, bench: BenchInterface, *, capture: bool = False) -> Finished:
    """Run the command of `args` on a bench."""
    return run_program(
        bench,
        args.command[args.command[:1] == ["--"] :],
        timeout_s=seconds(args.timeout, "--timeout"),
        capture=capture,
        for_ns=None if args.length is None else parse_time_ns(args.length, "--for"),
        clock=args.clock,
        i2c_bus=args.i2c_bus,
        gpio_chip=args.gpio_chip,
        pwm_chip=args.pwm_chip,
        forward_signals=[
            getattr(signal, name) for name in _FORWARDED if hasattr(signal, name) and not capture
        ],
    )


def run(args: Namespace) -> int:
    if args.command in ([], ["--"]):
        raise ValueError("give the command to run, as in: backlit run -- i2cdetect -y 1")

    def work(bench: BenchInterface) -> Finished:
        finished = execute(args, bench)
        if finished.timed_out:
            print(f"backlit: the command was stopped after {args.timeout}", file=sys.stderr)
        elif finished.signal:
            print(f"backlit: the command died of {signal_name(finished.signal)}", file=sys.stderr)
        return finished

    return hosting.host(args, work)
