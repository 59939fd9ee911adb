"""The bridge's side of a conversation: who gets in, repeats, waits, and messages in parts."""

import asyncio
import hmac
import os
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from time import monotonic

from backlit.devices.kit.clock import MS, S
from backlit.emulator.bench.ops import LocalOps
from backlit.emulator.daemon.operations import Operations, Outcome, RefusedError, failure
from backlit.emulator.transport.session import Connection, Session
from backlit.protocols.bridge import (
    LAYOUTS,
    MAX_PAYLOAD,
    VERSION,
    Decoder,
    ErrorCode,
    Frame,
    MalformedError,
    Reply,
    Request,
    encode_frame,
)
from backlit.protocols.bridge.frames import SYNC
from backlit.protocols.bridge.messages import CLOCKS, ERROR, LONG, MAX_MESSAGE

MAX_CLIENTS = 256
ADMISSION_S = 10.0  # for a client to give its token
STALL_S = 0.05  # of silence in the middle of a frame
_STALLS_WITHOUT_SILENCE = 20
_LINGER_S = 5.0  # for what a client asked before it closed its sending half
_TURN_S = 0.002
_MAX_QUEUED = 256
_FRAMING_BYTES = len(encode_frame(0, 0))
_OK = int(Reply.OK)
_TOO_LONG = encode_frame(Reply.ERROR, 0, ERROR.build(
    ErrorCode.TOO_LONG, 0, b"a frame holds at most %d bytes; send it in parts" % MAX_PAYLOAD
))  # fmt: skip


def _is_hello(frame: Frame) -> bool:
    return frame.type == Request.HELLO and frame.payload is not None


class Bridge:
    """What the sessions on one bench share."""

    def __init__(self, ops: LocalOps, token: str | None) -> None:
        self.ops = ops
        self.token = token.encode() if token else None
        self.tty_token = os.urandom(16).hex()  # for the TTY's user, who may come over TCP instead
        self.operations = Operations(ops)
        self.clients: set[Session] = set()
        self._holders: set[Session] = set()
        self._held = ExitStack()

    def tcp_session(self, connection: Connection) -> Session:
        return BridgeSession(connection, self, trusted=False)

    def hold(self, session: Session) -> None:
        if not self._holders:
            self._held.enter_context(self.ops.hold())
        self._holders.add(session)

    def let_go(self, session: Session) -> None:
        self._holders.discard(session)
        if not self._holders:
            self._held.close()


class BridgeSession(Session):
    def __init__(self, connection: Connection, bridge: Bridge, *, trusted: bool) -> None:
        super().__init__(connection)
        self._bridge, self._ops = bridge, bridge.ops
        self._run = bridge.operations.run
        self._on_wall = self._ops.clock_kind == "wall"
        self._loop = asyncio.get_running_loop()
        self._timers: dict[str, asyncio.Handle] = {}
        self._decoder = Decoder()
        self._queue: deque[Frame] = deque()
        self.is_paused = self._ending = self._waiting = False
        self._last: Frame | None = None
        self._last_reply = b""
        self._parts = bytearray()
        self._long_reply = b""
        self._wait_ns = 0
        self._hold_s = 0.0
        self._own: dict[int, Callable[..., Outcome]] = {
            Request.HELLO: self._hello,
            Request.BATCH: self._batch,
            Request.PART: self._part,
            Request.MORE: self._more,
            Request.HOLD: self._hold,
        }
        if self._on_wall:
            self._own[Request.ADVANCE] = self._advance
        self._needs_token = bool(bridge.token) and not trusted
        self._admitted = trusted
        if self._needs_token:
            self._after("admission", ADMISSION_S, connection.close)

    # Bytes in.

    def continues_frame(self, data: bytes) -> bool:
        """Whether a frame is unfinished, and `data` may be more of it."""
        pending = self._decoder.pending
        return bool(pending) and (pending[:2] + data[:1]).startswith(SYNC)

    def drop_unfinished(self) -> None:
        self._decoder.pending = b""

    def received(self, data: bytes) -> None:
        self._on_frames(self._decoder.feed(data))

    def received_before_text(self, data: bytes) -> bytes:
        """Like `received`. Returns what follows the last frame, unless that begins another."""
        stream = self._decoder.pending + data
        frames = self._decoder.feed(data)
        self._on_frames(frames)
        if not frames or self._decoder.pending:
            return b""
        type, sequence, payload, version = frames[-1]
        if payload is None or version != VERSION or len(stream) == len(payload) + _FRAMING_BYTES:
            return b""
        return stream.rpartition(encode_frame(type, sequence, payload))[2]

    def _on_frames(self, frames: list[Frame]) -> None:
        if self._decoder.pending and (frames or "stall" not in self._timers):
            self._after("stall", STALL_S, self._stalled, len(self._decoder.pending), 1)
        if len(frames) == 1 and not (self._queue or self._waiting or self.connection.congested):
            self._answer(frames[0])
        elif frames:
            self._take(frames)

    def drained(self) -> None:
        self._after("turn", 0, self._work)

    def finished(self) -> None:
        self._ending = True
        self._after("linger", _LINGER_S, self.connection.close)
        self._take(self._decoder.rescue())

    def closed(self) -> None:
        self._abandon()
        self._queue.clear()
        for name in list(self._timers):
            self._cancel(name)
        self._bridge.clients.discard(self)
        self._own.clear()  # its methods would keep the session's buffers until a full collection

    def _stalled(self, pending_bytes: int, stalls: int) -> None:
        """Look for frames behind an unfinished one, whose sender may have died."""
        pending = self._decoder.pending
        if not pending:
            return
        if len(pending) == pending_bytes or stalls >= _STALLS_WITHOUT_SILENCE:
            self._take(self._decoder.rescue())
            if len(pending) == pending_bytes:
                return
            stalls = 0
        self._after("stall", STALL_S, self._stalled, len(self._decoder.pending), stalls + 1)

    def _take(self, frames: list[Frame]) -> None:
        self._queue += frames
        self._work()

    def _work(self) -> None:
        """Answer what is queued, for one short turn, so that no client starves the others."""
        queue, connection = self._queue, self.connection
        turn_ends = monotonic() + _TURN_S if len(queue) > 1 else 0
        while queue and not connection.congested and (not self._waiting or self._skip_to_hello()):
            self._answer(queue.popleft())
            if queue and monotonic() > turn_ends:
                self._after("turn", 0, self._work)
                break
        while self._waiting and (last := self._last) and last.sequence and last in queue:
            queue.remove(last)
            connection.send(encode_frame(Reply.BUSY, last.sequence))
        if queue or self.is_paused:
            self.is_paused = len(queue) > (_MAX_QUEUED if self._waiting else 0)
            connection.pause(self.is_paused)
        if self._ending and not queue and not self._waiting:
            connection.close()

    def _skip_to_hello(self) -> bool:
        """A new client does not wait for what the one before it asked."""
        if not any(map(_is_hello, self._queue)):
            return False
        while not _is_hello(self._queue[0]):
            self._queue.popleft()
        self._abandon()
        return True

    # One request.

    def _answer(self, frame: Frame) -> None:
        type, sequence, payload, version = frame
        if type >= _OK:  # a reply, which a terminal with echo on has sent back
            return
        if payload is None:  # no CRC vouches for this header, so it stands for no request
            self.connection.send(_TOO_LONG)
            return
        if self._hold_s:
            self._cancel("hold")
        if not (sequence and frame == self._last and type != Request.HELLO):
            before_ns = self._ops.reached_ns() if self._on_wall else 0
            if self._admitted and version == VERSION:
                reply, data = self._carry_out(type, payload)
            else:
                reply, data = self._screen(type, payload, version)
            if len(data) > MAX_PAYLOAD:
                reply, data = self._begin_long_reply(data)
            self._last, self._last_reply = frame, encode_frame(reply, sequence, data)
            if self._on_wall and self._must_wait(before_ns):
                return
        self._reply()

    def _reply(self) -> None:
        self.connection.send(self._last_reply)
        if self._hold_s:
            self._after("hold", self._hold_s, self._let_go)
        elif not self._admitted:
            self._queue.clear()
            self.connection.close()

    def _carry_out(self, type: int, payload: bytes) -> Outcome:
        if self._long_reply and type != Request.MORE:
            self._long_reply = b""
        if self._parts and type != Request.PART:
            self._parts = bytearray()
        own = self._own.get(type)
        if own is None:
            return self._run(type, payload)
        try:
            return own(*LAYOUTS[Request(type)].request.parse(payload))
        except Exception as error:
            return failure(error)

    def _screen(self, type: int, payload: bytes, version: int) -> Outcome:
        """Answer a TCP client's first frame, or one of another version."""
        try:
            if not self._admitted:
                self._admit(type, payload)
            if version != VERSION:
                raise RefusedError(
                    ErrorCode.VERSION, f"this daemon speaks version {VERSION}, not {version}"
                )
        except (RefusedError, MalformedError) as error:
            return failure(error)
        return self._carry_out(type, payload)

    def _admit(self, type: int, payload: bytes) -> None:
        if self._needs_token:
            token = b""
            if type == Request.HELLO:
                _, token = LAYOUTS[Request.HELLO].request.parse(payload)
            valid = (self._bridge.token or b"", self._bridge.tty_token.encode())
            if not any(hmac.compare_digest(token, each) for each in valid):
                why = "the token is wrong" if token else "this daemon needs a token"
                raise RefusedError(ErrorCode.DENIED, why)
        if len(self._bridge.clients) >= MAX_CLIENTS:
            raise RefusedError(ErrorCode.FULL, f"the daemon has its limit of {MAX_CLIENTS} clients")
        self._bridge.clients.add(self)
        self._admitted = True
        self._cancel("admission")

    # The requests that concern the conversation, not the bench.

    def _hello(self, nonce: int, token: bytes) -> Outcome:
        self._abandon()
        return _OK, LAYOUTS[Request.HELLO].reply.build(nonce, CLOCKS.index(self._ops.clock_kind))

    def _batch(self, items: list[tuple[int, bytes]]) -> Outcome:
        return _OK, LAYOUTS[Request.BATCH].reply.build(self._bridge.operations.batch(items))

    def _part(self, type: int, total: int, offset: int, data: bytes) -> Outcome:
        parts, self._parts = self._parts if offset else bytearray(), bytearray()
        if total > MAX_MESSAGE:
            raise RefusedError(ErrorCode.TOO_LONG, f"a request holds at most {MAX_MESSAGE} bytes")
        if offset != len(parts) or offset + len(data) > total:
            raise MalformedError(f"expected the part at {len(parts)} of {total} bytes")
        parts += data
        if len(parts) < total:
            self._parts = parts
            return _OK, b""
        carry_out = self._carry_out if type == Request.BATCH else self._run
        return carry_out(type, bytes(parts))

    def _begin_long_reply(self, data: bytes) -> Outcome:
        if len(data) > MAX_MESSAGE:
            text = f"the reply would be over {MAX_MESSAGE} bytes"
            return failure(RefusedError(ErrorCode.TOO_LONG, text))
        self._long_reply = data
        return Reply.LONG, LONG.build(len(data), data[:MAX_PAYLOAD])[:MAX_PAYLOAD]

    def _more(self, offset: int) -> Outcome:
        if offset >= len(self._long_reply):
            raise ValueError(f"the last reply has nothing more at {offset}")
        return _OK, self._long_reply[offset : offset + MAX_PAYLOAD]

    # The wall clock.

    def _hold(self, silence_ms: int) -> Outcome:
        if silence_ms and self._on_wall:
            self._hold_s = silence_ms / 1000
            self._bridge.hold(self)
        else:
            self._let_go()
        return _OK, b""

    def _let_go(self) -> None:
        self._hold_s = 0
        self._cancel("hold")
        self._bridge.let_go(self)

    def _advance(self, length_ns: int) -> Outcome:
        if self._hold_s:
            return self._run(Request.ADVANCE, LAYOUTS[Request.ADVANCE].request.build(length_ns))
        self._wait_ns = self._ops.check_length(length_ns) + self._ops.lead_ns()
        return _OK, b""

    def _must_wait(self, before_ns: int) -> bool:
        """Keep the reply until an `advance` has passed, or the host has caught up."""
        wait_ns, self._wait_ns = self._wait_ns, 0
        if not wait_ns and self._ops.reached_ns() != before_ns:
            lead_ns = self._ops.lead_ns()
            wait_ns = lead_ns if lead_ns > MS else 0
        if wait_ns:
            self._waiting = True
            self._after("wait", 0, self._wake, monotonic() + wait_ns / S)
        return self._waiting

    def _wake(self, due_s: float) -> None:
        left_s = due_s - monotonic()
        if left_s > 0:  # the loop's timers count in ms, so it polls through the last one
            self._after("wait", max(left_s - 0.001, 0), self._wake, due_s)
            return
        self._waiting = False
        self._reply()
        self._work()

    def _abandon(self) -> None:
        self._waiting = False
        self._cancel("wait")
        self._let_go()

    # Timers, by name.

    def _after(self, name: str, delay_s: float, action: Callable[..., None], *args: float) -> None:
        def fire() -> None:
            del self._timers[name]
            action(*args)

        self._cancel(name)
        loop = self._loop
        self._timers[name] = loop.call_later(delay_s, fire) if delay_s else loop.call_soon(fire)

    def _cancel(self, name: str) -> None:
        if timer := self._timers.pop(name, None):
            timer.cancel()
