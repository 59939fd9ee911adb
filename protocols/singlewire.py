"""The single-wire dimming protocol of OCP8178: pulse lengths in, frames and errors out.

A *cell* is a low and the high after it. A frame is eight address cells, one cell that holds the
end of stream and the next start, eight data cells, and a closing low.
"""

import re
from collections import deque
from collections.abc import Sequence
from enum import StrEnum, auto
from itertools import pairwise
from typing import NamedTuple

__all__ = ["ADDRESS", "encode"]

ADDRESS = 0x72  # The first byte of every frame.
SHORTEST_NS = 2_000
LONGEST_NS = 360_000
# From any state: shut down, enable, and give the low that selects single-wire mode. For `pin.play`.
ENTRY = ((0, 3000), (1, 200), (0, 500), (1, 1000))


class Limit(NamedTuple):
    """A row of the datasheet's timing table. Its text is the allowed range."""

    symbol: str
    doc: str
    min_ns: int = 0
    max_ns: int = 0  # 0: there is no upper limit

    def __str__(self) -> str:
        low, high = in_us(self.min_ns), in_us(self.max_ns)
        if self.min_ns and self.max_ns:
            return f"{low} to {high}"
        return f"at most {high}" if self.max_ns else f"at least {low}"


LIMITS = (
    T_OFF := Limit("t_off", "The low that shuts the chip down", min_ns=2_500_000),
    T_1W_DELAY := Limit("t_1w_delay", "From enable to the entry's low", min_ns=100_000),
    T_1W_DET := Limit("t_1w_det", "The entry's low", min_ns=260_000),
    T_1W_WIN := Limit("t_1w_win", "From enable until the entry is detected", max_ns=1_000_000),
    T_START := Limit("t_START", "The high before a byte", min_ns=SHORTEST_NS),
    T_LOW := Limit("t_LOW", "A bit's low phase", min_ns=SHORTEST_NS, max_ns=LONGEST_NS),
    T_HIGH := Limit("t_HIGH", "A bit's high phase", min_ns=SHORTEST_NS, max_ns=LONGEST_NS),
    T_EOS := Limit(
        "t_EOS", "The low after a byte (end of stream)", min_ns=SHORTEST_NS, max_ns=LONGEST_NS
    ),
    T_VALACK := Limit("t_valACK", "From the last falling edge to the acknowledge", max_ns=2_000),
    T_ACKN := Limit("t_ACKN", "The chip's acknowledge", max_ns=512_000),
)

_FRAME_CELLS = 17
_ADDRESS_BITS = f"{ADDRESS:08b}"
_GOOD_FRAME = re.compile(_ADDRESS_BITS + ".[01]00[01]{5}")  # the dot is the cell between the bytes


class State(StrEnum):
    """Where in a frame the decoder is."""

    IDLE = auto()  # the next high is a start
    ADDRESS = auto()
    BETWEEN_BYTES = auto()
    DATA = auto()
    CLOSING = auto()  # in the last end of stream
    BROKEN = auto()  # in the rest of a frame that had an error
    LOST = auto()  # the position is unknown, until the line idles or a good frame ends


# (state, cells of this frame so far): the next state. An error leads to BROKEN.
_TRANSITIONS = {
    (State.ADDRESS, 8): State.BETWEEN_BYTES,
    (State.BETWEEN_BYTES, 9): State.DATA,
    (State.DATA, _FRAME_CELLS): State.CLOSING,
    (State.BROKEN, _FRAME_CELLS): State.LOST,
}
_IN_BYTE = frozenset({State.ADDRESS, State.DATA})
_NOT_JUDGED = frozenset({State.IDLE, State.BROKEN, State.LOST})


class Frame(NamedTuple):
    """Sixteen well-timed bits, and how long they took."""

    address: int
    data: int
    length_ns: int

    @property
    def wants_ack(self) -> bool:
        return bool(self.data & 0x80)

    @property
    def register(self) -> int:
        return self.data >> 5 & 3

    @property
    def step(self) -> int:
        return self.data & 0x1F


class Mistimed(NamedTuple):
    """A pulse of the host's that broke a limit."""

    part: str  # "start", "bit" or "eos"
    what: str
    measured_ns: int
    limit_ns: int
    ago_ns: int  # how long before now the pulse began
    dropped: bool = True
    is_glitch: bool = False  # a pulse that is too short to be anything, between frames


def encode(
    step: int,
    *,
    ack: bool = False,
    address: int = ADDRESS,
    short_us: float = 10,
    long_us: float = 40,
) -> list[tuple[int, float]]:
    """One frame as `(level, µs)` pairs for `pin.play`. It ends on the low of its end of stream."""
    if not (0 <= step <= 31 and 0 <= address <= 0xFF):
        raise ValueError(f"step must be 0 to 31 and address a byte, not {step} and {address}")
    train: list[tuple[int, float]] = []
    for byte in (address, ack << 7 | step):
        train.append((1, short_us))
        for shift in range(7, -1, -1):
            low_us, high_us = (short_us, long_us) if byte >> shift & 1 else (long_us, short_us)
            train += [(0, low_us), (1, high_us)]
        train.append((0, short_us))
    return train


def in_us(length_ns: int) -> str:
    return f"{length_ns / 1000:.10g} µs"


class Decoder:
    """Follows frames cell by cell, and names the first error of each.

    Good frames are also found in the last seventeen cells, which needs no position in the frame.
    """

    def __init__(self, slack_ns: int = 0) -> None:
        self.state = State.IDLE
        self.structured = False  # the last cell ended a pattern that steady PWM cannot make
        self._slack_ns = slack_ns
        self._shortest_ns = SHORTEST_NS - slack_ns
        self._longest_ns = LONGEST_NS + slack_ns
        self._cell = 0  # the number of cells of this frame that have ended
        self._low_ns = self._start_ns = 0
        self._cells: deque[tuple[int, int]] = deque(maxlen=_FRAME_CELLS + 1)
        # The last cells, each as "0" or "1". A "-" is a mistimed cell in `_bits`, and one with
        # nearly equal phases in `_rough_bits`.
        self._bits = self._rough_bits = "-" * _FRAME_CELLS

    @property
    def in_frame(self) -> bool:
        """Whether a frame has begun and is not yet whole."""
        return self.state not in _NOT_JUDGED and 0 < self._cell < _FRAME_CELLS

    @property
    def high_is_timed(self) -> bool:
        """Whether the high in progress lies inside a byte."""
        return self.state in _IN_BYTE

    def lose(self) -> None:
        """Stop reporting until the line idles or a good frame ends."""
        self.state = State.LOST

    def expect_start(self) -> None:
        """The low in progress is an entry or an acknowledge: a frame may follow it."""
        self.state = State.IDLE

    def rise(self, low_ns: int) -> Mistimed | None:
        """A low has ended."""
        self._low_ns, state = low_ns, self.state
        if state in _NOT_JUDGED:
            return None
        closing = self._cell == _FRAME_CELLS
        if closing:
            self.state = State.IDLE
        if self._shortest_ns <= low_ns <= self._longest_ns:
            return None
        limit_ns = SHORTEST_NS if low_ns < SHORTEST_NS else LONGEST_NS
        if not self._cell and low_ns < SHORTEST_NS:
            return self._glitch("low", low_ns, low_ns)
        if state in _IN_BYTE:
            what = f"{self._bit_name} was low {in_us(low_ns)}; {T_LOW.symbol} is {T_LOW}"
            return self._fail(Mistimed("bit", what, low_ns, limit_ns, low_ns))
        what = f"the end of stream after the {self._byte_name} was low {in_us(low_ns)}"
        what += f"; {T_EOS.symbol} is {T_EOS}"
        error = Mistimed("eos", what, low_ns, limit_ns, low_ns, dropped=not closing)
        return error if closing else self._fail(error)

    def overrun(self, high_ns: int) -> Mistimed:
        """The high in progress, which is timed, has passed its limit."""
        if not self._cell and self._start_ns < self._shortest_ns:
            return self._glitch("high", self._start_ns, self._start_ns + self._low_ns + high_ns)
        what = f"{self._bit_name} stayed high past {in_us(T_HIGH.max_ns)}, the longest t_HIGH"
        return self._fail(Mistimed("bit", what, high_ns, T_HIGH.max_ns, high_ns))

    def fall(self, high_ns: int) -> Frame | Mistimed | None:
        """A high has ended, and with it a cell."""
        self._record(self._low_ns, high_ns)
        if _GOOD_FRAME.match(self._bits) and self._has_good_starts():
            return self._finish()
        state = self.state
        if state is State.IDLE or (state is State.LOST and high_ns > self._longest_ns):
            self.state, self._cell, self._start_ns = State.ADDRESS, 0, high_ns
            return None
        error = self._judge_bit(high_ns) if state in _IN_BYTE else None
        if error:
            self.state = State.BROKEN
        elif state is State.BETWEEN_BYTES:
            self._start_ns = high_ns
            bit_low_ns, bit_high_ns = self._cells[-2]
            change_ns = abs(self._low_ns - bit_low_ns) + abs(high_ns - bit_high_ns)
            self.structured |= 4 * change_ns > bit_low_ns + bit_high_ns
        self._cell += 1
        state = self.state = _TRANSITIONS.get((self.state, self._cell), self.state)
        if state is State.BETWEEN_BYTES:
            self.structured |= len(set(self._bits[-8:])) > 1
        return self._finish() if state is State.CLOSING else error

    def _record(self, low_ns: int, high_ns: int) -> None:
        bit, short_ns, long_ns = (
            ("1", low_ns, high_ns) if low_ns < high_ns else ("0", high_ns, low_ns)
        )
        good = (
            short_ns >= self._shortest_ns
            and long_ns <= self._longest_ns
            and long_ns + 1 + 3 * self._slack_ns >= 2 * short_ns
        )
        self._cells.append((low_ns, high_ns))
        self._bits = self._bits[1:] + (bit if good else "-")
        rough = self._rough_bits = self._rough_bits[1:] + (
            bit if 5 * long_ns > 6 * short_ns else "-"
        )
        # The address marks a frame even if it is mistimed; the jitter of 50 % PWM marks nothing.
        self.structured = _ADDRESS_BITS in rough and _ADDRESS_BITS in (rough[:8], rough[-8:])

    def _has_good_starts(self) -> bool:
        """Whether the last cells have both starts, and the end of stream between them, in time."""
        if len(self._cells) <= _FRAME_CELLS:
            return False
        (_, first_start_ns), (eos_ns, second_start_ns) = self._cells[0], self._cells[-9]
        shortest_ns = min(eos_ns, first_start_ns, second_start_ns)
        return shortest_ns >= self._shortest_ns and eos_ns <= self._longest_ns

    def _finish(self) -> Frame:
        length_ns = sum(map(sum, list(self._cells)[-_FRAME_CELLS:]))
        frame = Frame(int(self._bits[:8], 2), int(self._bits[-8:], 2), length_ns)
        # An address heard as data means that a half frame came before: it may begin a whole one.
        if frame.data != ADDRESS:
            self._bits = "-" * _FRAME_CELLS
        self.state, self._cell = State.CLOSING, _FRAME_CELLS
        self.structured = frame.address not in (0, 0xFF)
        return frame

    def _judge_bit(self, high_ns: int) -> Mistimed | None:
        low_ns, start_ns = self._low_ns, self._start_ns
        if self._cell in (0, 9) and start_ns < self._shortest_ns:
            what = f"the start of the {self._byte_name} was high {in_us(start_ns)}"
            what += f"; {T_START.symbol} is {T_START}"
            return Mistimed("start", what, start_ns, T_START.min_ns, start_ns + low_ns + high_ns)
        if self._bits[-1] != "-":
            return None
        what = f"{self._bit_name} was low {in_us(low_ns)} and high {in_us(high_ns)}; "
        short_ns, long_ns = sorted((low_ns, high_ns))
        if short_ns < self._shortest_ns:
            what += f"{T_HIGH.symbol} is at least {in_us(T_HIGH.min_ns)}"
            return Mistimed("bit", what, short_ns, T_HIGH.min_ns, low_ns + high_ns)
        what += "the long phase must be at least twice the short"
        return Mistimed("bit", what, long_ns, 2 * short_ns, low_ns + high_ns)

    def _glitch(self, level: str, length_ns: int, ago_ns: int) -> Mistimed:
        self.state = State.LOST
        what = f"a glitch came between frames: a {level} of {in_us(length_ns)}, "
        what += f"and no pulse may be under {in_us(SHORTEST_NS)}"
        return Mistimed("bit", what, length_ns, SHORTEST_NS, ago_ns, dropped=False, is_glitch=True)

    def _fail(self, error: Mistimed) -> Mistimed:
        self.state = State.BROKEN
        return error

    @property
    def _byte_name(self) -> str:
        return "address byte" if self._cell <= 8 else "data byte"

    @property
    def _bit_name(self) -> str:
        return f"bit {7 - self._cell % 9} of the {self._byte_name}"


def cut_frame_end_ns(edges: Sequence[tuple[int, int]], slack_ns: int) -> int | None:
    """When the frame ends in which `edges`, as `(time_ns, level)`, begin, if they begin in one."""
    decoder, frame_lows = Decoder(slack_ns), _FRAME_CELLS + 1
    decoder.lose()
    rises_ns: list[int] = []
    bits, low_ns = "", 0
    for (from_ns, level), (to_ns, _) in pairwise(edges):
        if len(rises_ns) > 2 * frame_lows or to_ns - from_ns >= T_OFF.min_ns:
            break
        if not level:
            decoder.rise(low_ns := to_ns - from_ns)
            rises_ns.append(to_ns)
        elif to_ns - from_ns > T_HIGH.max_ns + slack_ns:
            break
        else:
            bits += str(int(to_ns - from_ns > low_ns)) if rises_ns else ""
            frame = decoder.fall(to_ns - from_ns)
            if isinstance(frame, Frame) and frame.address == ADDRESS:
                del rises_ns[1 - frame_lows :]
                break
    starts_well = edges[0][1] and bits.startswith(_ADDRESS_BITS)
    if not rises_ns or starts_well or len(rises_ns) >= frame_lows + (not edges[0][1]):
        return None
    return rises_ns[-1]
