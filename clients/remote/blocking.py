"""The blocking client: the bench's own interface, over a connection to a daemon."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

from backlit.clients.remote.batch import Batch
from backlit.clients.remote.connections import open_connection
from backlit.clients.remote.conversation import DEFAULT_TIMEOUT_S, Conversation, drive
from backlit.clients.remote.requests import Reader, Requests, join_pages, wants_more
from backlit.devices import Event
from backlit.emulator import BenchInterface


class _RemoteOps(Requests):
    """Implements `Ops`."""

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._turn = threading.Lock()
        self._holds = 0
        self._connection = open_connection(conversation)
        try:
            drive(conversation.greet(), self._connection.swap)
        except BaseException:
            self.close()
            raise

    def events(self, cursor: int) -> tuple[list[Event], int, int]:
        pages = [self.event_page(cursor)]
        while wants_more(pages):
            pages.append(self.event_page(pages[-1].cursor))
        return join_pages(pages)

    @contextmanager
    def hold(self, silence_ms: int = 1000) -> Iterator[None]:
        self.set_hold(silence_ms)
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
            if self._connection.is_open and not self._holds:
                self.set_hold(0)

    def close(self) -> None:
        self._connection.close()

    def _ask(self, type: int, payload: bytes, read: Reader) -> Any:
        with self._turn:
            reply = self._conversation.ask_through(self._connection.swap, type, payload)
        return read(reply) if read else None


class RemoteBench(BenchInterface):
    """A daemon's bench. Threads may share it: their requests take turns."""

    def __init__(self, conversation: Conversation) -> None:
        self.url = conversation.url
        self._remote = _RemoteOps(conversation)
        super().__init__(self._remote.as_ops())

    @contextmanager
    def batch(self) -> Iterator[Batch]:
        """Collect operations, and run them in one round trip, with exact timing on either clock."""
        batch = Batch()
        yield batch
        batch._send(self._remote._ask)

    def close(self) -> None:
        """Close the connection."""
        self._remote.close()

    def __repr__(self) -> str:
        return f"<RemoteBench {self.url}>"


def connect(
    url: str | PathLike[str] | None = None,
    *,
    token: str | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
) -> RemoteBench:
    """The bench of the daemon at `tcp://HOST:PORT`, or on the TTY at a path.

    `timeout_s` is how long the daemon may be silent. It does not limit how long `advance` waits.
    """
    return RemoteBench(Conversation(url, token, timeout_s))
