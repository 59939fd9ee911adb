"""The bench: one clock, the chips, their wires and the I²C bus. Exported by `backlit.emulator`."""

__all__: list[str] = []
