import pytest

from backlit.emulator import Bench


@pytest.fixture
def bench():
    return Bench()
