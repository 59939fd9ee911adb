"""`backlit set`: change a chip's parameters, or list them."""

from argparse import ArgumentParser, Namespace

from backlit.clients.cli import connection
from backlit.emulator.console.set import answer

_EXAMPLES = """
  backlit set sgm37604a junction_c=170
  backlit set ktd3156 vin_v=2.9V riset_ohm=47k
  backlit set sc656                 list the parameters and their values"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE")
    parser.add_argument("values", nargs="*", default=[], metavar="NAME=VALUE")
    connection.add_options(parser, _EXAMPLES)


def run(args: Namespace) -> int:
    with connection.daemon(args) as bench:
        return connection.print_answer(args, answer(bench, args.device, args.values))
