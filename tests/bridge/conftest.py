from contextlib import ExitStack

import pytest

from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread, Options


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in ("BACKLIT_TOKEN", "BACKLIT_TOKEN_FILE", "BACKLIT_CONNECT"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def serve(caplog):
    """Serves a bench from a thread until the test ends, and gives its URLs."""
    with ExitStack() as stack:

        def start(bench=None, *, clock="virtual", **options):
            served = Bench.demo(clock=clock) if bench is None else bench
            return stack.enter_context(DaemonThread(served, Options(**options))).urls

        yield start
    assert not [each.getMessage() for each in caplog.get_records("call") if each.name == "asyncio"]


@pytest.fixture(params=["tcp", "tty"])
def way(request):
    return request.param


@pytest.fixture
def url(serve, way):
    """The demo bench, on the virtual clock."""
    return serve()[way]
