"""Faults and parameter changes that wait for their time."""

from collections.abc import Mapping
from typing import Any

from backlit.devices.kit.clock import Timer
from backlit.devices.kit.values import choose, format_time, parse_time_ns, shown, suspect_typos
from backlit.emulator.bench.world import World

_KEYS = ("at", "until", "device", "fault", "set")


class Scheduled:
    """One `[[faults]]` entry. Making it checks the entry whole; `arm` starts the wait."""

    def __init__(self, world: World, entry: Mapping[str, Any]) -> None:
        if not isinstance(entry, Mapping):
            raise ValueError(f"a scheduled fault must be a table, not {shown(entry)}")
        given = {str(key).strip().lower(): value for key, value in entry.items()}
        arguments = {key: value for key, value in given.items() if key not in _KEYS}
        suspect_typos(arguments, [key for key in _KEYS if key not in given and key != "set"])
        for key in ("at", "device"):
            if key not in given:
                raise ValueError(f"a scheduled fault needs {key!r}; it has {', '.join(given)}")
        if ("fault" in given) == ("set" in given):
            raise ValueError(
                f"a scheduled fault needs either 'fault' or 'set'; it has {', '.join(given)}"
            )
        self._world = world
        self.at_ns = parse_time_ns(given["at"], "at")
        self._until_ns = parse_time_ns(given["until"], "until") if "until" in given else None
        if self._until_ns is not None and self._until_ns <= self.at_ns:
            raise ValueError(f"until must be later than at, which is {format_time(self.at_ns)}")
        self.fault: str | None = None
        if "set" in given:
            for key in arguments:
                choose("key", key, _KEYS)
            chip = world.chip(given["device"])
            self.device, self._values = chip.name, chip.check_params(given["set"])
        else:
            self.device, self.fault, self._values = world.check_fault(
                given["device"], given["fault"], arguments
            )
        self.entry = given | {"device": self.device}
        self._serial_number = self._present_serial_number()
        self._before: dict[str, Any] = {}

    def arm(self) -> None:
        self._world.waiting[self] = None
        clock = self._world.context.clock
        Timer(clock, self._begin).set(max(self.at_ns, clock.now_ns))
        if self._until_ns is not None:
            Timer(clock, self._end).set(max(self._until_ns, clock.now_ns))
        clock.run_until(clock.now_ns)

    def _present_serial_number(self) -> int | None:
        fitting = self._world.fittings.get(self.device)
        return fitting.serial_number if fitting else None

    @property
    def was_removed(self) -> bool:
        return self._present_serial_number() != self._serial_number

    def _begin(self) -> None:
        del self._world.waiting[self]
        if self.was_removed:
            return
        if self.fault:
            self._world.inject(self.device, self.fault, self._values)
        else:
            chip = self._world.chips[self.device]
            self._before = {key: chip.params[key] for key in self._values}
            chip.set(self._values)
        if self._until_ns is not None:
            self._world.running.append(self)
            return
        for other in self._overlapping(self._world.running):  # a lasting `set` outlives them
            other._before = {k: v for k, v in other._before.items() if k not in self._before}

    def _end(self) -> None:
        """Undo the entry, but for what another that is still running holds in force."""
        running = self._world.running
        if self not in running:
            return
        later = running[running.index(self) + 1 :]
        running.remove(self)
        if self.was_removed:
            return
        if self.fault:
            if all(other._values != self._values for other in self._overlapping(running)):
                self._world.clear(self.device, self.fault, self._values)
        else:
            for other in self._overlapping(later):
                for key in self._before.keys() & other._before.keys():
                    other._before[key] = self._before.pop(key)
            if self._before:
                self._world.chips[self.device].set(self._before)

    def _overlapping(self, entries: list["Scheduled"]) -> list["Scheduled"]:
        ours = self._serial_number, self.device, self.fault
        return [e for e in entries if (e._serial_number, e.device, e.fault) == ours]
