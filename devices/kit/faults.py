"""The faults injected on one chip: on its LED load, and on its pins."""

from collections.abc import Mapping
from random import Random
from typing import Any

from backlit.devices.kit.circuit import Load
from backlit.devices.kit.clock import US
from backlit.devices.kit.declare import CHANCE, Fault, Parameter
from backlit.devices.kit.part import Part
from backlit.devices.kit.values import choose, fold

LONGEST_US = 3_600_000_000


def declare_faults(channels: int, pins: tuple[str, ...]) -> dict[str, Fault]:
    string = Parameter("string", 1, "counted from 1", low=1, high=channels, whole=True)
    leds = Parameter("leds", 1, "how many of its LEDs", low=1, high=100, whole=True)
    faults = [
        Fault("led-open", "A string is cut", (string, *CHANCE)),
        Fault("led-short", "LEDs of a string are shorted", (string, leds, *CHANCE)),
        Fault("output-short", "The output is shorted to ground", CHANCE),
        Fault("overcurrent", "An overload holds the converter at its current limit", CHANCE),
    ]
    if pins:
        only = pins[0] if len(pins) == 1 else None
        pin = Parameter("pin", only, f"one of {', '.join(pins)}", choices=pins)
        needs_pin = () if only else ("pin",)
        level = Parameter("level", 0, "0 or 1", high=1, whole=True)
        after = Parameter("after", 0, "edges to let pass first", whole=True)
        glitch_us = Parameter("us", 1, "its length", "µs", high=LONGEST_US)
        stretch_us = Parameter("us", 1000, "its length", "µs", high=LONGEST_US)
        faults += [
            Fault("pin-stuck", "A pin stays at one level", (pin, level, *CHANCE), needs_pin),
            Fault("pin-glitch", "A pin flips once, now", (pin, glitch_us, *CHANCE), needs_pin),
            Fault(
                "pin-stretch",
                "The host is delayed once, as by an interrupt, right after its edge number "
                "`after`. With `after=0` that is before its next edge. With `probability`, it may "
                "happen after any later edge",
                (pin, after, stretch_us, *CHANCE),
                needs_pin,
            ),
        ]
    return {fault.name: fault for fault in faults}


class Stretch:
    """A `pin-stretch` that is waiting for its edge."""

    def __init__(self, arguments: Mapping[str, Any], random: Random) -> None:
        self.edges_left: int = arguments["after"]
        self.length_ns: int = round(arguments["us"] * US)
        self.probability: float | None = arguments.get("probability")
        self.random = random


class Injected:
    def __init__(self, chip: Part, channels: int, declared: Mapping[str, Fault]) -> None:
        self._chip, self._channels, self._declared = chip, channels, declared
        self._active: dict[tuple[str, object], dict[str, Any]] = {}
        self.stretches: dict[str, Stretch] = {}
        self.had_pin_fault = False
        self._waiting: dict[tuple[str, object], dict[str, Any]] = {}  # they have had no effect yet

    def listing(self) -> list[dict[str, Any]]:
        return [{"fault": name, **arguments} for (name, _), arguments in self._active.items()]

    def never_struck(self) -> list[dict[str, Any]]:
        """The faults, cleared or not, that have had no chance to do anything."""
        return [{"fault": name, **arguments} for (name, _), arguments in self._waiting.items()]

    def meet_current(self) -> None:
        """The chip is asking for current, so each fault on its load has struck."""
        if self._waiting:
            for key in self._active:
                if key[0] != "pin-stretch":
                    self._waiting.pop(key, None)

    @property
    def changes_load(self) -> bool:
        return any(not name.startswith("pin-") for name, _ in self._active)

    def check(
        self, name: str, arguments: Mapping[str, object], *, complete: bool = True
    ) -> tuple[str, dict[str, Any]]:
        if isinstance(name, str) and fold(name) == "over-current":  # its name in the state
            name = "overcurrent"
        name = choose(f"{self._chip.chip} fault", name, self._declared)
        checked = self._declared[name].check(arguments, complete=complete)
        leds = self._chip.params["leds_per_string"]
        if complete and checked.get("leds", 0) > leds:
            raise ValueError(f"leds must be from 1 to {leds}, the length of a string")
        return name, checked

    def inject(self, name: str, arguments: dict[str, Any]) -> None:
        """Apply a fault that `check` has passed."""
        chip = self._chip
        random = chip.context.dice(arguments.get("seed"))
        key = name, arguments.get("string") or arguments.get("pin")
        self._waiting[key] = arguments
        if name == "pin-stretch":
            self.stretches[arguments["pin"]] = Stretch(arguments, random)
        elif random.random() >= arguments.get("probability", 1):
            return
        chip.emit("fault", fault=name, active=True, arguments=arguments)
        if name in ("pin-glitch", "pin-stuck"):
            del self._waiting[key]
            self.had_pin_fault = True
        if name == "pin-glitch":
            chip.pins[arguments["pin"]].glitch(round(arguments["us"] * US))
            return
        self._active[key] = arguments
        if name == "pin-stuck":
            chip.pins[arguments["pin"]].stick(arguments["level"])

    def clear(self, name: str | None, arguments: Mapping[str, Any]) -> None:
        """Clear the faults called `name`, or all, on the string or pin that `arguments` names."""
        chip = self._chip
        only = arguments.get("string") or arguments.get("pin")
        for pin in chip.pins.values():
            if name in (None, "pin-glitch") and only in (None, pin.name):
                pin.end_glitch()
        for fault, where in list(self._active):
            if name in (None, fault) and only in (None, where):
                cleared = self._active.pop((fault, where))
                chip.emit("fault", fault=fault, active=False, arguments=cleared)
                if fault == "pin-stuck":
                    chip.pins[cleared["pin"]].stick(None)
                elif fault == "pin-stretch":
                    del self.stretches[cleared["pin"]]

    def hold_up_ns(self, pin: str, *, edge_passed: bool) -> int:
        """How long the host is held up, just before or just after it gives `pin` an edge."""
        stretch = self.stretches.get(pin)
        if stretch is None:
            return 0
        if edge_passed:
            stretch.edges_left -= 1
        if stretch.edges_left > 0:
            return 0
        if stretch.probability is None:
            self.clear("pin-stretch", {"pin": pin})
        elif not edge_passed or stretch.random.random() >= stretch.probability:
            return 0
        self._waiting.pop(("pin-stretch", pin), None)
        return stretch.length_ns

    def load(self) -> Load:
        params, active = self._chip.params, self._active
        strings_v: list[float | None] = []
        for string in range(1, self._channels + 1):
            shorted = active.get(("led-short", string), {}).get("leds", 0)
            leds = max(params["leds_per_string"] - shorted, 0)
            is_open = string > params["strings"] or ("led-open", string) in active
            strings_v.append(None if is_open else round(leds * params["vf_v"], 9))
        return Load(
            tuple(strings_v), ("output-short", None) in active, ("overcurrent", None) in active
        )
