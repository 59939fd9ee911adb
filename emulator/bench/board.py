"""The former name of `Engine`, until nothing imports it."""

from backlit.emulator.bench.engine import Engine as Board

__all__ = ["Board"]
