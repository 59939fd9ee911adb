"""`backlit pin`: drive, release or read a pin, or give it PWM or pulses."""

from argparse import ArgumentParser, Namespace

from backlit.clients.cli import connection
from backlit.emulator.console.pin import answer

_EXAMPLES = """
  backlit pin sgm37604a                    list its pins
  backlit pin sgm37604a HWEN low           or high, release, pull-up or read
  backlit pin ktd3156 PWM pwm 25kHz 50%
  backlit pin line 5 high                  a host line, with every pin that is wired to it
  backlit pin ocp8178 CTRL play L3ms H200  Low, High or Z (released), in µs unless given a unit
  backlit pin ocp8178 CTRL enter           shut down, then enter single-wire mode
  backlit pin ocp8178 CTRL frame 14        send a single-wire frame with this step"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help="a chip's name, or 'line'")
    parser.add_argument("pin", nargs="?", metavar="PIN", help="its pin, or the line's number")
    parser.add_argument(
        "action", nargs="?", default="read", metavar="ACTION",
        help="high, low, release, pull-up, read (the default), pwm, play, enter or frame",
    )  # fmt: skip
    parser.add_argument("words", nargs="*", default=[], metavar="ARGUMENT", help="see the examples")
    connection.add_options(parser, _EXAMPLES)


def run(args: Namespace) -> int:
    with connection.daemon(args) as bench:
        return connection.print_answer(
            args, answer(bench, args.device, args.pin, args.action, args.words)
        )
