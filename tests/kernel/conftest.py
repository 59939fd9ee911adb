import textwrap

import pytest

from backlit.emulator import Bench
from backlit.emulator.hosts.kernel import built_kernels, run_kernel


@pytest.fixture
def kernel():
    """The version that runs use. BACKLIT_KERNEL chooses among those that are built."""
    versions = built_kernels()
    if not versions:
        pytest.skip("no kernel has been built; run 'backlit kernel --build'")
    return versions[0]


@pytest.fixture
def demo():
    return Bench.demo()


@pytest.fixture
def boot(kernel, demo):
    def boot(*modules, bench=demo, **options):
        return run_kernel(bench, modules=modules, kernel=kernel, capture=True, **options)

    return boot


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return path

    return write
