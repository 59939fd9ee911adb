"""Hosts that run unmodified code against a bench: programs, firmware, source and drivers."""

from backlit.emulator.lazy import lazy_names

TYPE_CHECKING = False  # as `typing` is slow to import
if TYPE_CHECKING:
    from backlit.emulator.hosts.finished import Finished

__all__ = ["TIMED_OUT", "Finished"]

TIMED_OUT = 124  # the status that timeout(1) gives

# Each host's command, its folder here, and its line in `backlit --help`. The folder's `job.py`
# declares `JOB`. The command, the sweep, the audit and the pytest fixture follow from that.
HOSTS = {
    "run": ("linux", "Run an unmodified Linux program against the chips"),
    "firmware": ("firmware", "Run an unmodified ATmega328P image against the chips"),
    "kernel": ("kernel", "Run an unmodified Linux kernel driver against the chips"),
    "native": ("native", "Run an MCU driver's unmodified source against the chips"),
}

__getattr__ = lazy_names(__name__, {"Finished": ".finished"})
