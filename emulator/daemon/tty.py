"""The bridge's TTY, which takes lines of text as well as frames."""

import asyncio
import logging
import re
from time import monotonic

from backlit.devices import MS, S
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.console.editor import Editor
from backlit.emulator.console.lines import answer_line, is_command
from backlit.emulator.daemon.bridge import Bridge, BridgeSession
from backlit.emulator.transport.session import Connection, Session
from backlit.protocols.bridge.frames import SYNC

_PAUSE_S = 0.1
_ABANDONED_S = 1.0  # of silence in the middle of a frame
_TEXT = re.compile(b"[^\r\n%c]*[\r\n]*" % SYNC[0])  # up to one line, or to a frame
_log = logging.getLogger(__name__)


class TtySession(Session):
    """Text is whatever lies outside frames. The terminal's permissions stand in for a token."""

    def __init__(self, connection: Connection, bridge: Bridge, bench: Bench) -> None:
        super().__init__(connection)
        self._bench, self._ops = bench, local_ops(bench)
        self._frames = BridgeSession(connection, bridge, trusted=True)
        self._editor = Editor(is_command, self._answer)
        self._unread = b""
        self._next_turn: asyncio.Handle | None = None
        self._heard_s = 0.0
        self._is_abandoned = False  # the sender of the unfinished frame may have gone

    def opened(self) -> None:
        self._editor.restart()
        self._is_abandoned = True

    def received(self, data: bytes) -> None:
        silence_s, self._heard_s = monotonic() - self._heard_s, monotonic()
        if silence_s > _PAUSE_S:
            self._editor.paused()
            self._is_abandoned |= silence_s > _ABANDONED_S
        self._unread += data
        if self._next_turn:
            self.connection.pause(True)
        else:
            self._work()

    def closed(self) -> None:
        if self._next_turn:
            self._next_turn.cancel()
        self._frames.closed()

    def _work(self) -> None:
        """Take frames and at most one line. The daemon's other clients are served between lines."""
        was_waiting, self._next_turn = self._next_turn, None
        data, frames, wait_ns = self._unread, self._frames, 0
        if data and (
            data[0] == SYNC[0] or (frames.continues_frame(data) and not self._is_abandoned)
        ):
            self._editor.restart()
            self._is_abandoned = False
            self._unread = frames.received_before_text(data)
        elif data:
            text = _TEXT.match(data)[0]  # type: ignore[index]
            self._unread = data[len(text) :]
            wait_ns = self._take_text(text)
        if self._unread or wait_ns > MS:
            loop = asyncio.get_running_loop()
            self._next_turn = loop.call_later(wait_ns / S, self._work)
        elif was_waiting:
            self.connection.pause(frames.is_paused)

    def _take_text(self, text: bytes) -> int:
        """Returns how long to wait for the host's clock before the next line."""
        if self._frames.continues_frame(text):  # its sender may only have been slow
            self._frames.received(text)
            if not self._frames.continues_frame(b""):
                self._editor.restart()
                return 0
        before_ns = self._ops.reached_ns()
        reply = self._editor.feed(text)
        if not reply:
            return 0
        self._frames.drop_unfinished()
        self.connection.stop_echo()
        self.connection.send(reply)
        return self._ops.lead_ns() if self._ops.reached_ns() != before_ns else 0

    def _answer(self, line: str) -> list[str]:
        try:
            return answer_line(self._bench, line)
        except Exception as error:  # such as a bug in a chip's model
            _log.exception("a command failed")
            return [f"error: the daemon failed: {error!r}"]
