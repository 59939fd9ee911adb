"""Firmware on the bench, beside the same image on avr8js alone. Both include Node's start.

BACKLIT_UNO_IMAGES may name a folder of further `.hex` files, such as public ones. Each is run on
the default bench, and on a bench with only an I²C chip, because those images use the default
bench's lines for parts of their own.
"""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import Row, best_seconds

from backlit.devices.kit.clock import S
from backlit.emulator import Bench
from backlit.emulator.hosts.firmware import run_firmware
from backlit.emulator.hosts.firmware.image import load_image
from backlit.emulator.hosts.firmware.toolkit import toolkit

_HERE = Path(__file__).resolve().parent
_SECONDS = 3
_REPEATS = 2
_LEAST = 0.7


def _i2c_only() -> Bench:
    bench = Bench()
    bench.add("sgm37604a", wiring={"HWEN": "high", "PWM": "high"})
    return bench


def _compare(image: Path, folder: str, benches: dict[str, Callable[[], Bench]]) -> Iterator[Row]:
    tools, flash = toolkit(), Path(folder, "flash.bin")
    flash.write_bytes(load_image(image).flash)
    command = [tools.node, _HERE / "bare_avr8js.mjs", tools.avr8js, flash, str(_SECONDS)]
    outputs = []

    def bare() -> None:
        outputs.append(subprocess.check_output(command).decode(errors="replace"))

    theirs = _SECONDS / best_seconds(bare, _REPEATS)
    for work, make in benches.items():

        def on_the_bench(make: Callable[[], Bench] = make) -> None:
            outputs.append(run_firmware(make(), image, for_ns=_SECONDS * S, capture=True).output)

        ours = _SECONDS / best_seconds(on_the_bench, _REPEATS)
        assert len({each[:100] for each in outputs}) == 1, "the two sides ran differently"
        yield Row(
            work, f"{ours:.2f}× real time", f"bare avr8js: {theirs:.2f}× real time",
            f"{ours / theirs:.2f}×", f"≥ {_LEAST:g}×", ours / theirs >= _LEAST,
        )  # fmt: skip


def rows() -> list[Row]:
    given = os.environ.get("BACKLIT_UNO_IMAGES")
    with tempfile.TemporaryDirectory() as folder:
        options = [f"BUILD={folder}", f"SKETCHES={_HERE / 'pwm_25khz.ino'}"]
        subprocess.run(["make", "-sC", _HERE.parent / "examples/firmware", *options], check=True)
        ours = {"Firmware with 25 kHz PWM running": Bench.demo}
        found = list(_compare(Path(folder, "pwm_25khz.hex"), folder, ours))
        for image in sorted(Path(given).glob("*.hex")) if given else ():
            benches = {
                f"{image.stem}, on the default bench": Bench.demo,
                f"{image.stem}, with only an I²C chip": _i2c_only,
            }
            found += _compare(image, folder, benches)
    return found
