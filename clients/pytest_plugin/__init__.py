"""The pytest plugin: its options, markers, fixtures and hooks.

It loads into every pytest run, so the emulator is imported only once a test asks for a bench.
"""

from __future__ import annotations

import sys
from collections.abc import AsyncIterator, Callable, Generator, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from backlit.clients.pytest_plugin.daemon import AsyncDaemon, Daemon
    from backlit.clients.pytest_plugin.rig import Corner, Rig
    from backlit.emulator import BenchInterface
    from backlit.emulator.hosts import Finished

__all__: list[str] = []

_MARKERS = (
    "backlit_bench(path): load `bench` from this file, found from the test's folder",
    "backlit_expect(*rules, device=None): the test must break these rules, and may",
    "backlit_waive(*rules, device=None): the test may break these rules",
    "backlit_corners(*devices): run at every corner and assumption, of these devices or of all",
    "backlit_daemon(**options): options of the daemon fixtures, such as firmata=True",
)
_RIG = pytest.StashKey["Rig"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("backlit_bench", "the bench file of `bench` (default: one of each chip)")
    parser.addini("backlit_waive", "rules that any test may break", type="args")
    parser.addini("backlit_traces", "the folder for failed tests' traces", default="backlit-traces")


def pytest_configure(config: pytest.Config) -> None:
    for marker in _MARKERS:
        config.addinivalue_line("markers", marker)
    if config.pluginmanager.is_registered(sys.modules.get("pytest_asyncio.plugin", ())):
        config.pluginmanager.register(_asyncio_fixtures(), "backlit-asyncio")
    else:
        config.pluginmanager.register(_WithoutAsyncio(), "backlit-asyncio")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    test = metafunc.definition
    if test.get_closest_marker("backlit_corners") and "_backlit_corner" in metafunc.fixturenames:
        from backlit.clients.pytest_plugin.rig import corners

        metafunc.parametrize("_backlit_corner", corners(test), indirect=True, ids=str)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    """The verdict is given here, since a fixture's teardown could only make it an error."""
    __tracebackhide__ = True
    try:
        yield
    except (pytest.skip.Exception, pytest.xfail.Exception, pytest.exit.Exception):
        raise
    except (Exception, pytest.fail.Exception):
        if _RIG in item.stash:
            with suppress(OSError):  # a lost daemon must not hide the test's own failure
                item.add_report_section("call", "backlit", item.stash[_RIG].account())
        raise
    if _RIG in item.stash:
        if failure := item.stash[_RIG].verdict():
            pytest.fail(failure, pytrace=False)
    elif item.get_closest_marker("backlit_expect") or (
        item.get_closest_marker("backlit_corners") and "bench" in getattr(item, "fixturenames", ())
    ):
        pytest.fail("this test has a backlit marker, but not Backlit's own `bench`", pytrace=False)


@pytest.fixture
def _backlit_corner(request: pytest.FixtureRequest) -> object:
    return getattr(request, "param", None)


@pytest.fixture
def _backlit_rig(request: pytest.FixtureRequest, _backlit_corner: Corner | None) -> Iterator[Rig]:
    from backlit.clients.pytest_plugin.rig import Rig, as_failure

    with as_failure():
        request.node.stash[_RIG] = rig = Rig(request.node, _backlit_corner)
    yield rig
    del request.node.stash[_RIG]


@pytest.fixture
def bench(request: pytest.FixtureRequest, _backlit_rig: Rig) -> BenchInterface:
    """A new bench for this test, which fails if it breaks an error-level rule."""
    if "backlit_daemon" not in request.fixturenames:
        return _backlit_rig.bench
    # The daemon's thread has the bench itself.
    client: BenchInterface = request.getfixturevalue("backlit_daemon").connect()
    return client


@pytest.fixture
def backlit_daemon(_backlit_rig: Rig, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Daemon]:
    """`bench` served from a thread, on free ports: `.url`, `.tty`, `.urls` and `.connect()`."""
    from backlit.clients.pytest_plugin.daemon import blocking

    with blocking(_backlit_rig, tmp_path_factory) as daemon:
        yield daemon


@pytest.fixture
def backlit_run(bench: BenchInterface) -> Callable[..., Finished]:
    """`backlit_run(command)` runs a Linux program on `bench`."""
    from backlit.clients.pytest_plugin.runners import run_program

    return partial(run_program, bench)


@pytest.fixture
def backlit_firmware(bench: BenchInterface) -> Callable[..., Finished]:
    """`backlit_firmware(path, "2s")` runs an ATmega328P image on `bench`."""
    from backlit.clients.pytest_plugin.runners import run_firmware

    return partial(run_firmware, bench)


@pytest.fixture
def backlit_kernel(bench: BenchInterface) -> Callable[..., Finished]:
    """`backlit_kernel(modules=[…], script="…")` runs a Linux kernel driver on `bench`."""
    from backlit.clients.pytest_plugin.runners import run_kernel

    return partial(run_kernel, bench)


class _WithoutAsyncio:
    @pytest.fixture
    def backlit_async_daemon(self) -> None:
        """Needs pytest-asyncio."""
        pytest.fail("backlit: this fixture needs `pip install pytest-asyncio`", pytrace=False)


def _asyncio_fixtures() -> object:
    """A plugin of the fixtures that need pytest-asyncio."""
    import pytest_asyncio

    class Fixtures:
        @pytest_asyncio.fixture
        async def backlit_async_daemon(
            self, _backlit_rig: Rig, tmp_path_factory: pytest.TempPathFactory
        ) -> AsyncIterator[AsyncDaemon]:
            """`bench` served on the test's own loop; `await .connect()` gives a client."""
            from backlit.clients.pytest_plugin.daemon import on_this_loop

            async with on_this_loop(_backlit_rig, tmp_path_factory) as daemon:
                yield daemon

    return Fixtures()
