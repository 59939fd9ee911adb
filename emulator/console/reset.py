"""Put the bench back to its state after loading."""

from argparse import ArgumentParser, Namespace

from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.console import Answer

EXAMPLES = """
  backlit reset    the chips, faults, violations and time start again; clients stay connected"""


def configure(parser: ArgumentParser) -> None:
    """It takes no arguments."""


def answer(bench: BenchInterface, args: Namespace) -> Answer:
    bench.reset()
    name = bench.name
    return Answer({"name": name}, [f"bench {name} is back to its state after loading"])
