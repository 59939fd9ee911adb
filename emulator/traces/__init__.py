"""A bench's pins, bus, LED currents and violations as a Value Change Dump."""

from backlit.emulator.traces.recording import record_vcd, write_vcd

__all__ = ["record_vcd", "write_vcd"]
