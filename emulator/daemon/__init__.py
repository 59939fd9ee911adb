"""The daemon: one bench, served to many clients."""

from backlit.emulator.daemon.options import Options
from backlit.emulator.daemon.start import DaemonThread, serving

__all__ = ["DaemonThread", "Options", "serving"]
