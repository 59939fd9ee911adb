"""The Python client, the command line, the pytest plugin and the C library.

Names load on first use, which keeps `backlit --help` quick.
"""

from importlib import import_module

TYPE_CHECKING = False  # as `typing` is slow to import
if TYPE_CHECKING:
    from backlit.clients.remote.asynchronous import AsyncBench, connect_async
    from backlit.clients.remote.batch import Batch
    from backlit.clients.remote.blocking import RemoteBench, connect

__all__ = ["AsyncBench", "Batch", "RemoteBench", "connect", "connect_async"]

_HOMES = {"AsyncBench": "asynchronous", "connect_async": "asynchronous", "Batch": "batch"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.remote.{_HOMES.get(name, 'blocking')}"), name)
