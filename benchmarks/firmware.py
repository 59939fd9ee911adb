"""Firmware on the bench, beside the same image on avr8js alone. Both include Node's start."""

import subprocess
import tempfile
from pathlib import Path

from measure import Row, best_seconds

from backlit.devices.kit.clock import S
from backlit.emulator import Bench
from backlit.emulator.hosts.firmware import run_firmware
from backlit.emulator.hosts.firmware.image import load_image
from backlit.emulator.hosts.firmware.toolkit import toolkit

_HERE = Path(__file__).resolve().parent
_SECONDS = 3
_LEAST = 0.7


def _check(output: str) -> None:
    assert set(output) == {"."} and len(output) > 45 * _SECONDS, output


def rows() -> list[Row]:
    tools = toolkit()
    with tempfile.TemporaryDirectory() as folder:
        options = [f"BUILD={folder}", f"SKETCHES={_HERE / 'pwm_25khz.ino'}"]
        subprocess.run(["make", "-sC", _HERE.parent / "examples/firmware", *options], check=True)
        image, flash = Path(folder, "pwm_25khz.hex"), Path(folder, "flash.bin")
        flash.write_bytes(load_image(image).flash)
        bare = [tools.node, _HERE / "bare_avr8js.mjs", tools.avr8js, flash, str(_SECONDS)]

        def on_the_bench() -> None:
            _check(run_firmware(Bench.demo(), image, for_ns=_SECONDS * S, capture=True).output)

        ours = _SECONDS / best_seconds(on_the_bench, 3)
        theirs = _SECONDS / best_seconds(
            lambda: _check(subprocess.check_output(bare, text=True)), 3
        )
    return [
        Row(
            "Firmware with 25 kHz PWM running", f"{ours:.2f}× real time",
            f"bare avr8js: {theirs:.2f}× real time", f"{ours / theirs:.2f}×", f"≥ {_LEAST:g}×",
            ours / theirs >= _LEAST,
        )
    ]  # fmt: skip
