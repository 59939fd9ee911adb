"""Hints: why a chip is dark or does not answer, and which faults never struck."""

from collections.abc import Iterator
from itertools import islice

from backlit.devices import I2cChip
from backlit.devices.kit.values import format_time
from backlit.emulator.bench.bus import Bus
from backlit.emulator.bench.ops import Hint, Table
from backlit.emulator.bench.world import World

_MOST_OF_A_KIND = 32
_MOST_EMPTY_ADDRESSES = 4  # more than these are a scan of the bus

# Each gives devices, or None, and messages.
_Found = Iterator[tuple[str | None, str]]


def hints(world: World) -> list[Hint]:
    kinds = {
        "no-acknowledge": _no_acknowledge,
        "lost-write": _lost_writes,
        "dark": _dark,
        "unwired-line": _unwired_lines,
        "fault-never-struck": _never_struck,
        "nothing-touched": _nothing_touched,
    }
    return [
        {"hint": kind, "device": device, "message": message}
        for kind, find in kinds.items()
        for device, message in islice(find(world), _MOST_OF_A_KIND)
    ]


def _on(bus: Bus, world: World) -> str:
    return f" on bus {bus.number}" if len(world.buses) > 1 else ""


def _meant(world: World, bus: Bus, address: int) -> tuple[I2cChip, str] | None:
    """The chip that an empty address may stand for, and the mistake."""
    for chip in bus.chips.values():
        if address & ~1 == chip.address << 1 & 0x7F:
            form = "the 8-bit form of" if chip.address < 0x40 else "shifted left once from"
            return chip, f"0x{address:02X} is {form} 0x{chip.address:02X}; give the 7-bit address"
    for other in world.buses.values():
        if other is not bus and (found := other.chips.get(address)):
            return found, f"{found.name} is on bus {other.number}"
    for chip in bus.chips.values():
        if address == chip.address >> 1:
            return chip, f"0x{chip.address:02X} is already the 7-bit address; do not shift it"
    return None


def _no_acknowledge(world: World) -> _Found:
    for bus in world.buses.values():
        empty = []
        is_scan = len(bus.unanswered.keys() - bus.chips.keys()) > _MOST_EMPTY_ADDRESSES
        for address, (time_ns, why) in bus.unanswered.items():
            head = (
                f"0x{address:02X}{_on(bus, world)} was not acknowledged at {format_time(time_ns)}"
            )
            if chip := bus.chips.get(address):
                recovered = bus.answered_ns.get(address, -1) > time_ns and not chip.why_dark()
                if why and not recovered:
                    yield chip.name, f"{head}: {why}"
            elif meant := _meant(world, bus, address):
                if not is_scan or _is_silent(world, meant[0]):
                    yield meant[0].name, f"{head}: {meant[1]}"
            else:
                empty.append(head)
        if not is_scan:
            there = ", ".join(f"{c.name} at 0x{a:02X}" for a, c in islice(bus.chips.items(), 8))
            for head in empty:
                yield None, (
                    f"{head}: no device has that address. The bus has {there or 'no devices'}. "
                    "If your board has another part there, add an i2c-memory to the bench file"
                )  # fmt: skip


def _is_silent(world: World, chip: I2cChip) -> bool:
    """Whether no transfer has had the chip's own address."""
    return chip.address not in world.bus(world.fittings[chip.name].bus).addressed


def _lost_writes(world: World) -> _Found:
    for chip in world.chips.values():
        if isinstance(chip, I2cChip) and chip.lost_write:
            yield chip.name, chip.lost_write


def _dark(world: World) -> _Found:
    for name, chip in world.chips.items():
        worked = world.saw_edge(chip)
        if isinstance(chip, I2cChip):  # a program that only reads did not try to light it
            bus = world.bus(world.fittings[name].bus)
            worked |= chip.address in bus.written or chip.address in bus.unanswered
        if worked and (why := chip.why_dark()):
            yield name, why


def _unwired_lines(world: World) -> _Found:
    numbers = [
        number
        for number, line in world.lines.items()
        if isinstance(number, int) and not (line.taps or line.watchers)
        if line.toggled or line.times_taken > 1
    ]
    advice = ""
    if len(numbers) > 1 and any(_is_silent(world, c) for c in world.buses[1].chips.values()):
        advice = ". If it is bit-banged I²C, name scl and sda under [buses.1] in a bench file"
    for number in sorted(numbers):
        yield None, f"line {number} was toggled, and nothing is wired to it{advice}"


def _fault_text(fault: Table) -> str:
    words = [
        f"address=0x{value:02X}" if key == "address" else f"{key}={value}"
        for key, value in fault.items()
        if key != "fault" and (key, value) != ("after", 0)
    ]
    return " ".join([fault["fault"], *words])


def _never_struck(world: World) -> _Found:
    for bus in world.buses.values():
        for fault in bus.faults.never_struck.values():
            address, why = fault.get("address"), "no transfer met its conditions"
            if address is not None and address not in bus.addressed:
                why = f"nothing was sent to 0x{address:02X}{_on(bus, world)}"
                if address not in bus.chips and (meant := _meant(world, bus, address)):
                    why += f"; {meant[1]}"
            elif not bus.addressed:
                why = "nothing was sent on the bus"
            yield bus.name, f"the fault {_fault_text(fault)} never struck: {why}"
    for name, chip in world.chips.items():
        for fault in chip.injected.never_struck():
            why = "the pin had too few edges" if "pin" in fault else "the chip was never enabled"
            yield name, f"the fault {_fault_text(fault)} never struck: {why}"
    now = format_time(world.context.clock.now_ns)
    for entry in world.waiting:
        if not entry.was_removed:
            why = f"it is due at {format_time(entry.at_ns)}, and the time is {now}"
            yield entry.device, f"the scheduled {entry.fault or 'change'} never struck: {why}"


def _nothing_touched(world: World) -> _Found:
    names = [name for name, chip in world.chips.items() if chip.channels] or list(world.chips)
    if names and not any(map(world.touched, names)):
        yield None, "no chip saw an edge or a transfer"
