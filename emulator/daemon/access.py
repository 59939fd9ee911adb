"""Moved to `transport.access`."""

from backlit.emulator.transport.access import *  # noqa: F403
