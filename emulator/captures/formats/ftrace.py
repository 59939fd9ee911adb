"""The text of Linux's ftrace, `trace-cmd report` and Android's atrace: I²C, SMBus and GPIO events.

The events' fields are those of `include/trace/events/{i2c,smbus,gpio}.h` in the kernel.
"""

import re
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from backlit.devices import US
from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import FLOATING, Change, Message, Overrides
from backlit.emulator.captures.formats.event_log import EventLog
from backlit.emulator.captures.source import CaptureError, Source

_BYTES = r"\[((?:[0-9a-f]{2}[- ]?)*)\]"
_TARGET = r"a=([0-9a-f]{1,4}) f=[0-9a-f]+"
_I2C = rf"(i2c-\d+) #(\d{{1,5}}) {_TARGET} l=\d+"
_SMBUS = rf"(i2c-\d+) {_TARGET} c=([0-9a-f]{{1,2}}) (\w+)"
_FIELDS = {
    "i2c_write": rf"{_I2C} {_BYTES}",
    "i2c_read": rf"{_I2C}()",
    "i2c_reply": rf"{_I2C} {_BYTES}",
    "i2c_result": r"(i2c-\d+) n=\d+ ret=(-?\d{1,9})",
    "smbus_write": rf"{_SMBUS} l=\d+ {_BYTES}",
    "smbus_read": rf"{_SMBUS}()",
    "smbus_reply": rf"{_SMBUS} l=\d+ {_BYTES}",
    "smbus_result": r"(i2c-\d+) a=.* res=(-?\d{1,9})",
    "gpio_value": r"(\d{1,9}) (set|get) (-?\d{1,9})",
    "gpio_direction": r"(\d{1,9}) (in|out) \((-?\d{1,9})\)",
}
_EVENT = re.compile(rf"(\S{{0,40}}):\s+({'|'.join(_FIELDS)}):\s+(.*)")
_NAMED = re.compile(r": +(?:i2c|smbus|gpio)_|:\t")
_TIME = re.compile(r"(\d{1,9})\.(\d{1,9})", re.ASCII)
_HEADING = re.compile(r"\W*tracer: \w+|cpus=\d+\s*$")
_ANY_EVENT = re.compile(r".{1,40}-\d+ .{0,40}\[\d+\].{1,30}\d\.\d+: +\w+:")
_LOST = re.compile(r"\[LOST \d* ?EVENTS\]|EVENTS DROPPED\]")
# The errors by which adapters report a NACK: ENXIO, ENOTCONN (Qualcomm) and EREMOTEIO.
_NACKS = (-6, -107, -121)
_CLOCK_SKEW_NS = 1000 * US  # how far the clocks of two processors may differ
_MOST_WAITING = 10_000
# An event is stamped just before the driver sets the line, and the write takes a varying time.
_GPIO_LATENCY_NS = 1 * US


@dataclass
class _Transfer:
    key: int
    time_ns: int
    smbus: bool
    messages: list[Message] = field(default_factory=list)


def _smbus_data(protocol: str, data: bytes) -> bytes:
    """The bytes on the wire. The kernel puts a block's length first, but I²C blocks send none."""
    return data[1:] if protocol.startswith("I2C_BLOCK") else data


class Ftrace(EventLog):
    format = "ftrace log"

    @staticmethod
    def recognises(source: Source) -> bool:
        return any(
            _HEADING.match(line) or _ANY_EVENT.match(line) or _event(line)
            for line in source.first_lines
        )

    def __init__(self, source: Source, overrides: Overrides) -> None:
        super().__init__(source, overrides)
        self._open: dict[str, _Transfer] = {}  # by adapter: those with no result yet
        self._queue: deque[Change | _Transfer] = deque()
        self._first: dict[int, tuple[int, int]] = {}  # each line's first time and level
        self._initial: dict[int, int] = {}
        self._lost = self._released = 0
        self.keep(self._read())
        if not self.channels:
            raise CaptureError(
                None, "the ftrace log has no I²C, SMBus or GPIO events; record them with "
                "'trace-cmd record -e i2c -e smbus -e gpio'",
            )  # fmt: skip
        self.log_slack_ns = self.tick_ns + _GPIO_LATENCY_NS
        if self._lost:
            self.remarks.append(f"the log says {self._lost} time(s) that events were lost")
        if self._released:
            self.remarks.append(
                "a GPIO that is an input is taken as low, unless the bench file has a pull_up on it"
            )

    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        for key in keys:
            if key in self._first:
                # A driver that sets a line low while it runs had it high.
                early = self._first[key][0] > self.start_ns and not self._first[key][1]
                yield self.start_ns, key, self._initial.get(key, int(early))
        yield from super().changes(keys)

    def _read(self) -> Iterator[Change]:
        time_ns, queue = 0, self._queue
        for number, line in enumerate(self.source.lines(), 1):
            if not (event := _event(line)):
                self._lost += bool(_LOST.search(line))
                continue
            stamp, name = _TIME.fullmatch(event[1]), event[2]
            fields = re.match(_FIELDS[name], " ".join(event[3].split()), re.ASCII | re.I)
            if not stamp:
                cause = f"the time {shown(event[1])} is not in seconds; set trace_clock to mono"
                raise CaptureError(number, cause)
            if not fields and not line.endswith("\n"):
                self.remarks.append(f"line {number} is cut short, and was left out")
                continue
            if not fields:
                raise CaptureError(
                    number, f"{shown(event[3])} is not what the kernel prints for {name}; save "
                    "the text of /sys/kernel/tracing/trace",
                )  # fmt: skip
            self.tick_ns = 10 ** (9 - len(stamp[2]))
            stamp_ns = int(stamp[1] + stamp[2]) * self.tick_ns
            if stamp_ns < time_ns - _CLOCK_SKEW_NS:
                cause = "check each log on its own, or set trace_clock to mono"
                raise CaptureError(number, f"the time goes backwards, to {event[1]}; {cause}")
            time_ns = max(time_ns, stamp_ns)
            if name.startswith("gpio"):
                self._gpio(time_ns, *fields.groups())
            elif name.endswith("result"):
                self._result(time_ns, name == "smbus_result", fields[1], int(fields[2]))
            else:
                (self._i2c if name[0] == "i" else self._smbus)(time_ns, name, *fields.groups())
            yield from self._complete(_MOST_WAITING)
        while queue:
            yield from self._complete(0)

    def _complete(self, most_waiting: int) -> Iterator[Change]:
        """The queue's changes, up to the first transfer whose result may still come."""
        queue = self._queue
        while queue:
            if not isinstance(first := queue[0], _Transfer):
                yield first
            elif len(queue) <= most_waiting and any(first is e for e in self._open.values()):
                return
            else:
                yield from ((first.time_ns, first.key, each) for each in first.messages)
                first.messages = []
            queue.popleft()

    def _gpio(self, time_ns: int, number: str, what: str, value: str) -> None:
        """A read is left out: it does not tell when the level came."""
        if what == "get" or (what != "set" and int(value)):
            return
        key = self.key_of(f"gpio{number}")
        if what == "set":
            self._first.setdefault(key, (time_ns, int(value)))
            self._queue.append((time_ns, key, int(bool(int(value)))))
        elif what == "in":
            self._first.setdefault(key, (time_ns, 1))
            self._queue.append((time_ns, key, FLOATING))
            self._released += 1
        elif key in self._first and time_ns - self._first[key][0] < 100 * US:
            self._initial[key] = FLOATING  # its first level came with making it an output

    def _begin(self, time_ns: int, adapter: str, *, smbus: bool) -> _Transfer:
        transfer = self._open[adapter] = _Transfer(self.key_of(adapter), time_ns, smbus)
        self._queue.append(transfer)
        return transfer

    def _i2c(
        self, time_ns: int, name: str, adapter: str, index: str, address: str, text: str
    ) -> None:
        transfer, data = self._open.get(adapter), bytes.fromhex(text.replace("-", ""))
        if name == "i2c_reply":
            if transfer and not transfer.smbus and int(index) < len(transfer.messages):
                transfer.messages[int(index)] = transfer.messages[int(index)].with_data(data)
            return
        if transfer and transfer.smbus:
            transfer.messages = []  # the adapter has no SMBus of its own, so I²C events follow
        if not transfer or transfer.smbus or not int(index) or len(transfer.messages) > 255:
            transfer = self._begin(time_ns, adapter, smbus=False)
        message = Message(time_ns, int(address, 16), name == "i2c_read")
        transfer.messages.append(message.with_data(data))

    def _smbus(
        self, time_ns: int, name: str, adapter: str, address: str, command: str, protocol: str,
        text: str,
    ) -> None:  # fmt: skip
        data = _smbus_data(protocol, bytes.fromhex(text.replace("-", "")))
        if name == "smbus_reply":
            transfer = self._open.get(adapter)
            if transfer and transfer.smbus and transfer.messages and transfer.messages[-1].reading:
                transfer.messages[-1] = transfer.messages[-1].with_data(data)
            return
        write, reads = Message(time_ns, int(address, 16), False), name == "smbus_read"
        messages = self._begin(time_ns, adapter, smbus=True).messages
        if not (reads and protocol in ("QUICK", "BYTE")):
            sent = b"" if protocol == "QUICK" else bytes([int(command, 16)]) + data
            messages.append(write.with_data(sent))
        if reads or protocol.endswith("PROC_CALL"):
            messages.append(write._replace(reading=True))

    def _result(self, time_ns: int, smbus: bool, adapter: str, result: int) -> None:
        """The transfer moves to this time, by which the chip had all of it."""
        transfer = self._open.get(adapter)
        if transfer is None or transfer.smbus != smbus:
            return
        del self._open[adapter]
        messages, transfer.messages = transfer.messages, []
        if result < 0 and messages:
            failure = "" if result in _NACKS else f"failed with error {result}"
            messages = [messages[0]._replace(acknowledged=0, failure=failure)]
        elif not smbus:
            del messages[result:]
        self._queue += [(time_ns, transfer.key, each) for each in messages]


def _event(line: str) -> re.Match[str] | None:
    if "_" not in line or line.lstrip().startswith("#") or not _NAMED.search(line):
        return None
    return _EVENT.search(line)
