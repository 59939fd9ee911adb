import pytest

from support import backlit


@pytest.fixture(scope="session")
def copied(tmp_path_factory):
    """A folder that `backlit c-library` made."""
    folder = tmp_path_factory.mktemp("c") / "third_party" / "backlit"
    assert backlit("c-library", folder).returncode == 0
    return folder
