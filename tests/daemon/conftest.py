import pytest


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in ("BACKLIT_TOKEN", "BACKLIT_TOKEN_FILE", "BACKLIT_CONNECT"):
        monkeypatch.delenv(name, raising=False)
