"""An I²C transfer in words."""

from collections.abc import Mapping
from typing import Any

_SHOWN_BYTES = 16


def transfer_text(transfer: Mapping[str, Any]) -> str:
    """From an `i2c` event's data: `0x36 write 1F, read 00`, and how it failed."""
    parts, last_address = [], None
    for address, reading, data in transfer["messages"]:
        to = f"0x{address:02X} " if address != last_address else ""
        shown = data[:_SHOWN_BYTES].hex(" ").upper() + " …" * (len(data) > _SHOWN_BYTES)
        parts.append(f"{to}{'read' if reading else 'write'} {shown}".rstrip())
        last_address = address
    troubles = dict.fromkeys(filter(None, (*transfer["faults"], transfer["failure"])))
    return ", ".join(parts) + (f" [{', '.join(troubles)}]" if troubles else "")
