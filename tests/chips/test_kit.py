import os
import re

import pytest

from backlit import devices as kit
from backlit.devices.sgm37604a import Sgm37604a
from support import ROOT, backlit


def test_every_exported_name_is_documented():
    spans = " ".join(re.findall(r"`[^`]+`", (ROOT / "docs/kit.md").read_text("utf-8")))
    assert set(kit.__all__) - set(re.findall(r"\w+", spans)) == set()


def test_the_enable_pin_is_the_first_unless_declared():
    class NoPins(kit.Chip):
        pass

    class First(NoPins):
        pin_specs = (kit.PinSpec("PWM", ""), kit.PinSpec("EN", ""))

    class Declared(First):
        enable_pin = "EN"

    class Inherited(Declared):
        pass

    pins = [each.enable_pin for each in (NoPins, First, Declared, Inherited)]
    assert pins == [None, "PWM", "EN", "EN"]
    with pytest.raises(ValueError, match="'ENABLE', which is not in pin_specs"):
        type("Mistyped", (First,), {"enable_pin": "ENABLE"})


def test_a_start_mode_changes_only_its_fields():
    assert Sgm37604a.start_writes("pwm") == [(0x11, 0x25)]
    assert Sgm37604a.start_writes("i2c", {0x11: 0x75}) == [(0x11, 0x15)]
    assert Sgm37604a.start_writes("on") == []


def test_a_broken_chip_is_named_and_hides_no_other(tmp_path):
    source = "from backlit.devices import Chip\nclass Bare(Chip):\n    chip = 'bare'\n"
    (tmp_path / "bare.py").write_text(source)
    info = tmp_path / "bare-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bare\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[backlit.chips]\nbare = bare:Bare\ngone = gone:Gone\n")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    listed = backlit("chips", env=env)
    assert (listed.returncode, "sc656" in listed.stdout) == (0, True)
    assert "'bare' does not declare supply" in listed.stderr and "'gone'" in listed.stderr
    assert backlit("chips", "bare", env=env).returncode == 2
