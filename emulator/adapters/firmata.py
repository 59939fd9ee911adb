"""A board that runs StandardFirmata, with pin N on the bench's host line N."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from backlit.devices import US
from backlit.emulator.bench.arguments import waveform_ns
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.bench.ops import I2cError
from backlit.protocols import firmata as wire
from backlit.protocols.firmata import Mode

_NAME = "Backlit"
# An Uno has 14 digital pins and then 6 analog ones, of which the last two also carry I²C.
_LEAST_DIGITAL_PINS = 14
_ANALOG_PINS = 6
_DIGITAL_MODES = {Mode.INPUT: 1, Mode.OUTPUT: 1, Mode.PULL_UP: 1}
_FULL_DUTY = 255
_FULL_SCALE = 1023
_DEFAULT_SAMPLING_MS = 19
_MAX_QUERIES = 8
_MAX_READ_BYTES = 255


class _Query(NamedTuple):
    address: int
    register: int | None
    length: int
    restart: bool


class Firmata:
    """Each message is the method of its name. Call `sample` every `sampling_ms` while `reports`."""

    def __init__(
        self, bench: Bench, send: Callable[[bytes], None], pwm_hz: float, bus: int = 1
    ) -> None:
        self._ops, self._send, self._bus = local_ops(bench), send, bus
        self._period_ns = waveform_ns(pwm_hz, 0)[0]
        self._decoder = wire.Decoder()
        self._modes: dict[int, Mode] = {}  # of the pins that the client has used
        self._states: dict[int, int] = {}
        self._declared_ports: set[int] = set()
        self._ports: dict[int, int | None] = {}  # those that report, and what each last said
        self._channels: set[int] = set()
        self._queries: list[_Query] = []
        self._reset()

    @property
    def reports(self) -> bool:
        return bool(self._ports or self._channels or self._queries)

    def receive(self, data: bytes) -> Iterator[None]:
        """Carries out one message at each step."""
        for name, fields in self._decoder.feed(data):
            getattr(self, f"_{name}")(**fields)
            self._report_ports()
            yield

    def announce(self) -> None:
        """What a board says unasked when it boots."""
        self._query_version()
        self._query_firmware()

    def sample(self) -> None:
        self._report_ports()
        for channel in sorted(self._channels):
            self._report_channel(channel)
        for query in self._queries:
            self._read_i2c(query)

    def stop_reporting(self) -> None:
        self._ports.clear()
        self._channels.clear()
        self._queries.clear()

    def _reset(self) -> None:
        for pin in self._modes:
            self._ops.release(pin, False)
        self._modes.clear()
        self._states.clear()
        self._declared_ports.clear()
        self.stop_reporting()
        self.sampling_ms = _DEFAULT_SAMPLING_MS
        self._read_delay_us = 0
        self._lay_out()

    def _lay_out(self) -> None:
        """Clients take the analog pins to be the last, so they come after every wired line."""
        devices = map(self._ops.device_info, self._ops.device_names())
        wired = (line for device in devices for line in device["wiring"].values())
        used = [line + 1 for line in wired if isinstance(line, int) and line < wire.MAX_PINS]
        self._first_analog = max([_LEAST_DIGITAL_PINS, *used])
        self._pin_count = min(self._first_analog + _ANALOG_PINS, wire.MAX_PINS)

    # Queries.

    def _query_version(self) -> None:
        self._send(wire.version())

    def _query_firmware(self) -> None:
        self._send(wire.firmware(_NAME))

    def _query_instance(self) -> None:
        self.stop_reporting()  # it is a client's first word, and the next bytes must be the reply
        self._send(wire.instance(1))

    def _query_analog_map(self) -> None:
        self._lay_out()
        channels = range(self._pin_count - self._first_analog)
        self._send(wire.analog_map([*[wire.NO_CHANNEL] * self._first_analog, *channels]))

    def _query_capabilities(self) -> None:
        self._lay_out()
        pins = [_DIGITAL_MODES | {Mode.PWM: 8}] * self._first_analog
        for channel in range(self._pin_count - self._first_analog):
            i2c = {Mode.I2C: 1} if channel >= _ANALOG_PINS - 2 else {}
            pins.append(_DIGITAL_MODES | {Mode.ANALOG: 10} | i2c)
        self._send(wire.capabilities(pins))

    def _query_pin(self, pin: int) -> None:
        self._send(wire.pin_state(pin, self._mode(pin), self._states.get(pin, 0)))

    # Pins.

    def _mode(self, pin: int) -> Mode:
        return self._modes.get(pin, Mode.OUTPUT)

    def _set_mode(self, pin: int, mode: int) -> None:
        if mode not in list(Mode):
            self._send(wire.text("Unknown pin mode"))
            return
        was_high = self._mode(pin) in (Mode.OUTPUT, Mode.PULL_UP) and self._states.get(pin, 0)
        self._modes[pin], self._states[pin] = Mode(mode), int(mode == Mode.PULL_UP)
        self._report_analog(pin - self._first_analog, mode == Mode.ANALOG)
        if mode == Mode.OUTPUT:  # an AVR keeps one bit for the level and the pull-up alike
            self._declared_ports.add(pin // 8)
            self._write_pin(pin, bool(was_high))
        elif mode == Mode.PWM:
            self._write_pwm(pin, 0)
        else:
            self._ops.release(pin, mode == Mode.PULL_UP)

    def _write_pin(self, pin: int, level: bool) -> None:
        if self._mode(pin) == Mode.OUTPUT:
            self._modes[pin], self._states[pin] = Mode.OUTPUT, int(level)
            self._ops.drive(pin, int(level))

    def _write_port(self, port: int, levels: int) -> None:
        """A client that declares its outputs sends 0 for the other pins, meaning nothing."""
        with self._ops.hold():
            for pin in range(8 * port, 8 * port + 8):
                level = bool(levels >> pin % 8 & 1)
                if self._mode(pin) == Mode.INPUT and level:  # the old way to ask for a pull-up
                    self._states[pin] = 1
                    self._ops.release(pin, True)
                elif level or pin in self._modes or port not in self._declared_ports:
                    self._write_pin(pin, level)

    def _write_pwm(self, pin: int, value: int) -> None:
        if self._mode(pin) != Mode.PWM:
            return
        self._states[pin] = value = min(value, _FULL_DUTY)
        self._ops.pwm(pin, self._period_ns, round(self._period_ns * value / _FULL_DUTY))

    def _report_port(self, port: int, on: bool) -> None:
        self._ports.pop(port, None)
        if on and 8 * port < self._pin_count:
            self._ports[port] = None

    def _report_ports(self) -> None:
        for port, said in self._ports.items():
            pins = range(8 * port, 8 * port + 8)
            inputs = (pin for pin in pins if self._mode(pin) in (Mode.INPUT, Mode.PULL_UP))
            levels = sum(self._ops.read(pin) << pin % 8 for pin in inputs)
            if levels != said:
                self._ports[port] = levels
                self._send(wire.port_levels(port, levels))

    def _report_analog(self, channel: int, on: bool) -> None:
        self._channels.discard(channel)
        if on and 0 <= channel < self._pin_count - self._first_analog:
            self._channels.add(channel)
            self._report_channel(channel)

    def _report_channel(self, channel: int) -> None:
        level = self._ops.read(self._first_analog + channel)
        self._send(wire.analog_value(channel, level * _FULL_SCALE))

    def _set_sampling(self, interval_ms: int) -> None:
        self.sampling_ms = max(interval_ms, 1)

    # The bus.

    def _configure_i2c(self, words: Sequence[int]) -> None:
        if words and words[0]:
            self._read_delay_us = words[0]

    def _i2c(self, address: int, flags: Mapping[str, Any], words: Sequence[int]) -> None:
        action = flags["action"]
        if flags["ten_bit"]:
            self._send(wire.text("10-bit addressing not supported"))
        elif action == "write":
            with suppress(I2cError):  # Firmata has no reply to a write
                self._ops.transfer([(address, bytes(word & 0xFF for word in words))], self._bus)
        elif action == "stop_reading":
            self._queries = [query for query in self._queries if query.address != address]
        elif len(words) in (1, 2):
            register = words[0] if len(words) == 2 else None
            query = _Query(address, register, min(words[-1], _MAX_READ_BYTES), flags["restart"])
            if action == "read":
                self._read_i2c(query)
            elif len(self._queries) < _MAX_QUERIES:
                self._queries.append(query)
            else:
                self._send(wire.text("too many queries"))

    def _read_i2c(self, query: _Query) -> None:
        address, register = query.address, query.register
        pointer = [] if register is None else [(address, bytes([register & 0xFF]))]
        try:
            if pointer and not query.restart:
                self._ops.transfer([pointer.pop()], self._bus)
                self._ops.advance(self._read_delay_us * US)
            data = self._ops.transfer([*pointer, (address, query.length)], self._bus)[0]
        except I2cError:
            data = b""
            self._send(wire.text("I2C: Too few bytes received"))
        self._send(wire.i2c_reply(address, register or 0, data))
