"""The former place of `backlit.emulator.text`."""

from backlit.emulator.text import *  # noqa: F403
