"""Carries out the bridge's requests on a bench: a payload in, a payload out, and no waiting."""

import logging
from collections.abc import Callable
from typing import Any, cast

from backlit.devices.kit.values import integer
from backlit.emulator.bench.calls import Calls
from backlit.emulator.bench.ops import I2cError, I2cStep, LocalOps, Message, WireId
from backlit.protocols.bridge import LAYOUTS, ErrorCode, MalformedError, Reply, Request
from backlit.protocols.bridge.fields import Codec
from backlit.protocols.bridge.messages import (
    ERROR,
    I2C_FAILURES,
    I2C_STEPS,
    MAX_BATCH,
    MAX_MESSAGE,
    RELEASED,
)

_OK, _ERROR = int(Reply.OK), int(Reply.ERROR)
_MAX_ERROR_BYTES = 8192
_log = logging.getLogger(__name__)

# The type of a reply, and its payload.
Outcome = tuple[int, bytes]


class RefusedError(Exception):
    """A request that the bridge itself turns down."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(message)
        self.code = code


def failure(error: Exception) -> Outcome:
    """The error reply for an exception."""
    address, message = 0, str(error)
    if isinstance(error, I2cError):
        code, address, message = I2C_FAILURES[error.failure], error.address, str(error.strerror)
    elif isinstance(error, RefusedError):
        code = error.code
    elif isinstance(error, MalformedError):
        code = ErrorCode.MALFORMED
    elif isinstance(error, ValueError):
        code = ErrorCode.UNKNOWN_NAME if isinstance(error, LookupError) else ErrorCode.BAD_VALUE
    else:  # such as a bug in a chip's model, which must not take the daemon with it
        _log.error("a request failed", exc_info=error)
        code, message = ErrorCode.INTERNAL, f"the daemon failed: {error!r}"
    text = message.encode(errors="backslashreplace")[:_MAX_ERROR_BYTES]
    return _ERROR, ERROR.build(code, address, text)


def _wire(line: int, device: bytes, pin: bytes) -> WireId:
    if device or pin:
        return device.decode(errors="replace"), pin.decode(errors="replace")
    return line


def _flag(what: str, value: int) -> bool:
    return bool(integer(what, value, 0, 1))


def _payload(reply: Codec, result: object) -> bytes:
    if result is None:
        return b""
    return result if isinstance(result, bytes) else reply.build(result)


class Operations:
    def __init__(self, ops: LocalOps) -> None:
        self._ops = ops
        # Each takes the request's fields, and returns the reply's one field, if any. A field of
        # bytes is the whole payload.
        handlers: dict[Request, Callable[..., Any]] = {
            Request.CALL: Calls(ops).call_text,
            Request.I2C_WRITE_READ: lambda to, n, data, bus=1: ops.write_read(to, data, n, bus),
            Request.I2C_WRITE: ops.i2c_write,
            Request.I2C_READ: ops.i2c_read,
            Request.I2C_TRANSFER: self._transfer,
            Request.I2C_STEP: self._step,
            Request.I2C_SPEED: ops.i2c_speed_hz,
            Request.I2C_SET_SPEED: ops.set_i2c_speed_hz,
            Request.ON_BUS: self._on_bus,
            Request.PIN_DRIVE: lambda *f: ops.drive(_wire(*f[:3]), f[3]),
            Request.PIN_RELEASE: lambda *f: ops.release(_wire(*f[:3]), _flag("pull_up", f[3])),
            Request.PIN_READ: lambda *f: ops.read(_wire(*f)),
            Request.PIN_PWM: lambda *f: ops.pwm(_wire(*f[:3]), *f[3:]),
            Request.PIN_PLAY: lambda *f: self._play(_wire(*f[:3]), f[3]),
            Request.PIN_PWM_RESTART: lambda *f: ops.pwm(_wire(*f[:3]), f[3], f[4], True),
            Request.NOW: ops.now_ns,
            Request.ADVANCE: ops.advance,
            Request.SETTLE: ops.settle,
        }
        self._table = {int(type): (*LAYOUTS[type], handler) for type, handler in handlers.items()}

    def run(self, type: int, payload: bytes) -> Outcome:
        entry = self._table.get(type)
        if entry is None:
            why = "cannot be in a batch or in parts" if type in LAYOUTS else "is not known"
            return failure(RefusedError(ErrorCode.UNKNOWN_TYPE, f"request 0x{type:02X} {why}"))
        request, reply, handler = entry
        try:
            return _OK, _payload(reply, handler(*request.parse(payload)))
        except Exception as error:
            return failure(error)

    def batch(self, items: list[tuple[int, bytes]]) -> list[Outcome]:
        """Run requests with nothing between them, not even time, up to the first that fails."""
        if len(items) > MAX_BATCH:
            raise RefusedError(ErrorCode.TOO_LONG, f"a batch holds at most {MAX_BATCH} requests")
        outcomes, size, run = [], 0, self.run
        with self._ops.hold():
            for type, payload in items:
                outcomes.append(outcome := run(type, payload))
                if outcome[0] != _OK:
                    break
                if (size := size + len(outcome[1])) > MAX_MESSAGE:
                    break  # the session refuses a reply this long
        return outcomes

    def _on_bus(self, bus: int, type: int, payload: bytes) -> bytes:
        if not Request.I2C_WRITE_READ <= type < Request.ON_BUS:
            raise RefusedError(ErrorCode.UNKNOWN_TYPE, f"request 0x{type:02X} is not one of I²C")
        request, reply, handler = self._table[type]
        return _payload(reply, handler(*request.parse(payload), bus))

    def _transfer(self, given: list[tuple[int, int, int, bytes]], bus: int = 1) -> bytes:
        messages: list[Message] = []
        for address, reading, count, data in given:
            if data if _flag("reading", reading) else count:
                raise MalformedError(
                    "an I²C message has a count to read or data to write, not both"
                )
            messages.append((address, count if reading else data))
        return b"".join(self._ops.transfer(messages, bus))

    def _step(self, step: int, byte: int, timed: int, bus: int = 1) -> int:
        name = I2C_STEPS[integer("an I²C step", step, 0, len(I2C_STEPS) - 1)]
        return self._ops.i2c_step(cast(I2cStep, name), byte, _flag("timed", timed), bus)

    def _play(self, wire: WireId, pulses: list[tuple[int, int]]) -> None:
        self._ops.play(wire, [(None if to == RELEASED else to, ns) for to, ns in pulses])
