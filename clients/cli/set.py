"""`backlit set`: change a chip's parameters, or list them."""

from backlit.clients.cli.connection import command_of
from backlit.emulator.console import set

configure, run = command_of(set)
