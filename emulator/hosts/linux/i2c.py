"""/dev/i2c-N, after the kernel's drivers/i2c/i2c-dev.c."""

import errno
import struct
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager

from backlit.devices.kit.clock import S
from backlit.emulator.bench.ops import I2cError, I2cStep, Message
from backlit.emulator.hosts.linux.calls import TURN, Call, Steps, Wait, Woke
from backlit.emulator.hosts.linux.descriptors import SocketFile
from backlit.emulator.hosts.linux.scheduler import ThreadScheduler
from backlit.emulator.hosts.linux.system import ErrnoError, require
from backlit.protocols import smbus

_RETRIES, _TIMEOUT, _SLAVE, _TENBIT, _FUNCS, _SLAVE_FORCE, _RDWR, _PEC = range(0x701, 0x709)
_SMBUS = 0x720
_M_RD, _M_TEN, _M_RECV_LEN = 0x0001, 0x0010, 0x0400
_MAX_MESSAGES, _MAX_BYTES, _INT_MAX = 42, 8192, 2**31 - 1
_SMBUS_ARGUMENT = struct.Struct("<BBxxIQ")
_MESSAGE = struct.Struct("<HHHxxQ")

_Reads = Generator[Wait, Woke, list[bytes]]


class Adapter:
    """The bus controller. Like a real one, it lets other threads run during a transfer."""

    def __init__(self, bus: int, scheduler: ThreadScheduler) -> None:
        self.retries = 0
        self._bus, self._scheduler = bus, scheduler
        self._clock = scheduler.clock
        self._byte_ns = round(9 * S / self._clock.bench().i2c_speed_hz(bus))
        self._locked = False

    def transfer(self, call: Call, messages: Sequence[Message]) -> _Reads:
        yield TURN
        while self._locked:
            yield Wait(None, lambda: not self._locked)
        call.task.end_spin()
        clock, retries = self._clock, self.retries
        size, counted = 0, False
        for _, payload in messages:
            size += 1 + (payload if isinstance(payload, int) else len(payload))
            counted |= type(payload) is smbus.Counted
        while True:
            try:
                end_ns = clock.now_ns + size * self._byte_ns
                if counted or (clock.virtual and not self._scheduler.is_clear_until(end_ns)):
                    return (yield from self._byte_by_byte(messages))
                return self._in_one_go(messages)
            except I2cError as error:
                if error.errno != errno.EAGAIN or not retries:
                    raise ErrnoError(error.errno or errno.EIO) from None
            retries = min(retries - 1, S // self._byte_ns)  # the kernel tries for a second at most

    def _in_one_go(self, messages: Sequence[Message]) -> list[bytes]:
        ops = self._clock.bench()
        try:
            return ops.transfer(messages, self._bus)
        finally:
            self._clock.catch_up()

    def _byte_by_byte(self, messages: Sequence[Message]) -> _Reads:
        reads = []
        self._locked = True
        try:
            for address, payload in messages:
                yield from self._start(address << 1 | isinstance(payload, int))
                if not isinstance(payload, int):
                    for byte in payload:
                        yield from self._pass_byte()
                        self._step("write", byte)
                    continue
                data, count = bytearray(), int(payload)
                while len(data) < count:
                    yield from self._pass_byte()
                    data.append(self._step("read"))
                    if type(payload) is smbus.Counted and len(data) == 1:
                        require(0 < data[0] <= smbus.BLOCK_MAX, errno.EPROTO)
                        count += data[0]
                reads.append(bytes(data))
        finally:
            self._locked = False
            self._step("stop")
        return reads

    def _step(self, step: I2cStep, byte: int = 0) -> int:
        return self._clock.bench().i2c_step(step, byte, not self._clock.virtual, self._bus)

    def _start(self, byte: int) -> Steps:
        failure = None
        try:
            self._step("start", byte)
        except I2cError as error:
            failure = error
        self._clock.catch_up()
        if failure is None or failure.failure != "sda-stuck":
            yield from self._pass_byte()
        if failure:
            raise failure
        return None

    def _pass_byte(self) -> Steps:
        if self._clock.virtual:
            yield Wait(self._clock.now_ns + self._byte_ns)
        return None


class I2cFile(SocketFile):
    is_always_ready = True

    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter
        self._address = 0
        self._ten_bit = self._pec = False

    def read(self, call: Call, address: int, size: int) -> Steps:
        (data,) = yield from self._adapter.transfer(call, [(self._target(), min(size, _MAX_BYTES))])
        call.memory.write(address, data)
        return len(data)

    def write(self, call: Call, address: int, size: int) -> Steps:
        data = call.memory.read(address, min(size, _MAX_BYTES))
        yield from self._adapter.transfer(call, [(self._target(), data)])
        return len(data)

    def ioctl(self, call: Call, request: int, argument: int) -> int | Steps:
        if request == _SMBUS:
            return self._smbus(call, *_SMBUS_ARGUMENT.unpack(call.memory.read(argument, 16)))
        if request == _RDWR:
            return self._read_write(call, argument)
        if request in (_SLAVE, _SLAVE_FORCE):
            require(argument <= (0x3FF if self._ten_bit else 0x7F))
            self._address = argument
        elif request == _TENBIT:
            self._ten_bit = bool(argument)
        elif request == _PEC:
            self._pec = bool(argument)
        elif request == _FUNCS:
            call.memory.write(argument, struct.pack("<Q", smbus.FUNCTIONS))
        elif request == _RETRIES:
            require(argument <= _INT_MAX)
            self._adapter.retries = argument
        else:
            require(request == _TIMEOUT, errno.ENOTTY)
            require(argument <= _INT_MAX // 10)
        return 0

    def _target(self) -> int:
        require(not self._ten_bit, errno.EAFNOSUPPORT)
        return self._address & 0x7F

    def _read_write(self, call: Call, argument: int) -> Steps:
        memory = call.memory
        table, count = struct.unpack("<QI", memory.read(argument, 12))
        require(table and 0 < count <= _MAX_MESSAGES)
        messages: list[Message] = []
        buffers = []
        for address, flags, size, buffer in _MESSAGE.iter_unpack(memory.read(table, 16 * count)):
            require(size <= _MAX_BYTES)
            data = memory.read(buffer, size)
            if flags & _M_RECV_LEN:
                require(flags & _M_RD and size and 1 <= data[0] <= size - smbus.BLOCK_MAX)
                size = smbus.Counted(data[0])
            require(not flags & _M_TEN, errno.EAFNOSUPPORT)
            messages.append((address & 0x7F, size if flags & _M_RD else data))
            if flags & _M_RD:
                buffers.append(buffer)
        reads = yield from self._adapter.transfer(call, messages)
        for buffer, data in zip(buffers, reads, strict=True):
            memory.write(buffer, data)
        return len(messages)

    def _smbus(self, call: Call, reading: int, command: int, kind: int, pointer: int) -> Steps:
        memory = call.memory
        require(kind <= smbus.I2C_BLOCK_DATA and reading <= 1)
        size = smbus.DATA_SIZES.get(kind, smbus.BLOCK_MAX + 2)
        if kind == smbus.BYTE and not reading:
            size = 0
        require(pointer or not size)
        is_given = kind in (smbus.PROC_CALL, smbus.BLOCK_PROC_CALL, smbus.I2C_BLOCK_DATA)
        data = memory.read(pointer, size) if is_given or not reading else b""
        with _for_the_program():
            request = smbus.SmbusCall(self._target(), kind, bool(reading), command, data, self._pec)
        reads = yield from self._adapter.transfer(call, request.messages)
        with _for_the_program():
            got = request.result(reads)
        if got:
            memory.write(pointer, got + data[len(got) :].ljust(size - len(got), b"\0"))
        return 0


@contextmanager
def _for_the_program() -> Iterator[None]:
    """An `OSError` from inside is the result of the program's call, and does not end the run."""
    try:
        yield
    except OSError as error:
        raise ErrnoError(error.errno or errno.EIO) from None
