"""`backlit fault`: inject, clear or list faults."""

from backlit.clients.cli.connection import command_of
from backlit.emulator.console import fault

configure, run = command_of(fault)
