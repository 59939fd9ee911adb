"""Sets SGM37604A to half brightness. It works, as long as nothing goes wrong."""

from smbus2 import SMBus

ADDRESS = 0x36

with SMBus(1) as bus:
    bus.write_byte_data(ADDRESS, 0x19, 0x80)  # the code's high bits
    bus.write_byte_data(ADDRESS, 0x1A, 0x00)  # and its low bits
    bus.write_byte_data(ADDRESS, 0x11, 0x05)  # dim by I²C alone
