"""Fades SGM37604A up over one minute with smbus2, then checks its fault flags.

backlit run -- python3 fade.py
"""

import sys
import time

from smbus2 import SMBus

ADDRESS = 0x36
MODE, CODE_HIGH, CODE_LOW, FAULTS = 0x11, 0x19, 0x1A, 0x1F
STEPS = 600


def set_code(bus, code):
    bus.write_byte_data(ADDRESS, CODE_LOW, code & 0x0F)
    bus.write_byte_data(ADDRESS, CODE_HIGH, code >> 4)


with SMBus(1) as bus:
    set_code(bus, 0)
    bus.write_byte_data(ADDRESS, MODE, 0x05)  # the code alone sets the current
    for step in range(1, STEPS + 1):
        time.sleep(60 / STEPS)
        set_code(bus, 4095 * step // STEPS)
    if flags := bus.read_byte_data(ADDRESS, FAULTS):
        sys.exit(f"fault flags: 0x{flags:02X}")
