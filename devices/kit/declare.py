"""What a chip declares about itself. Checks, `backlit chips` and the docs all read these."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from backlit.devices.kit.values import choose, integer, number, shown

Severity = Literal["error", "warning"]


@dataclass(frozen=True)
class Parameter:
    """A value that a bench sets: a word from `choices`, or a number from `low` to `high`.

    `alternatives` marks an assumption: other values that a real part could plausibly have.
    """

    name: str
    default: Any
    doc: str
    unit: str = ""
    low: float = 0
    high: float = math.inf
    whole: bool = False
    choices: tuple[str, ...] = ()
    alternatives: tuple[Any, ...] = ()

    def check(self, value: object) -> Any:
        if self.choices:
            return choose(self.name, value, self.choices)
        if self.whole:
            return integer(self.name, value, self.low, self.high)
        return number(self.name, value, self.low, self.high, self.unit)


@dataclass(frozen=True)
class ByteTable(Parameter):
    """A parameter that maps addresses, up to `high`, to a byte or to a list of bytes."""

    table: bool = True

    def check(self, value: object) -> dict[str, int]:
        if not isinstance(value, Mapping):
            example = '{ "0xA8" = 0x11 }'
            raise ValueError(f"{self.name} must be a table such as {example}, not {shown(value)}")
        checked: dict[str, int] = {}
        for key, given in value.items():
            first = integer(f"an address in {self.name}", key, 0, self.high)
            run = given if isinstance(given, list | tuple | bytes) else [given]
            for address, byte in enumerate(run, first):
                name = f"0x{integer(f'an address in {self.name}', address, 0, self.high):02X}"
                if name in checked:
                    raise ValueError(f"{self.name} gives the byte at {name} twice")
                checked[name] = integer(f"the byte at {name}", byte, 0, 0xFF)
        return checked


def check_all(
    what: str, declared: Mapping[str, Parameter], given: Mapping[str, object]
) -> dict[str, Any]:
    """The given values under their declared names, each checked."""
    if not isinstance(given, Mapping):
        raise ValueError(f"each {what} needs a name and a value, not {shown(given)}")
    checked = {}
    for key, value in given.items():
        name = choose(what, key, declared)
        if name in checked:
            raise ValueError(f"{name} is given twice")
        checked[name] = declared[name].check(value)
    return checked


@dataclass(frozen=True)
class Rule:
    """A limit that the host can break.

    `section` is where the datasheet states it, and `effect` is what the chip does about it. A
    `timing` rule is only a warning where its edges were stamped by a host's clock.
    """

    name: str
    severity: Severity
    doc: str
    section: str
    effect: str = ""
    unit: str = ""
    timing: bool = False


@dataclass(frozen=True)
class Assumption:
    """A choice made where the datasheet is silent or contradicts itself."""

    topic: str
    decision: str
    evidence: str = "none"
    sources: tuple[str, ...] = ()  # the addresses of the evidence


@dataclass(frozen=True)
class Fault:
    """Something that a test can inject. An argument with no default is optional or `required`."""

    name: str
    doc: str
    arguments: tuple[Parameter, ...] = ()
    required: tuple[str, ...] = ()

    def check(self, given: Mapping[str, object], *, complete: bool = True) -> dict[str, Any]:
        """The checked arguments; if `complete`, with the defaults filled in."""
        if isinstance(given, Mapping):
            given = {key: value for key, value in given.items() if value is not None}
        declared = {argument.name: argument for argument in self.arguments}
        checked = check_all(f"argument of {self.name}", declared, given)
        if not complete:
            return checked
        for name in self.required:
            if name not in checked:
                raise ValueError(f"{self.name} needs {name}: {declared[name].doc}")
        defaults = {each.name: each.default for each in self.arguments if each.default is not None}
        return defaults | checked


CHANCE = (
    Parameter("probability", None, "the chance that it strikes", high=1),
    Parameter("seed", None, "seeds that chance; the bench's seed if absent", whole=True),
)


@dataclass(frozen=True)
class PinSpec:
    """An input pin. With `pwm_hz`, its lowest and highest frequency, the pin measures duty.

    A low of `long_low_ns` calls the chip's `on_long_low`. Pulses under `glitch_ns` are not seen.
    `pull_down_ohm` is a resistor inside the chip. `low_v` and `high_v` are V_IL and V_IH. A high
    counts as 100 % duty only once it has lasted `full_after_ns`. Such a pin also waits for one of
    its longest periods after a steady level, before it takes the other level as steady.
    """

    name: str
    doc: str
    pwm_hz: tuple[float, float] | None = None
    long_low_ns: int | None = None
    glitch_ns: int = 0
    pull_down_ohm: float | None = None
    low_v: float | None = None
    high_v: float | None = None
    full_after_ns: int = 0


@dataclass(frozen=True)
class StartMode:
    """A mode that a capture may begin in, and how a host selects it just after enabling the chip.

    It writes the register `fields`, and then plays `pulses`, as `(level, µs)`, on the enable pin.
    """

    name: str
    fields: Mapping[str, int] = field(default_factory=dict)
    pulses: tuple[tuple[int, float], ...] = ()


class Figure(NamedTuple):
    """A datasheet figure with its columns. A missing column falls back on `typ`."""

    typ: float
    min: float | None = None
    max: float | None = None

    def at(self, corner: str) -> float:
        value: float | None = getattr(self, corner)
        return self.typ if value is None else value
