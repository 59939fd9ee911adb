"""The asyncio client's operations, and its connection to a daemon."""

import asyncio
import os
from typing import Any, cast

from backlit.clients.remote.connections import open_port
from backlit.clients.remote.conversation import SILENCE_S, Conversation, Talk
from backlit.clients.remote.requests import Reader, Requests, join_pages, wants_more
from backlit.devices import Event


class _Inbox(asyncio.Protocol):
    def __init__(self) -> None:
        self._data = b""
        self._stirred = asyncio.Event()
        self._error: OSError | None = None

    def data_received(self, data: bytes) -> None:
        self._data += data
        self._stirred.set()

    def connection_lost(self, exc: Exception | None) -> None:
        closed = ConnectionResetError("it closed the connection")
        self._error = exc if isinstance(exc, OSError) else closed
        self._stirred.set()

    async def take(self) -> bytes:
        """What has come, which is nothing after a silence."""
        if not (self._data or self._error):
            self._stirred.clear()
            timer = asyncio.get_running_loop().call_later(SILENCE_S, self._stirred.set)
            try:
                await self._stirred.wait()
            finally:
                timer.cancel()
        data, self._data = self._data, b""
        if self._error and not data:
            raise self._error
        return data


class AsyncOps(Requests):
    """Each operation returns a coroutine."""

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._turn = asyncio.Lock()
        self._inbox = _Inbox()
        self._reader: asyncio.BaseTransport | None = None
        self._writer: asyncio.WriteTransport | None = None

    @property
    def is_open(self) -> bool:
        return self._writer is not None

    async def open(self) -> None:
        async with self._turn:
            if self._writer:
                return
            try:
                await self._connect()
                await self._drive(self._conversation.greet())
            except BaseException:
                await self.close()
                raise

    async def close(self) -> None:
        reader, writer, self._reader, self._writer = self._reader, self._writer, None, None
        if writer and not writer.is_closing():
            writer.abort()
        if reader:
            reader.close()
            await asyncio.sleep(0)  # transports close on the loop's next turn

    async def events(self, cursor: int) -> tuple[list[Event], int, int]:
        pages = [await self.event_page(cursor)]
        while wants_more(pages):
            pages.append(await self.event_page(pages[-1].cursor))
        return join_pages(pages)

    async def _connect(self) -> None:
        loop, conversation = asyncio.get_running_loop(), self._conversation
        inbox = self._inbox = _Inbox()
        conversation.refuse_dead_tty()
        try:
            if conversation.address:
                async with asyncio.timeout(conversation.greeting_timeout_s):
                    both, _ = await loop.create_connection(lambda: inbox, *conversation.address)
                self._reader = self._writer = both
                return
            port = open_port(conversation)
            self._reader, _ = await loop.connect_read_pipe(lambda: inbox, port)
            output = os.fdopen(os.dup(port.fileno()), "wb", buffering=0)
            self._writer, _ = await loop.connect_write_pipe(asyncio.BaseProtocol, output)
        except OSError as error:
            raise conversation.lost(error, connected=False) from None

    async def _ask(self, type: int, payload: bytes, read: Reader) -> Any:
        async with self._turn:
            reply = await self._drive(self._conversation.ask(type, payload))
        return read(reply) if read else None

    async def _drive(self, talk: Talk) -> bytes:
        try:
            sending = next(talk)
            while self._writer:
                self._writer.write(sending)
                try:
                    received = await self._inbox.take()
                except OSError as error:
                    await self.close()
                    raise self._conversation.lost(error) from None
                sending = talk.send(received)
        except StopIteration as done:
            return cast(bytes, done.value)
        raise self._conversation.closed()
