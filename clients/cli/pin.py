"""`backlit pin`: drive, release or read a pin, or give it PWM or pulses."""

from backlit.clients.cli.connection import command_of
from backlit.emulator.console import pin

configure, run = command_of(pin)
