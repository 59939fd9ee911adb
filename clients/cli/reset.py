"""`backlit reset`: put a daemon's bench back to its state after loading."""

from backlit.clients.cli.connection import command_of
from backlit.emulator.console import reset

configure, run = command_of(reset)
