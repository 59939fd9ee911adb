"""The channel map: which devices a capture is checked against, and which channel is which pin."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from backlit.devices import Chip, I2cChip, chip_class, chip_names
from backlit.devices.catalogue import device_types
from backlit.devices.kit.values import choose, integer, shown
from backlit.emulator.bench import benchfile
from backlit.emulator.bench.arguments import check_name
from backlit.emulator.bench.ops import SUPPLY_PIN
from backlit.emulator.captures.capture import Capture, Channel, parse_volts
from backlit.emulator.captures.source import AnyPath, CaptureError

BUS_PINS = ("SCL", "SDA")
DECODED_BUS = "I2C"  # takes their place where the capture has messages, and no edges
_LEVELS = {"high": 1, "low": 0}
_LISTED_CHANNELS = 24
_MAX_THRESHOLD_V = 1e6


@dataclass
class MappedDevice:
    """A device to check. Each pin has a channel, or is `held` at a level, or is unaccounted for."""

    name: str
    chip: str
    params: Mapping[str, Any] = field(default_factory=dict)
    wiring: Mapping[str, int | str] = field(default_factory=dict)
    pull_up: Sequence[str] = ()
    waived: Sequence[str] = ()
    schedule: Sequence[Mapping[str, Any]] = ()
    note: Mapping[str, Any] = field(default_factory=dict)  # what a trace of ours says of it
    pull_down: Sequence[str] = ()
    bus: int = 1
    bus_pins: Sequence[str] = BUS_PINS
    channels: dict[str, Channel] = field(default_factory=dict)
    held: dict[str, int] = field(default_factory=dict)

    @property
    def model(self) -> type[Chip]:
        return chip_class(self.chip)

    @property
    def pins(self) -> list[str]:
        bus = self.bus_pins if issubclass(self.model, I2cChip) else ()
        return [*(spec.name for spec in self.model.pin_specs), *bus]

    @property
    def mappable_pins(self) -> list[str]:
        """With the line that switches the supply, which is on unless it was captured."""
        return [*self.pins, SUPPLY_PIN]


def _bus_of(described: Mapping[str, Any]) -> int:
    return 1 if described.get("bus") is None else integer("its bus", described["bus"], 0, 255)


def _of_bench(path: AnyPath) -> list[MappedDevice]:
    described = benchfile.describe(path)
    # The capture shows the faults on pins for itself.
    faults = [f for f in described["faults"] if not str(f.get("fault")).lower().startswith("pin")]
    return [
        MappedDevice(
            name, each["chip"], each["params"], each["wiring"], each["pull_up"], each["waive"],
            [entry for entry in faults if entry["device"] == name],
            pull_down=each["pull_down"], bus=_bus_of(each),
        )
        for name, each in described["devices"].items()
        if chip_class(each["chip"]).channels  # a neighbour's messages are only listed
    ]  # fmt: skip


def _of_trace(capture: Capture) -> list[MappedDevice]:
    devices: dict[str, MappedDevice] = {}
    for note in capture.notes:
        if "chip" not in note:
            continue
        if note["chip"] not in chip_names():
            if note["chip"] not in device_types():
                capture.remarks.append(f"the trace's chip {shown(note['chip'])} is not installed")
            continue
        try:
            name = check_name("its name", note.get("device"))
            chip_class(note["chip"]).check_params(note.setdefault("params", {}))
            bus = _bus_of(note)
            if not (isinstance(note.get("scope"), str) and isinstance(note.get("state", {}), dict)):
                raise ValueError("its scope or its state is wrong")
        except ValueError as error:
            raise CaptureError(None, f"the note on a device is damaged: {error}") from None
        devices[name] = MappedDevice(name, note["chip"], note["params"], note=note, bus=bus)
    return list(devices.values())


def map_channels(
    capture: Capture,
    chip: str | None,
    bench_path: AnyPath | None,
    mapping: Sequence[str],
    changing: Callable[[set[int]], set[int]] = lambda keys: keys,
) -> list[MappedDevice]:
    """`mapping` has `PIN=CHANNEL` words. With no `chip`, the channels' names tell the devices.

    `changing` picks, from the keys of analog channels, those that are not flat.
    """
    traced = _of_trace(capture)
    devices = _of_bench(bench_path) if bench_path else traced
    if bench_path:
        notes = {(each.name, each.chip): each.note for each in traced}
        for device in devices:
            device.note = notes.get((device.name, device.chip), {})
    if chip is not None:
        devices = [_named(chip, devices, bench_path)]
    elif not (devices or bench_path):
        devices = [MappedDevice(name, name) for name in chip_names()]
    for device in devices if capture.log_slack_ns is not None else ():
        device.bus_pins = (DECODED_BUS,)
    _apply_mapping(devices, capture, mapping)
    _find_address_form(devices, capture)
    for device in devices:
        _match_names(device, capture.channels)
        _match_decoded_bus(device, capture, named=chip is not None)
    if len(devices) == 1:
        _match_the_only_channel(devices[0], capture, changing)
    found = [each for each in devices if each.channels]
    if not found:
        pins = list(dict.fromkeys(pin for each in devices for pin in each.pins)) or ["PIN"]
        fitting = (
            f"{pin}={channel.name}"
            for channel in capture.channels
            for pin in pins
            if (pin == DECODED_BUS) == (channel.key in capture.buses)
        )
        example = next(fitting, "PIN=CHANNEL")
        cause = f"no channel is named as a pin is ({', '.join(pins)})"
        advice = f"say which is which, as in --map {shown(example)}"
        raise CaptureError(None, f"{cause}; {advice}. {_listing(capture.channels)}")
    found = _best_matches(found)
    for device in found:
        _account_for_the_rest(device, capture)
    return found


def _named(chip: str, devices: list[MappedDevice], bench_path: AnyPath | None) -> MappedDevice:
    """The device that `--chip` means: by its name, or as the only one of its kind."""
    names = [each.name for each in devices]
    name = choose("chip", chip, dict.fromkeys([*names, *chip_names()]))
    if name in names:
        return devices[names.index(name)]
    alike = [each for each in devices if each.chip == name]
    if len(alike) > 1:
        listed = ", ".join(each.name for each in alike[:_LISTED_CHANNELS])
        raise ValueError(f"there is more than one {name}; give --chip one of {listed}")
    if bench_path and not alike:
        raise ValueError(f"{bench_path} has no {name}; its devices are {', '.join(names)}")
    device = alike[0] if alike else MappedDevice(name, name)
    if not bench_path:
        device.name = name
    return device


def _apply_mapping(devices: list[MappedDevice], capture: Capture, mapping: Sequence[str]) -> None:
    channels = capture.channels
    pins = list(dict.fromkeys(pin for each in devices for pin in each.mappable_pins))
    for word in (part for text in mapping for part in re.split(r",(?=[^,=]+=)", text)):
        target, equals, source = (part.strip() for part in word.partition("="))
        if not (target and equals and source):
            raise ValueError(f"--map takes PIN=CHANNEL, as in CTRL=D0, not {shown(word)}")
        owner, _, pin = target.rpartition(".")
        pin = choose("pin", pin, pins)
        owners = {each.name: each for each in devices if pin in each.mappable_pins}
        for device in [owners[choose("device", owner, owners)]] if owner else owners.values():
            if pin in device.channels or pin in device.held:
                raise ValueError(f"--map gives {pin} twice")
            if channel := _only(_called(source, channels), pin, device):
                if (pin == DECODED_BUS) != (channel.key in capture.buses):
                    raise ValueError(f"--map gives {channel.name} to {pin}, which cannot carry it")
                device.channels[pin] = channel
            elif source.lower() in _LEVELS and pin not in device.bus_pins:
                device.held[pin] = _LEVELS[source.lower()]
            else:
                raise CaptureError(None, f"no channel is {shown(source)}. {_listing(channels)}")


def _match_names(device: MappedDevice, channels: list[Channel]) -> None:
    taken = {channel.key for channel in device.channels.values()}
    for pin in device.mappable_pins if device.note else device.pins:
        if pin not in (*device.channels, *device.held, DECODED_BUS):
            named = [c for c in channels if _fold(c.name) == _fold(pin) and c.key not in taken]
            if pin in BUS_PINS and device.bus != 1:  # as a trace of ours names them
                named = [
                    c for c in channels if _fold(c.name) == _fold(f"{pin}{device.bus}")
                ] or named
            if device.note and pin not in BUS_PINS:
                named = [c for c in named if c.scope[-1:] == (device.note["scope"],)]
            if channel := _only(named, pin, device):
                device.channels[pin] = channel


def _addresses(devices: Sequence[MappedDevice]) -> set[int]:
    return {each.model.address for each in devices if issubclass(each.model, I2cChip)}


def _find_address_form(devices: list[MappedDevice], capture: Capture) -> None:
    """An export that may show 8-bit addresses does so if only that finds the chip."""
    answered = {address for bus in capture.buses.values() for address, ack in bus.items() if ack}
    ours, halved = _addresses(devices), {address >> 1 for address in answered}
    seen = {address for bus in capture.buses.values() for address in bus}
    if max(seen, default=0) > 0x7F or (ours & halved and not ours & answered):
        capture.rw_bits = int(capture.addresses_may_have_rw)
    if capture.rw_bits:
        capture.remarks.append("the file's addresses are taken to include the R/W bit")


def _match_decoded_bus(device: MappedDevice, capture: Capture, *, named: bool) -> None:
    """The bus that has the chip's address, or failing that the only bus."""
    if DECODED_BUS not in device.pins or DECODED_BUS in device.channels:
        return
    buses, ours = (
        [each for each in capture.channels if each.key in capture.buses],
        _addresses([device]),
    )
    found = [
        each for each in buses if ours & {a >> capture.rw_bits for a in capture.buses[each.key]}
    ]
    found = found or (buses if named or len(capture.channels) == 1 else [])
    if device.params:  # a bench file gives the device, and so its bus
        found = [each for each in found if each.name == f"i2c-{device.bus}"] or found
    if channel := _only(found, DECODED_BUS, device):
        device.channels[DECODED_BUS] = channel


def _match_the_only_channel(
    device: MappedDevice, capture: Capture, changing: Callable[[set[int]], set[int]]
) -> None:
    """A chip with one pin needs no --map for the one trace of an oscilloscope, or the one GPIO."""
    if len(device.pins) != 1 or device.channels or device.held:
        return
    keys, which = {each.key for each in capture.channels} - capture.buses.keys(), "channel"
    if len(keys) > 1 and keys <= capture.analog:
        keys, which = changing(keys), "channel that is not flat"
    if len(keys) == 1 and (keys <= capture.analog or capture.log_slack_ns is not None):
        channel = next(each for each in capture.channels if each.key in keys)
        device.channels[device.pins[0]] = channel
        capture.remarks.append(
            f"the only {which}, {shown(channel.name)}, is taken as {device.pins[0]}"
        )


def set_thresholds(capture: Capture, devices: Sequence[MappedDevice], words: Sequence[str]) -> None:
    """`words` are voltages for every analog channel, or `CHANNEL=VOLTS` or `PIN=VOLTS` for one."""
    mapped = [(pin, channel) for each in devices for pin, channel in each.channels.items()]
    for word in sorted(words, key=lambda word: "=" in word):
        name, _, text = (part.strip() for part in word.rpartition("="))
        volts = parse_volts(text)
        if volts is None or abs(volts) > _MAX_THRESHOLD_V:
            raise ValueError(
                f"--threshold takes a voltage, as in 1.2V or CH1=900mV, not {shown(word)}"
            )
        keys = {channel.key for pin, channel in mapped if not name or _fold(pin) == _fold(name)}
        keys = keys or {each.key for each in _called(name, capture.channels)}
        if not keys:
            raise CaptureError(None, f"no channel is {shown(name)}. {_listing(capture.channels)}")
        keys = keys & capture.analog or (keys if capture.any_may_be_analog else set())
        if not keys:
            raise CaptureError(None, "--threshold is for analog channels, and none is checked")
        capture.thresholds_v |= dict.fromkeys(keys, volts)


def _fold(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _numbered(name: str) -> str:
    """`D0`, `Channel 0` and `0` are one name, and so are `Kanal A` and `A`."""
    name = re.sub(r"(?i)^\w+ (?=[a-h]$|\d+$)|\W?analog$", "", name)
    return re.sub(r"^(?:d|c|ch|channel|digital|gpio)(?=\d+$)", "", _fold(name))


def _called(name: str, channels: list[Channel]) -> list[Channel]:
    return (
        [each for each in channels if each.path == name]
        or [each for each in channels if each.path.endswith(f".{name}")]
        or [each for each in channels if _fold(each.name) == _fold(name) != ""]
        or [each for each in channels if _numbered(each.name) == _numbered(name) != ""]
    )


def _only(channels: list[Channel], pin: str, device: MappedDevice) -> Channel | None:
    own = [each for each in channels if _fold(device.name) in map(_fold, each.scope)]
    channels = own or [each for each in channels if not each.second_choice] or channels
    if len({each.key for each in channels}) > 1:
        paths = [each.path for each in channels[:_LISTED_CHANNELS]]
        advice = f"pick one with --map {pin}=…" if len(set(paths)) > 1 else "rename one"
        raise CaptureError(None, f"{pin} could be any of {', '.join(paths)}; {advice}")
    return channels[0] if channels else None


def _listing(channels: list[Channel]) -> str:
    names = list(dict.fromkeys(each.name for each in channels))
    more = ", …" if len(names) > _LISTED_CHANNELS else ""
    listed = ", ".join(name[:40] for name in names[:_LISTED_CHANNELS])
    return f"Its channels are {listed}{more}" if names else "It has no logic channels"


def _best_matches(devices: list[MappedDevice]) -> list[MappedDevice]:
    """Of the devices that claim the same channels, the one that explains the most."""
    keys = [{channel.key for channel in each.channels.values()} for each in devices]
    best = []
    for device, own in zip(devices, keys, strict=True):
        if not device.note:
            if any(own < other for other in keys):
                continue
            rivals = [each for each, other in zip(devices, keys, strict=True) if other == own]
            if len(rivals) > 1:
                names = " or ".join(each.name for each in rivals[:_LISTED_CHANNELS])
                raise ValueError(f"these channels could be those of {names}; say which with --chip")
        best.append(device)
    return best


def _account_for_the_rest(device: MappedDevice, capture: Capture) -> None:
    channels, pins = device.channels, device.pins
    bus = {channels[pin].key for pin in BUS_PINS if pin in channels}
    if len(bus) == 1:
        raise CaptureError(
            None, "I²C needs two channels, as in --map SCL=D0 --map SDA=D1. "
            + _listing(capture.channels),
        )  # fmt: skip
    for pin in pins:
        if pin in channels or pin in device.held or pin in device.bus_pins:
            continue
        line = device.wiring.get(pin)
        twins = [c for p, c in channels.items() if device.wiring.get(p, ()) == line]
        if isinstance(line, int) and twins:
            channels[pin] = twins[0]
            continue
        high = pin == device.model.enable_pin or pin in device.pull_up
        level = _LEVELS[line] if isinstance(line, str) else high
        device.held[pin] = int(level)
        capture.remarks.append(
            f"{pin} was not captured, and is taken as {'high' if level else 'low'}"
            f" (--map {pin}={'low' if level else 'high'} changes that)"
        )
