"""A test's bench, served on free ports."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, contextmanager
from dataclasses import fields
from typing import Any

import pytest

from backlit.clients.pytest_plugin.checked_bench import CheckedBench, as_failure
from backlit.clients.remote.asynchronous import AsyncBench, connect_async
from backlit.clients.remote.blocking import RemoteBench, connect
from backlit.devices.kit.values import choose
from backlit.emulator.daemon import DaemonThread, Options, serving
from backlit.emulator.mqtt.options import MqttOptions

_FREE_PORT = "127.0.0.1:0"


class _Served:
    def __init__(self, urls: dict[str, str], options: Options) -> None:
        self.urls = urls
        self.url, self.tty = urls["tcp"], urls.get("tty")
        self._token = options.token


class Daemon(_Served):
    def __init__(self, urls: dict[str, str], options: Options, stack: ExitStack) -> None:
        super().__init__(urls, options)
        self._stack = stack

    def connect(self, url: str | None = None) -> RemoteBench:
        """A new client, which is closed when the test ends."""
        return self._stack.enter_context(connect(url or self.url, token=self._token))


class AsyncDaemon(_Served):
    def __init__(self, urls: dict[str, str], options: Options, stack: AsyncExitStack) -> None:
        super().__init__(urls, options)
        self._stack, self._loop = stack, asyncio.get_running_loop()

    async def connect(self, url: str | None = None) -> AsyncBench:
        """A new client, which is closed when the test ends."""
        if asyncio.get_running_loop() is not self._loop:
            pytest.fail(
                "backlit: the test and backlit_async_daemon are on different event loops; give "
                "tests and fixtures the same loop scope, or use backlit_daemon",
                pytrace=False,
            )
        client = connect_async(url or self.url, token=self._token)
        return await self._stack.enter_async_context(client)


def _options(test: pytest.Item, folders: pytest.TempPathFactory) -> Options:
    """The marker's options. True stands for a free port, or a path of the test's own."""
    if {"backlit_daemon", "backlit_async_daemon"} <= set(getattr(test, "fixturenames", ())):
        raise ValueError("a test takes backlit_daemon or backlit_async_daemon, not both")
    valid = [field.name for field in fields(Options) if field.name != "tcp"]
    options: dict[str, Any] = {}
    for marker in reversed(list(test.iter_markers("backlit_daemon"))):
        if marker.args:
            raise ValueError("the marker backlit_daemon takes only keywords, such as firmata=True")
        options |= {choose("daemon option", k, valid): v for k, v in marker.kwargs.items()}
    free = {"http": _FREE_PORT, "mqtt": MqttOptions(listen=_FREE_PORT)}
    for name in ("tty", "i2cdriver", "firmata", "ready_file", *free):
        if options.get(name) is True:
            options[name] = free.get(name) or folders.mktemp("backlit") / name
    return Options(tcp=_FREE_PORT, **options)


@contextmanager
def blocking(checked: CheckedBench, folders: pytest.TempPathFactory) -> Iterator[Daemon]:
    with ExitStack() as stack:
        with as_failure():
            options = _options(checked.test, folders)
            urls = stack.enter_context(DaemonThread(checked.bench, options)).urls
        daemon = Daemon(urls, options, stack)
        checked.client = daemon.connect()
        yield daemon


@asynccontextmanager
async def on_this_loop(
    checked: CheckedBench, folders: pytest.TempPathFactory
) -> AsyncIterator[AsyncDaemon]:
    async with AsyncExitStack() as stack:
        with as_failure():
            options = _options(checked.test, folders)
            urls = await stack.enter_async_context(serving(checked.bench, options))
        yield AsyncDaemon(urls, options, stack)
