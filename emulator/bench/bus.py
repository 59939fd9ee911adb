"""An I²C bus: transfers take their time on the wire, and fail as they do under Linux."""

from collections.abc import Callable, Sequence

from backlit.devices import US, I2cChip
from backlit.devices.kit.clock import S
from backlit.devices.kit.context import Context
from backlit.emulator.bench.bus_faults import Armed, BusFaults
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES, MAX_MESSAGES, I2cError, Message, bus_name

_ADAPTER_TIMEOUT_NS = 1 * S


class _Transfer:
    """What has passed between a START and its STOP."""

    def __init__(self, device: str, start_ns: int, speed_hz: int, aimed: dict[str, Armed]) -> None:
        self.start_ns, self.speed_hz = start_ns, speed_hz
        self.aimed = aimed
        self.struck: list[str] = []
        self.messages: list[tuple[int, bool, bytearray]] = []
        self.device = device
        self.chip: I2cChip | None = None  # that acknowledged the last address
        self.data_bytes = 0
        self.failure: str | None = None
        self.stretch_ns = 0


class Bus:
    def __init__(self, number: int, context: Context, speed_hz: int) -> None:
        self.number, self.name, self.context = number, bus_name(number), context
        self.chips: dict[int, I2cChip] = {}
        self.faults = BusFaults(self.name, context)
        self.on_chips: Callable[[], None] | None = None
        # What the hints need, by address: whether it was sent, when it was last acknowledged, and
        # when and why it was last not, through no injected fault.
        self.addressed: set[int] = set()
        self.written: set[int] = set()  # it got more than a register pointer
        self.answered_ns: dict[int, int] = {}
        self.unanswered: dict[int, tuple[int, str | None]] = {}
        self._clock = context.clock
        self._open: _Transfer | None = None
        self.stretch_ns = 0  # how long SCL is held low after the last address
        self.set_speed(speed_hz)

    def attach(self, chip: I2cChip) -> None:
        self.chips[chip.address] = chip
        self._chips_changed(chip.address)

    def detach(self, chip: I2cChip) -> None:
        del self.chips[chip.address]
        self._chips_changed(chip.address)

    def _chips_changed(self, address: int) -> None:
        self.stop()
        self.forget(address)
        if self.on_chips:
            self.on_chips()

    def forget(self, address: int) -> None:
        self.addressed.discard(address)
        self.written.discard(address)
        self.answered_ns.pop(address, None)
        self.unanswered.pop(address, None)

    def set_speed(self, speed_hz: int) -> None:
        self.speed_hz = speed_hz
        self._byte_ns = round(9 * S / speed_hz)

    def transfer(self, messages: Sequence[Message]) -> list[bytes]:
        if self._open:
            self.stop()
        if self.faults.armed:
            return self._transfer_by_steps(messages)
        clock, byte_ns, speed_hz = self._clock, self._byte_ns, self.speed_hz
        run_until = clock.run_until
        start_ns = time_ns = clock.now_ns
        device, failure = self.name, None
        done: list[tuple[int, bool, bytes]] = []
        results = []
        for address, payload in messages:
            self.addressed.add(address)
            if chip := self.chips.get(address):
                device = chip.name
            run_until(time_ns := time_ns + byte_ns)
            data = b""
            if not self._acknowledges(chip, address, speed_hz) or chip is None:
                failure = "nack"
            elif isinstance(payload, int):
                while len(data) < payload:
                    run_until(time_ns := time_ns + byte_ns)
                    data += chip.i2c_read().to_bytes()
                results.append(data)
            else:
                data = payload
                if len(payload) > 1:
                    self.written.add(address)
                for sent, byte in enumerate(payload, 1):
                    run_until(time_ns := time_ns + byte_ns)
                    if not chip.i2c_write(byte):
                        data, failure = payload[:sent], "nack-data"
                        break
            done.append((address, isinstance(payload, int), data))
            if failure:
                break
        self._emit(device, start_ns, speed_hz, tuple(done), failure)
        if failure:
            raise I2cError(failure, address)
        return results

    def _transfer_by_steps(self, messages: Sequence[Message]) -> list[bytes]:
        """Faults act on single bytes, so with one in place a transfer goes step by step."""
        results = []
        try:
            for address, payload in messages:
                self.start(address, isinstance(payload, int))
                if isinstance(payload, int):
                    results.append(bytes([self.read() for _ in range(payload)]))
                else:
                    for byte in payload:
                        self.write(byte)
        finally:
            self.stop()
        return results

    def start(
        self, address: int, reading: bool, timed: bool = True,
        measured: tuple[int, int] | None = None,
    ) -> int:  # fmt: skip
        """A START, repeated or not, and the address byte. Returns the ns that the caller owes.

        `measured` is the start time and the speed of a message that is bit-banged.
        """
        start_ns, speed_hz = measured or (self._clock.now_ns, self.speed_hz)
        if self._open and (self._open.failure or len(self._open.messages) >= MAX_MESSAGES):
            self.stop()
        transfer = self._open
        if transfer is None:
            aimed = self.faults.aimed_at(address) if self.faults.armed else {}
            transfer = self._open = _Transfer(self.name, start_ns, speed_hz, aimed)
        transfer.messages.append((address, reading, bytearray()))
        transfer.chip, self.stretch_ns = None, 0
        self.addressed.add(address)
        chip = self.chips.get(address)
        if chip:
            transfer.device = chip.name
        if transfer.aimed and self._strikes(transfer, "sda-stuck"):
            raise self._fail(transfer, "sda-stuck")
        self._pass_byte(timed)
        held_ns = self._address_faults(transfer, timed) if transfer.aimed else 0
        if measured and chip and any(t.measure == "clock-period" for t in chip.i2c_timing):
            speed_hz = min(speed_hz, chip.max_i2c_hz)  # the decoder judges its clock
        if not self._acknowledges(chip, address, speed_hz):
            raise self._fail(transfer, "nack")
        transfer.chip = chip
        return 0 if timed else held_ns

    def _acknowledges(self, chip: I2cChip | None, address: int, speed_hz: int) -> bool:
        if chip and chip.i2c_start(speed_hz):
            self.answered_ns[address] = self._clock.now_ns
            return True
        self.unanswered[address] = self._clock.now_ns, chip.why_no_ack() if chip else None
        return False

    def write(self, byte: int, timed: bool = True) -> None:
        transfer = self._in_message(reading=False)
        data = transfer.messages[-1][2]
        self._pass_byte(timed)
        refused = dropped = False
        if transfer.aimed:
            byte = self._flipped(transfer, byte)
            nack = transfer.aimed.get("nack-data")
            if nack and transfer.data_bytes >= nack.arguments.get("byte", 0):
                refused = bool(self._strikes(transfer, "nack-data"))
            if data and "drop-write" in transfer.aimed:
                dropped = True
                self._strikes(transfer, "drop-write")
        if data:
            self.written.add(transfer.messages[-1][0])
        data.append(byte)
        transfer.data_bytes += 1
        if refused or not (dropped or (transfer.chip and transfer.chip.i2c_write(byte))):
            raise self._fail(transfer, "nack-data")

    def read(self, timed: bool = True) -> int:
        transfer = self._in_message(reading=True)
        self._pass_byte(timed)
        byte = transfer.chip.i2c_read() if transfer.chip else 0xFF
        if transfer.aimed:
            byte = self._flipped(transfer, byte)
        transfer.messages[-1][2].append(byte)
        transfer.data_bytes += 1
        return byte

    def stop(self) -> None:
        transfer, self._open = self._open, None
        if transfer is None:
            return
        messages = tuple((to, reading, bytes(data)) for to, reading, data in transfer.messages)
        self._emit(
            transfer.device, transfer.start_ns, transfer.speed_hz, messages, transfer.failure,
            tuple(transfer.struck), transfer.stretch_ns,
        )  # fmt: skip

    def _emit(
        self, device: str, start_ns: int, speed_hz: int, messages: tuple[object, ...],
        failure: str | None, faults: tuple[str, ...] = (), stretch_ns: int = 0,
    ) -> None:  # fmt: skip
        self.context.events.emit(self._clock.now_ns, "i2c", device, {
            "start_ns": start_ns, "speed_hz": speed_hz, "bus": self.number, "failure": failure,
            "faults": faults, "messages": messages, "stretch_ns": stretch_ns,
        })  # fmt: skip

    def _in_message(self, *, reading: bool) -> _Transfer:
        transfer = self._open
        if transfer is None or transfer.messages[-1][1] != reading:
            raise ValueError(f"an I²C {'read' if reading else 'write'} needs its START first")
        if len(transfer.messages[-1][2]) >= MAX_MESSAGE_BYTES:
            raise ValueError(f"an I²C message holds at most {MAX_MESSAGE_BYTES} bytes")
        return transfer

    def _pass_byte(self, timed: bool) -> None:
        if timed:
            self._clock.run_until(self._clock.now_ns + self._byte_ns)

    def _address_faults(self, transfer: _Transfer, timed: bool) -> int:
        for failure in ("arbitration-lost", "nack"):
            if self._strikes(transfer, failure):
                raise self._fail(transfer, failure)
        for name in ("timeout", "clock-stretch"):
            if fault := self._strikes(transfer, name):
                held_ns: int = round(fault.arguments["us"] * US)
                gives_up = name == "timeout" or held_ns > _ADAPTER_TIMEOUT_NS
                transfer.stretch_ns = held_ns if name == "timeout" else min(held_ns, S)
                self.stretch_ns = held_ns
                if timed:
                    self._clock.run_until(self._clock.now_ns + transfer.stretch_ns)
                if gives_up:
                    raise self._fail(transfer, "timeout")
                return held_ns
        return 0

    def _flipped(self, transfer: _Transfer, byte: int) -> int:
        fault = transfer.aimed.get("bit-flip")
        has_pointer = not transfer.messages[0][1]
        if fault and transfer.data_bytes == fault.arguments.get("byte", int(has_pointer)):
            self._strikes(transfer, "bit-flip")
            return int(byte ^ 1 << fault.arguments["bit"])
        return byte

    def _strikes(self, transfer: _Transfer, name: str) -> Armed | None:
        """The fault of that name, the first time that it strikes this transfer."""
        fault = transfer.aimed.get(name)
        if fault is None or name in transfer.struck:
            return None
        transfer.struck.append(name)
        self.faults.struck(fault)
        return fault

    @staticmethod
    def _fail(transfer: _Transfer, failure: str) -> I2cError:
        transfer.failure = transfer.failure or failure
        return I2cError(failure, transfer.messages[-1][0])
