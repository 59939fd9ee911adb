import pytest

from support.mqtt import embedded_is, mosquitto


@pytest.fixture
def own(tmp_path):
    """The user's own broker, not yet started."""
    with mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(params=["mosquitto", "iotcore"])
def each_embedded(request):
    with embedded_is(request.param):
        yield request.param


@pytest.fixture(params=["mosquitto", "iotcore", "own"])
def broker(request):
    """What `--mqtt` would be given."""
    if request.param == "own":
        yield request.getfixturevalue("own").start().url
    else:
        with embedded_is(request.param):
            yield "embedded"
