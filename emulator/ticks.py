"""Lines up the daemon's periodic work, so that an idle daemon wakes once for all of it."""

import time


def until_tick_s(period_s: float) -> float:
    """How long it is until the next whole multiple of the period, on the event loop's clock."""
    return period_s - time.monotonic() % period_s
