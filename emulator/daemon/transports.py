"""Moved to `transport`."""

from backlit.emulator.transport.tcp import listen as listen
