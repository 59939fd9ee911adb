"""The client's side of a conversation, with no I/O: the blocking and asyncio clients drive it."""

import errno
import os
from collections.abc import Callable, Generator
from time import monotonic

from backlit.clients.remote import default_url
from backlit.devices.kit.values import UnknownNameError, number, shown
from backlit.emulator import I2cError
from backlit.emulator.transport.access import (
    address_text,
    cause_text,
    check_token,
    find_token,
    parse_address,
)
from backlit.protocols.bridge import (
    LAYOUTS,
    MAX_PAYLOAD,
    VERSION,
    Decoder,
    ErrorCode,
    Frame,
    Reply,
    Request,
    encode_frame,
)
from backlit.protocols.bridge.messages import ERROR, I2C_FAILURES, LONG, MAX_MESSAGE

DEFAULT_TIMEOUT_S = 60.0
SILENCE_S = 0.1  # how long one read waits
_GREETING_TIMEOUT_S = 10.0
_FIRST_RESEND_S = 0.25
_PART_BYTES = MAX_PAYLOAD - len(LAYOUTS[Request.PART].request.build(0, 0, 0, b""))
_OK, _BUSY = int(Reply.OK), int(Reply.BUSY)
_HINTS: dict[int | None, str] = {
    errno.EBUSY: "the TTY takes one client at a time, and TCP many",
    errno.EACCES: "the TTY is for the user who runs the daemon",
}
_FAILURE_NAMES = {code: name for name, code in I2C_FAILURES.items()}

# Yields the bytes to send, if any. Is sent those that came, or none after a silence.
Talk = Generator[bytes, bytes, bytes]


def error_from(payload: bytes) -> Exception:
    """The exception that the bench raised."""
    code, address, text = ERROR.parse(payload)
    message = text.decode(errors="replace")
    if code in _FAILURE_NAMES:
        return I2cError(_FAILURE_NAMES[code], address)
    if code == ErrorCode.UNKNOWN_NAME:
        return UnknownNameError(message)
    if code == ErrorCode.DENIED:
        return PermissionError(errno.EACCES, f"{message}; set BACKLIT_TOKEN or BACKLIT_TOKEN_FILE")
    if code in (ErrorCode.FULL, ErrorCode.VERSION):
        return ConnectionRefusedError(errno.ECONNREFUSED, message)
    return OSError(message) if code == ErrorCode.INTERNAL else ValueError(message)


def _tcp_address(url: str) -> tuple[str, int] | None:
    """None for a path."""
    if url.lower().startswith("tcp://") or (":" in url and "/" not in url):
        return parse_address(url, "the daemon's address")
    if "://" in url:
        raise ValueError(f"connect to tcp://HOST:PORT or to the path of a TTY, not to {shown(url)}")
    return None


class Conversation:
    """`address` is the daemon's host and port, or None if `url` is the path of its TTY."""

    def __init__(self, url: object, token: str | None, timeout_s: float) -> None:
        if not isinstance(url, str | os.PathLike | None) or url == "":
            raise ValueError(f"connect to tcp://HOST:PORT or to a TTY's path, not to {shown(url)}")
        self.url = os.fsdecode(default_url() if url is None else url)
        self.address = _tcp_address(self.url)
        if self.address:
            self.url = f"tcp://{address_text(*self.address)}"
            token = find_token() if token is None else check_token(token)
        self.timeout_s = number("timeout_s", timeout_s, SILENCE_S, 1e6)
        self.greeting_timeout_s = min(self.timeout_s, _GREETING_TIMEOUT_S)
        self._token = token.encode() if token and self.address else b""
        self._decoder = Decoder()
        self._sequence = int.from_bytes(os.urandom(2))
        self._in_step = False

    def refuse_dead_tty(self) -> None:
        if not self.address:
            from backlit.emulator.transport.paths import refuse_dead

            refuse_dead(os.path.expanduser(self.url))

    def lost(self, error: OSError, *, connected: bool = True) -> ConnectionError:
        """The error for a failed connection. It is never `BrokenPipeError`, which means stdout."""
        reason = cause_text(error)
        if connected:
            return ConnectionError(f"lost the daemon at {self.url}: {reason}")
        hint = _HINTS.get(error.errno, "is 'backlit serve' running?")
        kind = ConnectionRefusedError if error.errno == errno.ECONNREFUSED else ConnectionError
        return kind(f"cannot connect to {self.url}: {reason}; {hint}")

    def closed(self) -> ConnectionError:
        return ConnectionError(f"the connection to {self.url} is closed")

    def greet(self) -> Talk:
        """Say hello, which also ends whatever was asked before and not waited for."""
        nonce = os.urandom(4)
        hello = LAYOUTS[Request.HELLO].request.build(int.from_bytes(nonce, "little"), self._token)
        return self._wait(self._frame(Request.HELLO, hello), self.greeting_timeout_s, nonce)

    def ask(self, type: int, payload: bytes) -> Talk:
        """Returns the payload of the `OK` reply, or raises what the bench raised."""
        if len(payload) > MAX_MESSAGE:
            raise ValueError(f"a request to a daemon holds at most {MAX_MESSAGE} bytes")
        if not self._in_step:
            yield from self.greet()
        if len(payload) <= MAX_PAYLOAD:
            return (yield from self._wait(self._frame(type, payload), self.timeout_s))
        for offset in range(0, len(payload), _PART_BYTES):
            data = payload[offset : offset + _PART_BYTES]
            part = LAYOUTS[Request.PART].request.build(type, len(payload), offset, data)
            reply = yield from self._wait(self._frame(Request.PART, part), self.timeout_s)
        return reply

    def ask_through(self, swap: Callable[[bytes], bytes], type: int, payload: bytes) -> bytes:
        """A blocking `ask`, with a short cut for one frame out and one `OK` back."""
        if not self._in_step or len(payload) > MAX_PAYLOAD:
            return drive(self.ask(type, payload), swap)
        frame = self._frame(type, payload)
        frames = self._decoder.feed(swap(frame))
        for kind, answered, reply, _ in frames:
            if kind == _OK and answered == self._sequence and reply is not None:
                self._in_step = True
                return reply
        return drive(self._wait(frame, self.timeout_s, came=frames), swap)

    def _frame(self, type: int, payload: bytes) -> bytes:
        self._in_step = False
        self._sequence = self._sequence % 0xFFFF + 1
        return encode_frame(type, self._sequence, payload)

    def _wait(
        self, frame: bytes, timeout_s: float, nonce: bytes = b"", came: list[Frame] | None = None
    ) -> Talk:
        """Send `frame` until its reply comes. With `came`, it has been sent once already."""
        heard_s = sent_s = monotonic()
        resend_s, sending = _FIRST_RESEND_S, frame if came is None else b""
        while True:
            for kind, answered, reply, version in came or ():
                if answered != self._sequence or kind < _OK or reply is None:
                    continue
                if version != VERSION:
                    raise ConnectionError(f"{self.url} speaks version {version}, not {VERSION}")
                if kind == _BUSY:
                    heard_s = monotonic()
                elif kind != _OK or reply.startswith(nonce):
                    self._in_step = True
                    return reply if kind == _OK else (yield from self._unusual(kind, reply))
            if monotonic() - heard_s > timeout_s:
                raise TimeoutError(f"no answer from a daemon at {self.url} in {timeout_s:g} s")
            data = yield sending
            came, sending = self._decoder.feed(data) if data else self._decoder.rescue(), b""
            if not data and monotonic() - sent_s > min(resend_s, timeout_s / 4):
                sending, sent_s, resend_s = frame, monotonic(), min(2 * resend_s, timeout_s)

    def _unusual(self, kind: int, reply: bytes) -> Talk:
        if kind != Reply.LONG:
            raise error_from(reply)
        total, first = LONG.parse(reply)
        whole = bytearray(first)
        while len(whole) < total:
            more = LAYOUTS[Request.MORE].request.build(len(whole))
            whole += yield from self._wait(self._frame(Request.MORE, more), self.timeout_s)
        return bytes(whole)


def drive(talk: Talk, swap: Callable[[bytes], bytes]) -> bytes:
    """Hold a talk over a blocking connection."""
    try:
        sending = next(talk)
        while True:
            sending = talk.send(swap(sending))
    except StopIteration as done:
        return bytes(done.value)
