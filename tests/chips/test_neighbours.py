import re
import subprocess
import sys

import pytest

from backlit.emulator import Bench
from support import ROOT

PAGE = (ROOT / "docs/neighbours.md").read_text("utf-8")


def test_the_memory_in_the_docs(tmp_path):
    (tmp_path / "bench.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])
    bench = Bench.load(tmp_path / "bench.toml")
    assert bench.i2c.write_read(0x38, [0xA8], 1) == b"\x11"
    assert bench.i2c.write_read(0x38, [0xFF], 4) == bytes([0, 1, 2, 3])
    assert (bench["touch"].state.status, bench.violations) == ("on", [])


def test_the_sensor_in_the_docs():
    code = re.search(r"```python\n(.*?)```", PAGE, re.S)[1]
    subprocess.run([sys.executable, "-c", code], check=True)  # it registers a name


def test_an_eeprom_with_two_pointer_bytes(bench):
    eeprom = bench.add("i2c-memory", size=4096, pointer_bytes=2, fill=0xFF)
    bench.i2c.write(0x50, [0x0F, 0xFF, 1, 2])
    mark = bench.snapshot()
    eeprom.set(contents={"0x0001": 9})
    assert bench.i2c.write_read(0x50, [0x0F, 0xFE], 2) == bytes([0xFF, 1])
    assert bench.i2c.read(0x50, 3) == bytes([2, 9, 0xFF])
    bench.restore(mark)
    assert bench.i2c.write_read(0x50, [0xF0, 0x00], 2) == bytes([2, 0xFF])


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"size": 257}, "needs pointer_bytes = 2"),
        ({"address": 0xA0}, "address must be"),
        ({"size": 16, "contents": {"0x10": 1}}, "but size is 16"),
        ({"contents": {"0x10": 256}}, "the byte at 0x10"),
        ({"contents": {"0x10": [1, 2], "17": 3}}, "0x11 twice"),
        ({"contents": {"first": 1}}, "an address in contents"),
        ({"contents": [1, 2]}, "must be a table"),
    ],
)
def test_a_bad_memory_is_refused(bench, params, words):
    with pytest.raises(ValueError, match=words):
        bench.add("i2c-memory", **params)
    assert not bench.devices


def test_its_address_cannot_change(bench):
    with pytest.raises(ValueError, match="cannot change"):
        bench.add("i2c-memory").set(address=0x51)
