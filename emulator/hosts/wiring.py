"""The bench's lines, as a host's GPIO controller sees them."""

from backlit.emulator.bench.ops import Ops

# The device and the pin at each end of a host line.
Wiring = dict[int, list[tuple[str, str]]]

_LEAST_LINES = 64


def wiring_of(ops: Ops) -> Wiring:
    wiring: Wiring = {}
    for device in ops.info()["devices"]:
        for pin, line in ops.device_info(device)["wiring"].items():
            if isinstance(line, int):
                wiring.setdefault(line, []).append((device, pin))
    return wiring


def line_count(wiring: Wiring) -> int:
    """How many lines a controller needs to reach every wired pin."""
    return max(_LEAST_LINES, max(wiring, default=0) + 1)
