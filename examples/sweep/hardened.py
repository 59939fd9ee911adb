"""Sets SGM37604A to half brightness, and either gets there or says that it did not."""

import sys
import time

from smbus2 import SMBus

ADDRESS = 0x36
# The low bits go first, as some parts act only on the write of the high ones. Each value has the
# mask of the bits that read back.
SETTINGS = {0x1A: (0x00, 0x0F), 0x19: (0x80, 0xFF), 0x11: (0x05, 0x70)}


def apply(bus):
    for register, (value, _) in SETTINGS.items():
        bus.write_byte_data(ADDRESS, register, value)
    # Read back only after the last write: a brown-out undoes the ones before it.
    return all(
        bus.read_byte_data(ADDRESS, register) & mask == value & mask
        for register, (value, mask) in SETTINGS.items()
    )


with SMBus(1) as bus:
    for _ in range(3):
        try:
            if apply(bus):
                sys.exit()
        except OSError as error:
            print(f"retrying: {error}", file=sys.stderr)
        time.sleep(0.005)
sys.exit("the backlight does not respond")
