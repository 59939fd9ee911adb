import pytest

from support.mqtt import mosquitto


@pytest.fixture
def own(tmp_path):
    """The user's own broker, not yet started."""
    with mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    """What `--mqtt` would be given."""
    return "embedded" if request.param == "embedded" else request.getfixturevalue("own").start().url
