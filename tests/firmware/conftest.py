import pytest

from backlit.emulator import Bench
from support.avr import Builder


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    return Builder(tmp_path_factory.mktemp("avr"))


@pytest.fixture
def demo():
    return Bench.demo()
