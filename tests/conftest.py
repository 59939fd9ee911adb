import os
import signal

import pytest
from hypothesis import HealthCheck, settings

# BACKLIT_FUZZ_EXAMPLES makes every property test and fuzzer run longer, on fresh seeds.
_LONG_RUN = int(os.environ.get("BACKLIT_FUZZ_EXAMPLES", 0))
settings.register_profile(
    "backlit",
    max_examples=_LONG_RUN or 60,
    derandomize=not _LONG_RUN,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("backlit")


@pytest.fixture(scope="session", autouse=True)
def _children_hear_signals():
    """Under `nohup` or `&` a signal is ignored. Children inherit that, but not a handler."""
    for number in signal.Signals:
        if number.name in ("SIGINT", "SIGHUP") and signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("BACKLIT_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))
