"""The drivers that the kernel tests load."""

from support import ROOT

EXAMPLES = ROOT / "examples/kernel"
DRIVERS = ROOT / "tests/kernel/drivers"
OCP8178 = EXAMPLES / "ocp8178_bl.c"
SGM37604A = EXAMPLES / "sgm37604a_bl.c"
MISBEHAVE = DRIVERS / "misbehave.c"
PLAIN_OCP8178 = DRIVERS / "plain_ocp8178.c"
STUCK_LIGHT = DRIVERS / "stuck_light.c"


def brightness(value):
    return f"echo {value} > /sys/class/backlight/*/brightness"
