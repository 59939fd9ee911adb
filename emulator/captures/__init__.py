"""Reads logic-analyser captures, and replays them into the chip models."""

from backlit.emulator.lazy import lazy_names

__all__ = ["check_capture"]

__getattr__ = lazy_names(__name__, {"check_capture": "..runs.check"})
