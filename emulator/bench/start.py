"""Starts a chip in one of its modes, as a bootloader does, or as a capture finds it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from backlit.devices import MS, US, I2cChip
from backlit.devices.kit.values import choose, integer
from backlit.emulator.bench.ops import SUPPLY_PIN, I2cError, Table
from backlit.emulator.bench.world import World

_LIGHTS_WITHIN_NS = 20 * MS


def start_chip(
    world: World, device: str, mode: str, levels: Mapping[str, int] | None, state: Table
) -> None:
    chip = world.chip(device)
    mode = choose(f"{chip.chip} mode", mode, chip.mode_names())
    pulses = [(level, round(us * US)) for level, us in chip.start_pulses(mode, state)]
    if mode == "off":
        return
    # A pin that takes a level may set the meaning of one that takes PWM, so it goes first.
    pins = sorted(chip.pins, key=lambda name: chip.pins[name].spec.pwm_hz is not None)
    lines = {
        pin: line
        for pin in (SUPPLY_PIN, *pins)
        if (line := world.lines.get((chip.name, pin))) and not line.tied
    }
    for pin, line in lines.items():
        if levels is not None:
            line.drive(None, int(levels.get(pin, 1)))
        elif pin in (SUPPLY_PIN, chip.enable_pin):
            line.drive(1)
    if isinstance(chip, I2cChip):
        _write_registers(world, chip, mode, state)
    if pulses and chip.enable_pin in lines:
        lines[chip.enable_pin].play(pulses)
    if levels is None:  # a further PWM pin is raised only if the chip needs it for light
        clock = world.context.clock
        for pin in pins:
            if pin in lines and pin != chip.enable_pin and chip.pins[pin].spec.pwm_hz:
                clock.run_until(clock.now_ns + _LIGHTS_WITHIN_NS)
                if not any(chip.state().current_ma):
                    lines[pin].drive(1)
    world.assume_running(chip)


def _changes(chip: I2cChip, register: int, byte: int) -> bool:
    file = chip.registers
    return file.values.get(register, byte) != byte and file.is_writable(register)


def _write_registers(world: World, chip: I2cChip, mode: str, state: Table) -> None:
    clock, bus = world.context.clock, world.bus(world.fittings[chip.name].bus)

    def write(pairs: Iterable[object]) -> None:
        for pair in pairs:
            if isinstance(pair, list | tuple) and len(pair) == 2:
                data = bytes(integer("a register or its value", each, 0, 0xFF) for each in pair)
                if not _changes(chip, *data):
                    continue
                with suppress(I2cError):  # it is held in reset, whatever its mode was said to be
                    bus.transfer([(chip.address, data)])

    if isinstance(state.get("registers"), list):
        clock.run_until(clock.now_ns + 2 * MS)
        write(state["registers"])
    if chip.start_writes(mode, chip.registers.values):
        clock.run_until(clock.now_ns + MS)  # for the enable pin's filter
        clock.run_until(max(chip.stores_from_ns, clock.now_ns))
        write(chip.start_writes(mode, chip.registers.values))
