"""The pytest plugin: its options, markers, fixtures and hooks.

It loads into every pytest run. So it imports only the list of hosts, until a test asks for a bench.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import AsyncIterator, Callable, Generator, Iterator
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from backlit.clients.pytest_plugin.checked_bench import CheckedBench, Corner
    from backlit.clients.pytest_plugin.daemon import AsyncDaemon, Daemon
    from backlit.emulator import BenchInterface
    from backlit.emulator.hosts import Finished

__all__ = ["FaultNeverStruckWarning"]

_MARKERS = (
    "backlit_bench(path): load `bench` from this file, found from the test's folder",
    "backlit_expect(*rules, device=None): the test must break these rules, and may",
    "backlit_waive(*rules, device=None): the test may break these rules",
    "backlit_corners(*devices): run at every corner and assumption, of these devices or of all",
    "backlit_daemon(**options): options of the daemon fixtures, such as firmata=True",
)
_CHECKED = pytest.StashKey["CheckedBench"]()


class FaultNeverStruckWarning(UserWarning):
    """A test injected a fault that had no chance to act, so it did not test that fault."""


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("backlit_bench", "the bench file of `bench` (default: one of each chip)")
    parser.addini("backlit_waive", "rules that any test may break", type="args")
    parser.addini("backlit_traces", "the folder for failed tests' traces", default="backlit-traces")
    parser.addini("backlit_smbus2", "whether smbus2 reaches `bench`", type="bool", default=True)


def pytest_configure(config: pytest.Config) -> None:
    for marker in _MARKERS:
        config.addinivalue_line("markers", marker)
    config.pluginmanager.register(_host_fixtures(), "backlit-hosts")
    if config.pluginmanager.is_registered(sys.modules.get("pytest_asyncio.plugin", ())):
        config.pluginmanager.register(_asyncio_fixtures(), "backlit-asyncio")
    else:
        config.pluginmanager.register(_WithoutAsyncio(), "backlit-asyncio")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    test = metafunc.definition
    if test.get_closest_marker("backlit_corners") and "_backlit_corner" in metafunc.fixturenames:
        from backlit.clients.pytest_plugin.checked_bench import corners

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
        if _CHECKED in item.stash:
            with suppress(OSError):  # a lost daemon must not hide the test's own failure
                item.add_report_section("call", "backlit", item.stash[_CHECKED].details())
        raise
    if _CHECKED in item.stash:
        if failure := item.stash[_CHECKED].verdict():
            pytest.fail(failure, pytrace=False)
        path, line, _ = item.reportinfo()
        for hint in item.stash[_CHECKED].client.hints:
            if hint["hint"] == "fault-never-struck":
                message = f"{hint['device']}: {hint['message']}"
                warnings.warn_explicit(message, FaultNeverStruckWarning, str(path), (line or 0) + 1)
    elif item.get_closest_marker("backlit_expect") or (
        item.get_closest_marker("backlit_corners") and "bench" in getattr(item, "fixturenames", ())
    ):
        pytest.fail("this test has a backlit marker, but not Backlit's own `bench`", pytrace=False)


@pytest.fixture
def _backlit_corner(request: pytest.FixtureRequest) -> object:
    return getattr(request, "param", None)


@pytest.fixture
def _backlit_checked(
    request: pytest.FixtureRequest, _backlit_corner: Corner | None
) -> Iterator[CheckedBench]:
    from backlit.clients.pytest_plugin.checked_bench import CheckedBench, as_failure
    from backlit.clients.pytest_plugin.smbus import redirect_smbus2

    with as_failure():
        request.node.stash[_CHECKED] = checked = CheckedBench(request.node, _backlit_corner)
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getini("backlit_smbus2"):
            redirect_smbus2(lambda: checked.client, patch)
        yield checked
    del request.node.stash[_CHECKED]


@pytest.fixture
def bench(request: pytest.FixtureRequest, _backlit_checked: CheckedBench) -> BenchInterface:
    """A new bench for this test, which fails if it breaks an error-level rule."""
    if "backlit_daemon" not in request.fixturenames:
        return _backlit_checked.bench
    # The daemon's thread has the bench itself.
    client: BenchInterface = request.getfixturevalue("backlit_daemon").connect()
    return client


@pytest.fixture
def backlit_daemon(
    _backlit_checked: CheckedBench, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Daemon]:
    """`bench` served from a thread, on free ports: `.url`, `.tty`, `.urls` and `.connect()`."""
    from backlit.clients.pytest_plugin.daemon import blocking

    with blocking(_backlit_checked, tmp_path_factory) as daemon:
        yield daemon


def _host_fixtures() -> object:
    """A plugin with the fixture `backlit_HOST` for each host."""
    from backlit.emulator.hosts import HOSTS

    def fixture_of(host: str) -> object:
        def fixture(bench: BenchInterface) -> Callable[..., Finished]:
            return partial(_run_on_host, host, bench)

        fixture.__doc__ = f"A function that runs code on `bench`, as `backlit {host}` does."
        return pytest.fixture(fixture, name=f"backlit_{host}")

    plugin = ModuleType("backlit_hosts")
    vars(plugin).update({f"backlit_{host}": fixture_of(host) for host in HOSTS})
    return plugin


def _run_on_host(host: str, bench: BenchInterface, /, *args: Any, **kwargs: Any) -> Finished:
    """The code's output is captured and shown, and the light is left settled."""
    from backlit.emulator import runs
    from backlit.emulator.hosts.job import job_class

    results: list[Finished] = []

    def job(bench: BenchInterface) -> Finished:
        options = {"timeout_s": 60, "capture": True} | kwargs
        results.append(job_class(host).fixture(bench, *args, **options))
        print(results[0].output, end="")
        return results[0]

    runs.run(job, bench=bench)
    return results[0]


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
            self, _backlit_checked: CheckedBench, tmp_path_factory: pytest.TempPathFactory
        ) -> AsyncIterator[AsyncDaemon]:
            """`bench` served on the test's own loop; `await .connect()` gives a client."""
            from backlit.clients.pytest_plugin.daemon import on_this_loop

            async with on_this_loop(_backlit_checked, tmp_path_factory) as daemon:
                yield daemon

    return Fixtures()
