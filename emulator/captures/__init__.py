"""Reads logic-analyser captures, and replays them into the chip models: `backlit check`."""

__all__: list[str] = []
