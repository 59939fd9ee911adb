"""An I2CDriver on the bench's bus."""

from binascii import crc_hqx
from collections.abc import Callable, Iterator

from backlit.devices import Event
from backlit.devices.kit.clock import S
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.bench.ops import I2cError, I2cStep
from backlit.protocols import i2cdriver as wire

_DEFAULT_PULL_UPS = 0b100100  # 4.7 kΩ on both lines
_RESYNC = wire.FILLER * (wire.LONGEST_BURST + 1)
_INTERNAL_REGISTERS = 18


class I2cDriver:
    """Each command is the method of its name, and returns its reply if it has one."""

    _crc: int  # of every byte on the bus

    def __init__(self, bench: Bench, send: Callable[[bytes], None], bus: int = 1) -> None:
        self._ops, self._send, self._bus = local_ops(bench), send, bus
        self._decoder = wire.Decoder()
        self._fillers = b""  # those that ended the last bytes received
        self._stop_capturing: Callable[[], None] | None = None
        self._in_transfer = False
        self._failure: str | None = None  # of the transfer's latest message
        self._power_up()

    def receive(self, data: bytes) -> Iterator[None]:
        """Carries out one command at each step."""
        earlier, resync, later = (self._fillers + data).rpartition(_RESYNC)
        if resync:  # a client is finding its place, and wants no reply to what came before
            for name, fields in self._decoder.feed(
                earlier.rstrip(wire.FILLER)[len(self._fillers) :]
            ):
                getattr(self, f"_{name}")(**fields)
                yield
            self.restart()
            data = later
        self._fillers = later[len(later.rstrip(wire.FILLER)) :]
        for name, fields in self._decoder.feed(data):
            if reply := getattr(self, f"_{name}")(**fields):
                self._send(reply)
            yield

    def restart(self) -> None:
        """Forget what the last client left half done."""
        self._decoder, self._fillers = wire.Decoder(), b""
        self._leave_mode()
        self._stop()

    # The bus.

    def _start(self, address_byte: int) -> bytes:
        self._in_transfer, self._failure = True, None
        self._step("start", address_byte)
        return self._result()

    def _write(self, count: int, data: bytes) -> bytes:
        for byte in data:
            self._step("write", byte)
        return self._result()

    def _read(self, count: int) -> bytes:
        return bytes(self._step("read") for _ in range(count))

    def _stop(self) -> None:
        if self._in_transfer:
            self._in_transfer = False
            self._ops.i2c_step("stop", 0, True, self._bus)

    def _read_register(self, address: int, register: int, count: int) -> bytes:
        self._start(address << 1 & 0xFF)
        self._step("write", register)
        self._step("start", address << 1 & 0xFF | 1)
        data = self._read(count)
        self._stop()
        return data

    def _scan(self) -> bytes:
        results = []
        for address in wire.SCANNED:
            results.append(self._start(address << 1))
            self._stop()
        return b"".join(results)

    def _reset_bus(self) -> bytes:
        self._restore()
        self._stop()
        return wire.lines(sda=self._sda_is_free(), scl=True)

    def _speed_100k(self) -> None:
        self._ops.set_i2c_speed_hz(100_000, self._bus)

    def _speed_400k(self) -> None:
        self._ops.set_i2c_speed_hz(400_000, self._bus)

    def _step(self, step: I2cStep, byte: int = 0) -> int:
        """After a failure nobody is listening, so the rest of the message reads as an idle bus."""
        if self._in_transfer and not self._failure:
            try:
                got = self._ops.i2c_step(step, byte, True, self._bus)
            except I2cError as error:
                self._failure = error.failure
            except ValueError:  # the wrong direction, or another client has taken the bus
                self._failure = "arbitration-lost"
            else:
                self._crc = crc_hqx(bytes([got if step == "read" else byte]), self._crc)
                return got
        return 0xFF

    def _result(self) -> bytes:
        return wire.result(
            ack=self._in_transfer and not self._failure,
            timeout=self._failure in ("timeout", "sda-stuck"),
            arbitration_lost=self._failure == "arbitration-lost",
        )

    def _sda_is_free(self) -> bool:
        """A fault that picks its transfers leaves the line high between them."""
        faults = {bus["bus"]: bus["faults"] for bus in self._ops.info()["buses"]}
        return {"fault": "sda-stuck", "after": 0} not in faults.get(self._bus, ())

    # The adapter itself.

    def _power_up(self) -> None:
        self._booted_ns = self._ops.now_ns()
        self._pull_up_mask, self._crc, self._mode_letter = _DEFAULT_PULL_UPS, 0xFFFF, "I"

    def _reboot(self) -> None:
        self._stop()
        self._speed_100k()
        self._power_up()

    def _echo(self, byte: int) -> bytes:
        return bytes([byte])

    def _status(self) -> bytes:
        uptime_s = max(self._ops.now_ns() - self._booted_ns, 0) // S % 10**9
        return wire.bracketed(
            "i2cdriver1", "BACKLIT0", f"{uptime_s:09}", "5.000", "000", "25.0", self._mode_letter,
            int(self._sda_is_free()), 1, self._ops.i2c_speed_hz(self._bus) // 1000,
            f"{self._pull_up_mask:02x}", f"{self._crc:04x}",
        )  # fmt: skip

    def _introspect(self) -> bytes:
        return wire.bracketed("93", *["00"] * (_INTERNAL_REGISTERS - 1))

    def _pull_ups(self, mask: int) -> None:
        self._pull_up_mask = mask & 0x3F

    def _fade(self) -> bytes:
        return b"X"

    def _start_weighing(self, mask: int) -> None:
        self._stop()

    def _weigh(self) -> bytes:
        """Ready, and both lines at the supply: the bus has no resistors of its own."""
        return b"\x00\xff\xff"

    # Its other modes.

    def _bitbang(self) -> None:
        self._stop()
        self._mode_letter = "B"

    def _pins(self, report: bool, scl: bool, sda: bool) -> bytes | None:
        return wire.sampled_pins(sda=sda and self._sda_is_free(), scl=scl) if report else None

    def _restore(self) -> None:
        self._mode_letter = "I"

    def _monitor(self) -> None:
        self._stop()

    def _capture(self) -> None:
        self._stop()
        self._stop_capturing = self._ops.subscribe(self._on_event)

    def _leave_mode(self) -> None:
        if self._stop_capturing:
            self._stop_capturing()
        self._stop_capturing = None

    def _on_event(self, event: Event) -> None:
        if event.kind != "i2c" or event.data["bus"] != self._bus:
            return
        if event.data["failure"] == "sda-stuck":
            return
        messages = []
        for address, reading, data in event.data["messages"]:
            message = [(byte, True) for byte in (address << 1 | reading, *data)]
            if reading and data:  # the controller ends a read by not acknowledging
                message[-1] = (data[-1], False)
            messages.append(message)
        if event.data["failure"]:
            messages[-1][-1] = (messages[-1][-1][0], False)
        self._send(wire.captured(messages))
