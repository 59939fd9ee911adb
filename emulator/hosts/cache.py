"""Where the hosts keep what they fetch and build."""

import os
from pathlib import Path


def cache_home() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("BACKLIT_CACHE") or user_cache_path("backlit")).resolve()
