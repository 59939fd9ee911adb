"""Moved to `emulator.text`."""

from backlit.emulator.text import transfer_text as transfer_text
