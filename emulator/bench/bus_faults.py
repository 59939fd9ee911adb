"""Faults on the I²C bus: what each takes, and which transfers it strikes."""

from collections.abc import Callable, Mapping
from typing import Any

from backlit.devices import Parameter
from backlit.devices.kit.context import Context
from backlit.devices.kit.declare import CHANCE, Fault
from backlit.devices.kit.faults import LONGEST_US
from backlit.devices.kit.values import choose

_MAX_ARMED = 1000
_WHEN = (
    Parameter("address", None, "only transfers to this address", high=0x7F, whole=True),
    Parameter("after", 0, "transfers to let pass first", whole=True),
    Parameter("count", None, "transfers to strike; until cleared if absent", whole=True),
    *CHANCE,
)


def _fault(name: str, doc: str, *arguments: Parameter) -> tuple[str, Fault]:
    return name, Fault(name, doc, (*_WHEN, *arguments))


def _us(default: int, doc: str) -> Parameter:
    return Parameter("us", default, doc, "µs", high=LONGEST_US)


def _byte(doc: str) -> Parameter:
    return Parameter("byte", None, f"which data byte of the transfer, from 0; {doc}", whole=True)


BUS_FAULTS = dict([
    _fault("nack", "The address is not acknowledged: ENXIO"),
    _fault("nack-data", "A written byte is not acknowledged: EIO", _byte("the first if absent")),
    _fault("timeout", "The transfer never ends: ETIMEDOUT", _us(35_000, "until the host gives up")),
    _fault("arbitration-lost", "Another controller wins the bus: EAGAIN"),
    _fault("sda-stuck", "SDA is held low, so no START is possible: EBUSY"),
    _fault(
        "clock-stretch", "The chip holds SCL low after its address; past 1 s, ETIMEDOUT",
        _us(1000, "its length"),
    ),
    _fault(
        "bit-flip", "One bit is inverted, with no error",
        _byte("if absent, the first after the register pointer"),
        Parameter("bit", 0, "which bit", high=7, whole=True),
    ),
    _fault("drop-write", "Bytes after the register pointer are acknowledged and not stored"),
])  # fmt: skip


def check(
    name: str, arguments: Mapping[str, Any], *, complete: bool = True
) -> tuple[str, dict[str, Any]]:
    name = choose("bus fault", name, BUS_FAULTS)
    return name, BUS_FAULTS[name].check(arguments, complete=complete)


class Armed:
    """One injected fault. Only a transfer that it could harm uses up its count."""

    def __init__(self, name: str, arguments: dict[str, Any], context: Context) -> None:
        self.name = name
        self.key = repr((name, sorted(arguments.items())))
        self.arguments = arguments
        self.to_pass: int = arguments["after"]
        self.to_strike: int | None = arguments.get("count")
        self._dice = context.dice(arguments.get("seed"))

    def aims_at(self, address: int) -> bool:
        if self.arguments.get("address", address) != address or self.to_strike == 0:
            return False
        if self.to_pass:
            self.to_pass -= 1
            return False
        return bool(self._dice.random() < self.arguments.get("probability", 1))


class BusFaults:
    def __init__(self, bus_name: str, context: Context) -> None:
        self._bus_name, self._context = bus_name, context
        self.never_struck: dict[str, dict[str, Any]] = {}  # cleared faults too
        self.on_change: Callable[[], None] | None = None
        self.armed: list[Armed] = []

    def listing(self) -> list[dict[str, Any]]:
        return [{"fault": each.name, **each.arguments} for each in self.armed]

    def inject(self, name: str, arguments: dict[str, Any]) -> None:
        others = [each for each in self.armed if (each.name, each.arguments) != (name, arguments)]
        if len(others) >= _MAX_ARMED:
            raise ValueError(f"the bus takes at most {_MAX_ARMED} faults at once")
        fault = Armed(name, arguments, self._context)
        self.armed = [*others, fault]
        self.never_struck[fault.key] = {"fault": name, **arguments}
        if len(self.never_struck) > _MAX_ARMED:
            del self.never_struck[next(iter(self.never_struck))]
        self._emit(fault, active=True)

    def clear(self, name: str | None, arguments: Mapping[str, Any]) -> None:
        for fault in list(self.armed):
            if name in (None, fault.name) and arguments.items() <= fault.arguments.items():
                self._disarm(fault)

    def aimed_at(self, address: int) -> dict[str, Armed]:
        """The faults that will strike a transfer that begins now, if they can."""
        return {each.name: each for each in self.armed if each.aims_at(address)}

    def holding_sda(self) -> Armed | None:
        """An `sda-stuck` with no conditions, which holds a bit-banged SDA low."""
        for fault in self.armed:
            if fault.name == "sda-stuck" and fault.arguments == {"after": 0}:
                return fault
        return None

    def struck(self, fault: Armed) -> None:
        self.never_struck.pop(fault.key, None)
        if fault.to_strike:
            fault.to_strike -= 1
            if not fault.to_strike and fault in self.armed:
                self._disarm(fault)

    def _disarm(self, fault: Armed) -> None:
        self.armed.remove(fault)
        self._emit(fault, active=False)

    def _emit(self, fault: Armed, *, active: bool) -> None:
        data = {"fault": fault.name, "active": active, "arguments": fault.arguments}
        self._context.events.emit(self._context.clock.now_ns, "fault", self._bus_name, data)
        if self.on_change:
            self.on_change()
