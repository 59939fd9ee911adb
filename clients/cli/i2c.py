"""`backlit i2c`: read, write, dump or scan a daemon's bus."""

from backlit.clients.cli.connection import command_of
from backlit.emulator.console import i2c

configure, run = command_of(i2c)
