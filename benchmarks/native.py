"""An audit of 4,096 levels, beside a plain run of the same driver. Each is the whole command."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import Row, best_seconds

_BACKLIT = Path(sys.executable).with_name("backlit")
_DRIVER = ["native", Path(__file__).resolve().parents[1] / "examples/native/esp-idf"]
_PLAIN = [*_DRIVER, "--call", "backlight_init(); backlight_set(2048);"]
_AUDIT = ["audit", *_DRIVER, "--call", "backlight_init();", "--each", "backlight_set({level});"]
_MOST = 5


def _with_its_compile(*words: str | Path) -> float:
    def run() -> None:
        with tempfile.TemporaryDirectory() as empty_cache:
            environment = os.environ | {"BACKLIT_CACHE": empty_cache}
            subprocess.run([_BACKLIT, *words], env=environment, capture_output=True, check=True)

    return best_seconds(run, 3)


def rows() -> list[Row]:
    plain_s = _with_its_compile(*_PLAIN)
    audit_s = _with_its_compile(*_AUDIT, "--levels", "0..4095")
    return [
        Row(
            "An audit of 4,096 levels of an ESP-IDF driver, with its compile", f"{audit_s:.2f} s",
            f"a plain run, with its compile: {plain_s:.2f} s", f"{audit_s / plain_s:.1f}×",
            f"≤ {_MOST}×", audit_s / plain_s <= _MOST,
        )
    ]  # fmt: skip
