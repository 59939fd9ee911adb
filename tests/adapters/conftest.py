import pytest

from backlit.clients import connect
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread, Options


@pytest.fixture
def urls(tmp_path):
    options = Options(i2cdriver=tmp_path / "i2cdriver", firmata=tmp_path / "firmata")
    with DaemonThread(Bench.demo(), options) as daemon:
        yield daemon.urls


@pytest.fixture
def bench(urls):
    with connect(urls["tcp"]) as bench:
        yield bench
