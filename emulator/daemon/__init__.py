"""The daemon: one bench, served to many clients. Names load on first use, as asyncio is slow to."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backlit.emulator.daemon.options import Options
    from backlit.emulator.daemon.start import DaemonThread, serving

__all__ = ["DaemonThread", "Options", "serving"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'options' if name == 'Options' else 'start'}"), name)
