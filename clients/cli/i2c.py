"""`backlit i2c`: read, write or scan a daemon's bus."""

from argparse import ArgumentParser, Namespace

from backlit.clients.cli import connection
from backlit.emulator.console.i2c import answer

_EXAMPLES = """
  backlit i2c scan
  backlit i2c read 0x36 0x11        one register; a chip's name can stand for its address
  backlit i2c read 0x36 0x19 2      two, in a burst
  backlit i2c read 0x36 --count 2   with no register pointer written first
  backlit i2c write 0x36 0x11 0x05
  backlit i2c speed 100kHz"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("action", metavar="ACTION", help="read, write, scan or speed")
    parser.add_argument("words", nargs="*", default=[], metavar="ARGUMENT", help="see the examples")
    parser.add_argument("-n", "--count", metavar="N", help="how many bytes to read (default: 1)")
    connection.add_options(parser, _EXAMPLES)


def run(args: Namespace) -> int:
    with connection.daemon(args) as bench:
        return connection.print_answer(args, answer(bench, args.action, args.words, args.count))
