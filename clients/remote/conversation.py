"""The client's side of a conversation, with no I/O: the blocking and asyncio clients drive it."""

import errno
import os
from collections.abc import Generator
from time import monotonic

from backlit.clients.remote import default_url
from backlit.devices.kit.values import UnknownNameError, number, shown
from backlit.emulator import I2cError
from backlit.emulator.daemon.access import (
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

    def lost(self, error: OSError, *, connected: bool = True) -> ConnectionError:
        """The error for a link that failed. It is never `BrokenPipeError`, which means stdout."""
        reason = cause_text(error)
        if connected:
            return ConnectionError(f"lost the daemon at {self.url}: {reason}")
        hint = "" if error.errno in (errno.EBUSY, errno.EACCES) else "; is 'backlit serve' running?"
        kind = ConnectionRefusedError if error.errno == errno.ECONNREFUSED else ConnectionError
        return kind(f"cannot connect to {self.url}: {reason}{hint}")

    def greet(self) -> Talk:
        """Say hello, which also ends whatever was asked before and not waited for."""
        hello, nonce = LAYOUTS[Request.HELLO], os.urandom(4)
        payload = hello.request.build(int.from_bytes(nonce, "little"), self._token)
        return self._exchange(Request.HELLO, payload, self.greeting_timeout_s, nonce)

    def ask(self, type: int, payload: bytes) -> Talk:
        """Returns the payload of the `OK` reply, or raises what the bench raised."""
        if self._in_step and len(payload) <= MAX_PAYLOAD:
            return self._exchange(type, payload, self.timeout_s)
        return self._ask_at_length(type, payload)

    def _ask_at_length(self, type: int, payload: bytes) -> Talk:
        if len(payload) > MAX_MESSAGE:
            raise ValueError(f"a request to a daemon holds at most {MAX_MESSAGE} bytes")
        if not self._in_step:
            yield from self.greet()
        if len(payload) <= MAX_PAYLOAD:
            return (yield from self._exchange(type, payload, self.timeout_s))
        for offset in range(0, len(payload), _PART_BYTES):
            data = payload[offset : offset + _PART_BYTES]
            part = LAYOUTS[Request.PART].request.build(type, len(payload), offset, data)
            reply = yield from self._exchange(Request.PART, part, self.timeout_s)
        return reply

    def _exchange(self, type: int, payload: bytes, timeout_s: float, echo: bytes = b"") -> Talk:
        """Send one frame until its reply comes."""
        sequence = self._sequence = self._sequence % 0xFFFF + 1
        frame = sending = encode_frame(type, sequence, payload)
        self._in_step = False
        heard_s = sent_s = monotonic()
        resend_s = _FIRST_RESEND_S
        while True:
            data = yield sending
            frames = self._decoder.feed(data) if data else self._decoder.rescue()
            for kind, answered, reply, version in frames:
                if answered != sequence or kind < _OK or reply is None:
                    continue
                if version != VERSION:
                    raise ConnectionError(f"{self.url} speaks version {version}, not {VERSION}")
                if kind == _BUSY:
                    heard_s = monotonic()
                elif kind != _OK or reply.startswith(echo):
                    self._in_step = True
                    return reply if kind == _OK else (yield from self._unusual(kind, reply))
            now_s, sending = monotonic(), b""
            if now_s - heard_s > timeout_s:
                raise TimeoutError(f"no answer from a daemon at {self.url} in {timeout_s:g} s")
            if not data and now_s - sent_s > min(resend_s, timeout_s / 4):
                sending, sent_s, resend_s = frame, now_s, min(2 * resend_s, timeout_s)

    def _unusual(self, kind: int, reply: bytes) -> Talk:
        if kind != Reply.LONG:
            raise error_from(reply)
        total, first = LONG.parse(reply)
        whole = bytearray(first)
        while len(whole) < total:
            more = LAYOUTS[Request.MORE].request.build(len(whole))
            whole += yield from self._exchange(Request.MORE, more, self.timeout_s)
        return bytes(whole)
