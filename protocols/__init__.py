"""Wire formats: bytes or pulses in, events out, with no I/O."""

__all__: list[str] = []
