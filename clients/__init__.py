"""The Python client, the command line, the pytest plugin and the C library."""

from backlit.emulator.lazy import lazy_names

TYPE_CHECKING = False  # as `typing` is slow to import
if TYPE_CHECKING:
    from backlit.clients.remote.asynchronous import AsyncBench, connect_async
    from backlit.clients.remote.batch import Batch
    from backlit.clients.remote.blocking import RemoteBench, connect

__all__ = ["AsyncBench", "Batch", "RemoteBench", "connect", "connect_async"]

__getattr__ = lazy_names(__name__, {
    "AsyncBench": ".remote.asynchronous", "connect_async": ".remote.asynchronous",
    "Batch": ".remote.batch", "RemoteBench": ".remote.blocking", "connect": ".remote.blocking",
})  # fmt: skip
