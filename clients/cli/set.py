"""`backlit set`: change a chip's parameters, or list them."""

from argparse import ArgumentParser, Namespace

from backlit.clients.cli import by_hand
from backlit.clients.cli.text import key_values, state_text

_EXAMPLES = """
  backlit set sgm37604a junction_c=170
  backlit set ktd3156 vin_v=2.9V riset_ohm=47k
  backlit set sc656                 list the parameters and their values"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE")
    parser.add_argument("values", nargs="*", default=[], metavar="NAME=VALUE")
    by_hand.add_options(parser, _EXAMPLES)


def run(args: Namespace) -> int:
    values = key_values(args.values)
    with by_hand.daemon(args) as bench:
        device = bench[args.device]
        if values:
            device.set(**values)
        params, state = device.info["params"], device.state.as_dict()
    if values:
        lines = [f"{device.name}  {state_text(state)}"]
    else:
        lines = [by_hand.pairs_text({name: value}) for name, value in params.items()]
    return by_hand.answer(args, {"device": device.name, "params": params, "state": state}, lines)
