"""Carries out the bridge's requests on a board: a payload in, a payload out, and no waiting."""

import logging
from collections.abc import Callable
from typing import Any, cast

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import format_time, integer
from backlit.emulator.bench.board import Board
from backlit.emulator.bench.bus import I2cError
from backlit.emulator.bench.ops import I2cStep, Message, WireId
from backlit.emulator.daemon.calls import Calls
from backlit.protocols.bridge import LAYOUTS, ErrorCode, MalformedError, Reply, Request
from backlit.protocols.bridge.messages import (
    ERROR,
    I2C_FAILURES,
    I2C_STEPS,
    MAX_BATCH,
    MAX_MESSAGE,
    RELEASED,
)

MAX_LEAD_NS = 60 * S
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


class Operations:
    def __init__(self, board: Board) -> None:
        self._board = board
        # Each takes the request's fields, and returns the reply's one field, if any. A field of
        # bytes is the whole payload.
        handlers: dict[Request, Callable[..., Any]] = {
            Request.CALL: Calls(board).run,
            Request.I2C_WRITE_READ: lambda to, count, data: board.write_read(to, data, count),
            Request.I2C_WRITE: self._write,
            Request.I2C_READ: lambda address, count: board.transfer(((address, count),))[0],
            Request.I2C_TRANSFER: self._transfer,
            Request.I2C_STEP: self._step,
            Request.I2C_SPEED: board.i2c_speed_hz,
            Request.I2C_SET_SPEED: board.set_i2c_speed_hz,
            Request.PIN_DRIVE: lambda *f: board.drive(_wire(*f[:3]), f[3]),
            Request.PIN_RELEASE: lambda *f: board.release(_wire(*f[:3]), _flag("pull_up", f[3])),
            Request.PIN_READ: lambda *f: board.read(_wire(*f)),
            Request.PIN_PWM: lambda *f: board.pwm(_wire(*f[:3]), *f[3:]),
            Request.PIN_PLAY: lambda *f: self._play(_wire(*f[:3]), f[3]),
            Request.NOW: board.now_ns,
            Request.ADVANCE: self._advance,
            Request.SETTLE: board.settle,
        }
        self._table = {int(type): (*LAYOUTS[type], handler) for type, handler in handlers.items()}

    def run(self, type: int, payload: bytes) -> Outcome:
        entry = self._table.get(type)
        if entry is None:
            why = "cannot be in a batch or in parts" if type in LAYOUTS else "is not known"
            return failure(RefusedError(ErrorCode.UNKNOWN_TYPE, f"request 0x{type:02X} {why}"))
        request, reply, handler = entry
        try:
            result = handler(*request.parse(payload))
            if result is None:
                return _OK, b""
            return _OK, result if isinstance(result, bytes) else reply.build(result)
        except Exception as error:
            return failure(error)

    def batch(self, items: list[tuple[int, bytes]]) -> list[Outcome]:
        """Run requests with nothing between them, not even time, up to the first that fails."""
        if len(items) > MAX_BATCH:
            raise RefusedError(ErrorCode.TOO_LONG, f"a batch holds at most {MAX_BATCH} requests")
        outcomes, size, run = [], 0, self.run
        with self._board.exact():
            for type, payload in items:
                outcomes.append(outcome := run(type, payload))
                if outcome[0] != _OK:
                    break
                if (size := size + len(outcome[1])) > MAX_MESSAGE:
                    break  # the session refuses a reply this long
        return outcomes

    def _write(self, address: int, data: bytes) -> None:
        self._board.transfer(((address, data),))

    def _transfer(self, given: list[tuple[int, int, int, bytes]]) -> bytes:
        messages: list[Message] = []
        for address, reading, count, data in given:
            if data if _flag("reading", reading) else count:
                raise MalformedError(
                    "an I²C message has a count to read or data to write, not both"
                )
            messages.append((address, count if reading else data))
        return b"".join(self._board.transfer(messages))

    def _step(self, step: int, byte: int, timed: int) -> int:
        name = I2C_STEPS[integer("an I²C step", step, 0, len(I2C_STEPS) - 1)]
        return self._board.i2c_step(cast(I2cStep, name), byte, _flag("timed", timed))

    def _play(self, wire: WireId, pulses: list[tuple[int, int]]) -> None:
        self._check_lead(sum(length_ns for _, length_ns in pulses))
        self._board.play(wire, [(None, p[1]) if p[0] == RELEASED else p for p in pulses])

    def _advance(self, length_ns: int) -> None:
        self._check_lead(length_ns)
        self._board.advance(length_ns)

    def _check_lead(self, length_ns: int) -> None:
        """Exact time runs ahead of the host at once, and every client's transfers wait for it."""
        if self._board.clock_kind == "wall" and self._board.lead_ns() + length_ns > MAX_LEAD_NS:
            raise ValueError(
                f"on a daemon's wall clock, a pulse train, a batch or a hold runs at most "
                f"{format_time(MAX_LEAD_NS)} ahead of the host; split it, or use the virtual clock"
            )
