from functools import partial

import pytest

from support.captures import Checked


@pytest.fixture
def check(tmp_path):
    return partial(Checked, tmp_path)
