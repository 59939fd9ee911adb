"""The bench's operations: they check their arguments, keep the clock, and work on the world."""

import copy
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from backlit.devices import MS, Event, I2cChip, State, Violation, chip_class
from backlit.devices.kit.clock import S
from backlit.devices.kit.context import Context
from backlit.devices.kit.records import EventStream
from backlit.devices.kit.values import LONGEST_TIME_NS, choose, integer, shown
from backlit.emulator.bench.arguments import as_level, as_message
from backlit.emulator.bench.ops import (
    MAX_MESSAGES,
    MAX_PULSES,
    I2cStep,
    Message,
    WireId,
)
from backlit.emulator.bench.schedule import Scheduled
from backlit.emulator.bench.wiring import Line
from backlit.emulator.bench.world import World, check_name


@dataclass(frozen=True)
class Snapshot:
    """A mark to give to `restore`. It lives in memory only."""

    time_ns: int
    _world: World

    def __reduce__(self) -> str:
        raise TypeError("a snapshot lives in memory only; store the bench file instead")


def _copy(world: World, stream: EventStream) -> World:
    return copy.deepcopy(world, {id(world.context.events): stream})


class Board:
    """Implements `Ops`.

    On the wall clock, pulse trains and transfers run ahead of the host, which then catches up.
    With `blocks` the call waits for that. A daemon turns it off and waits for `lead_ns` itself.
    """

    def __init__(self, name: str, clock: str, seed: int = 0, resolution_ns: int = 0) -> None:
        self.name = check_name("the bench's name", name)
        self.clock_kind = choose("clock", clock, ("virtual", "wall"))
        self.blocks = True
        # Parameters for devices added later, by chip; under None, for every chip.
        self.presets: dict[str | None, dict[str, Any]] = {}
        self.stream = EventStream()
        context = Context(integer("seed", seed), integer("resolution", resolution_ns), self.stream)
        self._follows = self.clock_kind == "wall"
        self._syncs = 0
        self._adopt(World(context))

    def _adopt(self, world: World) -> None:
        self.world = world
        self._clock = world.context.clock
        self._epoch_ns = time.monotonic_ns() - self._clock.now_ns

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """Inside this a wall clock stands still, and it goes on from there."""
        follows, self._follows = self._follows, False
        try:
            yield
        finally:
            self._follows = follows
            self._adopt(self.world)

    # Time.

    def sync(self) -> None:
        """On the wall clock, bring the bench up to the host's time."""
        if not self._follows:
            return
        self._syncs += 1
        host_ns = time.monotonic_ns() - self._epoch_ns
        if host_ns > self._clock.now_ns:
            self._clock.following_host = True
            try:
                self._clock.run_until(host_ns)
            finally:
                self._clock.following_host = False

    def lead_ns(self) -> int:
        """How far a wall-clock bench is ahead of the host."""
        if self.clock_kind != "wall":
            return 0
        return max(self._clock.now_ns - (time.monotonic_ns() - self._epoch_ns), 0)

    @contextmanager
    def exact(self) -> Iterator[None]:
        """Inside this, a wall clock behaves as the virtual one, so durations are exact."""
        self.sync()
        follows, self._follows = self._follows, False
        try:
            yield
        finally:
            self._follows = follows
        self._pace()

    def _pace(self) -> None:
        if self._follows and self.blocks and (lead_ns := self.lead_ns()) > MS:
            time.sleep(lead_ns / S)

    def now_ns(self) -> int:
        if self._follows:
            self.sync()
        return self._clock.now_ns

    def advance(self, length_ns: int) -> None:
        if type(length_ns) is not int or not 0 <= length_ns <= S:
            length_ns = self.check_length(length_ns)
        if self._follows and self.blocks:
            end_ns = self.now_ns() + length_ns
            while (left_ns := end_ns - self.now_ns()) > 0:
                time.sleep(min(left_ns + self.lead_ns(), S) / S)
            return
        if self._follows:
            self.sync()
        self._clock.run_until(self._clock.now_ns + length_ns)

    def check_length(self, length_ns: object) -> int:
        """A time that the clock can move by, without overflow and without hours of work."""
        length_ns = integer("a time in ns", length_ns, 0, LONGEST_TIME_NS - self._clock.now_ns)
        if length_ns > S:
            self.world.refuse_endless_work(length_ns)
        return length_ns

    def settle(self) -> None:
        with self.exact():
            self.world.settle()

    # Devices.

    def info(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "clock": self.clock_kind,
            "time_ns": self.now_ns(),
            "next_deadline_ns": self._clock.next_deadline_ns,
            "devices": list(self.world.chips),
            "i2c_faults": self.world.bus.faults.listing(),
            "violations_dropped": self.world.context.log.dropped,
        }

    def add(self, chip: str, name: str | None, settings: Mapping[str, Any]) -> str:
        self.sync()
        if self.presets:
            of_chip = self.presets.get(chip_class(chip).chip, {})
            settings = {**self.presets.get(None, {}), **of_chip, **settings}
        return self.world.add(chip, name, settings)

    def remove(self, device: str) -> None:
        self.sync()
        self.world.remove(device)

    def device_info(self, device: str) -> dict[str, Any]:
        self.sync()
        chip = self.world.chip(device)
        registers = chip.registers.values if isinstance(chip, I2cChip) else {}
        return {
            "name": chip.name,
            "chip": chip.chip,
            "params": dict(chip.params),
            "wiring": dict(self.world.wiring[chip.name]),
            "pull_up": list(self.world.pull_ups[chip.name]),
            "pins": {
                name: pin.signal if isinstance(pin.signal, int) else pin.signal._asdict()
                for name, pin in chip.pins.items()
            },
            "injected": chip.injected.listing(),
            "registers": [list(pair) for pair in registers.items()],
        }

    def state(self, device: str) -> State:
        self.sync()
        return self.world.chip(device).state()

    def set(self, device: str, params: Mapping[str, Any]) -> None:
        self.sync()
        self.world.chip(device).set(params)

    def inject(self, device: str, fault: str, arguments: Mapping[str, Any]) -> None:
        self.sync()
        self.world.inject(*self.world.check_fault(device, fault, arguments))

    def clear(self, device: str, fault: str | None, arguments: Mapping[str, Any]) -> None:
        self.sync()
        if fault is not None:
            self.world.clear(*self.world.check_fault(device, fault, arguments, complete=False))
        elif arguments:
            raise ValueError("name the fault to clear, or give no arguments to clear them all")
        else:
            self.world.clear(self.world.target(device), None, {})

    def schedule(self, entry: Mapping[str, Any]) -> None:
        self.sync()
        Scheduled(self.world, entry).arm()

    def waive(self, rule: str, device: str | None) -> None:
        self.world.waive(rule, device)

    def violations(self) -> list[Violation]:
        self.sync()
        entries = self.world.context.log.entries
        for name in {each.device for each in entries if each.pin} & self.world.chips.keys():
            self.world.chips[name].wake_pins()  # brings the counts up to date
        return [replace(each) for each in entries]

    def events(self, cursor: int) -> tuple[list[Event], int, int]:
        self.sync()
        cursor = integer("cursor", cursor, -LONGEST_TIME_NS)
        total = self.stream.total
        events, lost = self.stream.since(cursor if cursor >= 0 else max(total + cursor, 0))
        return events, total, lost

    # Wires.

    def _line(self, wire: WireId) -> Line:
        try:
            return self.world.lines[wire]
        except (KeyError, TypeError):
            return self.world.line(wire)

    def _driven(self, wire: WireId) -> Line:
        """The line, with the clock ready for an edge on it."""
        line = self._line(wire)
        if line.tied:
            chip, pin, _ = line.taps[0]
            raise ValueError(f"{pin.name} of {chip.name} is wired {line.tied}, not to a host line")
        if self._follows:
            self.sync()
        if line.stamp != self._syncs:
            line.stamp = self._syncs
            for _, pin, _ in line.taps:
                pin.stamped_ns = self._clock.now_ns
        return line

    def drive(self, wire: WireId, level: int) -> None:
        level = as_level(level)
        self._driven(wire).drive(level)

    def release(self, wire: WireId, pull_up: bool) -> None:
        self._driven(wire).drive(None, bool(pull_up))

    def read(self, wire: WireId) -> int:
        self.sync()
        return self._line(wire).read()

    def pwm(self, wire: WireId, period_ns: int, high_ns: int) -> None:
        period_ns = integer("the period in ns", period_ns, 1, 3600 * S)
        high_ns = integer("the high time in ns", high_ns, 0, period_ns)
        line = self._driven(wire)
        line.pwm(period_ns, high_ns)
        self.world.watch(line)

    def play(self, wire: WireId, pulses_ns: Sequence[tuple[int | None, int]]) -> None:
        if len(pulses_ns) > MAX_PULSES:
            raise ValueError(f"a pulse train holds at most {MAX_PULSES} pulses")
        checked = {
            (level, ns): (None if level is None else as_level(level), integer("a pulse in ns", ns))
            for level, ns in set(pulses_ns)
        }
        pulses_ns = [checked[pulse] for pulse in pulses_ns]
        self.check_length(sum(length_ns for _, length_ns in pulses_ns))
        self._driven(wire).play(pulses_ns)
        self._pace()

    # The bus.

    def i2c_speed_hz(self) -> int:
        return self.world.bus.speed_hz

    def set_i2c_speed_hz(self, speed_hz: int) -> None:
        self.world.bus.set_speed(integer("speed_hz", speed_hz, 1, 100_000_000))

    def transfer(self, messages: Sequence[Message]) -> list[bytes]:
        if not 0 < len(messages) <= MAX_MESSAGES:
            raise ValueError(f"an I²C transfer holds 1 to {MAX_MESSAGES} messages")
        messages = [as_message(each) for each in messages]
        self.sync()
        try:
            return self.world.bus.transfer(messages)
        finally:
            self._pace()

    def write_read(self, address: int, data: bytes, count: int) -> bytes:
        bus = self.world.bus
        if not (count == 1 == len(data) and type(address) is int and address in bus.chips):
            return self.transfer(((address, data), (address, count)))[0]
        if self._follows:
            self._pace()
            self.sync()
        return bus.read_register(address, data)

    def i2c_step(self, step: I2cStep, byte: int, timed: bool) -> int:
        action = choose("I²C step", step, ("start", "write", "read", "stop"))
        byte, bus = integer("a byte", byte, 0, 0xFF), self.world.bus
        self.sync()
        if action == "read":
            return bus.read(timed)
        if action == "start":
            return bus.start(byte >> 1, bool(byte & 1), timed)
        if action == "write":
            bus.write(byte, timed)
        else:
            bus.stop()
        return 0

    # Snapshots.

    def snapshot(self) -> object:
        return Snapshot(self.now_ns(), _copy(self.world, EventStream()))

    def restore(self, mark: object) -> None:
        if not isinstance(mark, Snapshot):
            raise ValueError(f"restore takes what snapshot() returned, not {shown(mark)}")
        self._adopt(_copy(mark._world, self.stream))
        self.stream.emit(mark.time_ns, "restored", "", {"devices": list(self.world.chips)})
        for chip in self.world.chips.values():
            chip.announce()
