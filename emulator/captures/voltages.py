"""What the summary says of analog channels, and whether their levels reach a pin's thresholds."""

from collections.abc import Iterator

from backlit.devices import I2cChip, Violation
from backlit.emulator.captures.capture import Capture, Levels
from backlit.emulator.captures.channel_map import MappedDevice
from backlit.emulator.captures.timeline import capture_time

_RULE = "logic-level"
_LOWEST_LOGIC_V = -0.5
_HIGHEST_LOGIC_V = 60  # higher numbers, with no unit, are not volts


def _text(volts: float) -> str:
    return f"{round(volts, 2) + 0:g} V"


def remarks(capture: Capture) -> Iterator[str]:
    for key, (low_v, high_v, threshold_v, hysteresis_v, _) in capture.levels.items():
        name = capture.name_of(key)
        name = f"channel {name}" if len(name) == 1 else name
        if low_v is None or high_v is None:
            word, volts = ("high", high_v) if low_v is None else ("low", low_v)
            yield f"{name} is flat at {_text(volts or 0)}, and is taken as {word}"
            continue
        source = "as given" if key in capture.thresholds_v else "--threshold changes that"
        yield (
            f"{name} has the levels {_text(low_v)} and {_text(high_v)}; its threshold is "
            f"{_text(threshold_v)} ({source}), with a hysteresis of ±{_text(hysteresis_v)}"
        )


def doubts(capture: Capture, device: MappedDevice) -> Iterator[str]:
    """Levels that are no logic levels. The probe is a more likely cause than the board."""
    most_v = device.model.supply.absolute_max_v
    for pin, channel in device.channels.items():
        if (levels := capture.levels.get(channel.key)) and _is_in_volts(capture, channel.key):
            if (levels.high_v or 0) > most_v:
                yield (
                    f"{pin} reaches {_text(levels.high_v or 0)}, which is over the {_text(most_v)} "
                    "that the chip's supply may have; check the probe factor, and the pin's rating"
                )
            if (levels.low_v or 0) < _LOWEST_LOGIC_V:
                yield (
                    f"{pin} falls to {_text(levels.low_v or 0)}, which can damage an input; check "
                    "that the channel is DC coupled, and its ground"
                )


def _is_in_volts(capture: Capture, key: int) -> bool:
    return key in capture.in_volts or abs(capture.levels[key].high_v or 0) <= _HIGHEST_LOGIC_V


def _limits_v(device: MappedDevice, pin: str) -> tuple[float | None, float | None]:
    model = device.model
    for spec in model.pin_specs:
        if spec.name == pin:
            return spec.low_v, spec.high_v
    return (model.bus_low_v, model.bus_high_v) if issubclass(model, I2cChip) else (None, None)


def _shortfalls(
    levels: Levels, low_v: float | None, high_v: float | None
) -> Iterator[tuple[str, float, float]]:
    """A level gets the benefit of the channel's noise."""
    if levels.low_v is not None and low_v is not None and levels.low_v - levels.noise_v > low_v:
        yield "low level was {}; V_IL is at most {}", levels.low_v, low_v
    if levels.high_v is not None and high_v is not None and levels.high_v + levels.noise_v < high_v:
        yield "high level was {}; V_IH is at least {}", levels.high_v, high_v


def violations(capture: Capture, device: MappedDevice) -> Iterator[Violation]:
    """A warning for each level that does not reach its threshold, at the capture's start."""
    for pin, channel in device.channels.items():
        levels = capture.levels.get(channel.key)
        if not levels or _RULE in device.waived or not _is_in_volts(capture, channel.key):
            continue
        for what, volts, limit_v in _shortfalls(levels, *_limits_v(device, pin)):
            rule, time_ns = device.model.all_rules()[_RULE], capture.start_ns
            message = (
                f"{device.name} at {capture_time(time_ns)}: {pin}'s "
                f"{what.format(_text(volts), _text(limit_v))} ({rule.section}). {rule.effect}"
            )
            yield Violation(
                _RULE, rule.severity, device.name, time_ns, round(volts, 3), limit_v, message,
                unit=rule.unit, pin=pin, start_ns=time_ns,
            )  # fmt: skip
