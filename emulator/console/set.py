"""Change a chip's parameters, or list them."""

from argparse import ArgumentParser, Namespace

from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.console import Answer
from backlit.emulator.text import key_values, pairs_text, state_text

EXAMPLES = """
  backlit set sgm37604a junction_c=170
  backlit set ktd3156 vin_v=2.9V riset_ohm=47k
  backlit set sc656                 list the parameters and their values"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE")
    parser.add_argument("values", nargs="*", default=[], metavar="NAME=VALUE")


def answer(bench: BenchInterface, args: Namespace) -> Answer:
    values, device = key_values(args.values), bench[args.device]
    if values:
        device.set(**values)
    params, state = device.info["params"], device.state.as_dict()
    if values:
        lines = [f"{device.name}  {state_text(state)}"]
    else:
        lines = [pairs_text({name: value}) for name, value in params.items()]
    return Answer({"device": device.name, "params": params, "state": state}, lines)
