"""`backlit fault`: inject, clear or list faults."""

from argparse import ArgumentParser, Namespace

from backlit.clients.cli import connection
from backlit.emulator.console.fault import answer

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
    connection.add_options(parser, _EXAMPLES)


def run(args: Namespace) -> int:
    with connection.daemon(args) as bench:
        return connection.print_answer(
            args,
            answer(
                bench, args.device, args.fault, args.values, clear=args.clear, length=args.length
            ),
        )
