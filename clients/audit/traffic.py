"""What a driver sent to a chip, in words."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from backlit.devices import Event
from backlit.devices.kit.values import format_time
from backlit.emulator.text import signal_text, transfer_text

_SHOWN_PARTS = 8


def traffic_lines(events: Sequence[Event]) -> list[str]:
    """One line for each transfer, frame, PWM setting and run of edges."""
    return [f"{format_time(run[0].time_ns, 9)}: {_run_text(run)}" for run in _runs(events)]


def traffic_phrase(events: Sequence[Event]) -> str:
    """Such as `the driver wrote 0x19=0x00 0x1A=0x00`."""
    writes = [each for event in events if event.kind == "i2c" for each in _writes(event)]
    others = [
        _run_text(run)
        for run in _runs(events)
        if run[0].kind != "i2c" or run[0].data["failure"] or not writes
    ]
    parts = [f"wrote {_joined(writes, ' ')}"] if writes else []
    parts += [f"sent {_joined(others, ', ')}"] if others else []
    return f"the driver {' and '.join(parts) or 'sent nothing to the chip'}"


def _joined(parts: list[str], between: str) -> str:
    """The last parts, as they decide the light."""
    return between.join(["…"] * (len(parts) > _SHOWN_PARTS) + parts[-_SHOWN_PARTS:])


def _runs(events: Sequence[Event]) -> Iterator[list[Event]]:
    for (kind, _), group in groupby(events, lambda each: (each.kind, each.data.get("pin"))):
        run = list(group)
        yield from [run] if kind == "pin" else ([each] for each in run)


def _run_text(run: list[Event]) -> str:
    kind, data = run[-1].kind, run[-1].data
    if kind == "i2c":
        return transfer_text(data)
    if kind == "frame":
        return str(data["text"])
    if kind == "pwm":
        return f"{signal_text(data)} on {data['pin']}"
    level = "high" if data["level"] else "low"
    return f"edges on {data['pin']} that end {level}" if run[1:] else f"{data['pin']} {level}"


def _writes(event: Event) -> Iterator[str]:
    for _, reading, data in () if event.data["failure"] else event.data["messages"]:
        if not reading:
            for offset, byte in enumerate(data[1:]):
                yield f"0x{data[0] + offset:02X}=0x{byte:02X}"
