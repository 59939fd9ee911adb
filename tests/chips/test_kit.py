import re

import pytest

from backlit import devices as kit
from backlit.devices.sgm37604a import Sgm37604a
from support import ROOT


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
