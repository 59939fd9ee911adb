"""The single-wire dimming protocol of OCP8178: pulse lengths in, frames and errors out.

A *cell* is a low and the high after it. A frame is eight address cells, one cell that holds the
end of stream and the next start, eight data cells, and a closing low.
"""

from typing import NamedTuple

__all__ = ["ADDRESS", "encode"]

ADDRESS = 0x72
SHORTEST_NS = 2_000
LONGEST_NS = 360_000
# From any state: shut down, enable, and give the low that selects single-wire mode. For `pin.play`.
ENTRY = ((0, 3000), (1, 200), (0, 500), (1, 1000))


class Limit(NamedTuple):
    """A row of the datasheet's timing table. As text it reads like `2 µs to 360 µs`."""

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
    T_LOW := Limit("t_LOW", "A bit's low phase", SHORTEST_NS, LONGEST_NS),
    T_HIGH := Limit("t_HIGH", "A bit's high phase", SHORTEST_NS, LONGEST_NS),
    T_EOS := Limit("t_EOS", "The low after a byte (end of stream)", SHORTEST_NS, LONGEST_NS),
    T_VALACK := Limit("t_valACK", "From the last falling edge to the acknowledge", max_ns=2_000),
    T_ACKN := Limit("t_ACKN", "The chip's acknowledge", max_ns=512_000),
)

_GAP = 8  # index of the cell between the bytes
_CLOSING = 17  # index of the closing low
_BIT_CELLS = 0x1FEFF  # the sixteen of the last seventeen cells that carry bits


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

    After an error the position in the frame is unknown, so nothing more is reported until the line
    idles or a good frame ends. Good frames are found by a window over the last seventeen cells,
    which needs no position.
    """

    def __init__(self, slack_ns: int = 0) -> None:
        self._slack_ns = slack_ns
        self._shortest_ns = SHORTEST_NS - slack_ns
        self._longest_ns = LONGEST_NS + slack_ns
        self._index: int | None = None  # of the cell in progress; None between frames
        self._lost = False
        self._low_ns = 0
        self._start_ns = 0
        self._bits = self._valid = self._uneven = 0
        self._cells: list[tuple[int, int]] = []
        self.structured = False  # the last cell ended something that steady PWM cannot spell

    @property
    def in_frame(self) -> bool:
        """Whether a frame has begun and is not yet whole."""
        return not self._lost and self._index is not None and 0 < self._index < _CLOSING

    @property
    def high_is_timed(self) -> bool:
        """Whether the high in progress lies inside a byte."""
        return not self._lost and self._index not in (None, _GAP, _CLOSING)

    def lose(self) -> None:
        """Stop reporting until the line idles or a good frame ends."""
        self._lost, self._index = True, _CLOSING

    def expect_start(self) -> None:
        """The low in progress is an entry or an acknowledge: a frame may follow it."""
        self._lost, self._index = False, None

    def rise(self, low_ns: int) -> Mistimed | None:
        """A low has ended."""
        self._low_ns = low_ns
        index = self._index
        if index is None or self._lost:
            return None
        if index == _CLOSING:
            self._index = None
        if self._shortest_ns <= low_ns <= self._longest_ns:
            return None
        limit_ns = SHORTEST_NS if low_ns < SHORTEST_NS else LONGEST_NS
        if index in (_GAP, _CLOSING):
            what = f"the end of stream after the {self._byte(index)} was low {in_us(low_ns)}"
            what += "; t_EOS is 2 µs to 360 µs"
            self._lost = index == _GAP
            return Mistimed("eos", what, low_ns, limit_ns, low_ns, dropped=index == _GAP)
        what = f"{self._bit(index)} was low {in_us(low_ns)}; t_LOW is 2 µs to 360 µs"
        return self._fail("bit", what, low_ns, limit_ns, low_ns)

    def overrun(self, high_ns: int) -> Mistimed:
        """The high in progress, which is timed, has passed its limit."""
        what = f"{self._bit(self._index or 0)} stayed high past 360 µs, the longest t_HIGH"
        return self._fail("bit", what, high_ns, LONGEST_NS, high_ns)

    def fall(self, high_ns: int) -> Frame | Mistimed | None:
        """A high has ended, and with it a cell."""
        low_ns = self._low_ns
        short_ns, long_ns = (low_ns, high_ns) if low_ns < high_ns else (high_ns, low_ns)
        good = (
            short_ns >= self._shortest_ns
            and long_ns <= self._longest_ns
            and long_ns + 1 + 3 * self._slack_ns >= 2 * short_ns
        )
        bits = self._bits = (self._bits << 1 | (high_ns > low_ns)) & 0x1FFFF
        self._valid = (self._valid << 1 | good) & 0x1FFFF
        uneven = self._uneven = (self._uneven << 1 | (5 * long_ns > 6 * short_ns)) & 0x1FFFF
        cells = self._cells
        cells.append((low_ns, high_ns))
        if len(cells) > 64:
            del cells[:-18]
        # The address marks a frame even if it is mistimed; the jitter of 50 % PWM marks nothing.
        self.structured = bits & 0xFF == ADDRESS and uneven & 0xFF == 0xFF
        if bits >> 9 == ADDRESS:
            if not bits & 0x60 and self._window_is_timed():
                return self._finish()
            self.structured |= uneven >> 9 == 0xFF

        index = self._index
        if index is None or (self._lost and index >= _CLOSING and high_ns > self._longest_ns):
            self._index, self._lost, self._start_ns = 0, False, high_ns
            return None
        self._index = index + 1
        if self._lost:
            return None
        if index == _GAP:
            self._start_ns = high_ns
            bit_low_ns, bit_high_ns = cells[-2]
            change_ns = abs(low_ns - bit_low_ns) + abs(high_ns - bit_high_ns)
            self.structured |= 4 * change_ns > bit_low_ns + bit_high_ns
            return None
        if index in (0, _GAP + 1) and self._start_ns < self._shortest_ns:
            what = f"the start of the {self._byte(index)} was high {in_us(self._start_ns)}"
            what += "; t_START is at least 2 µs"
            ago_ns = self._start_ns + low_ns + high_ns
            return self._fail("start", what, self._start_ns, SHORTEST_NS, ago_ns)
        if not good:
            return self._bad_bit(index, low_ns, high_ns)
        if index == _GAP - 1 and bits & 0xFF not in (0, 0xFF):
            self.structured = True
        return self._finish() if index == _CLOSING - 1 else None

    def _window_is_timed(self) -> bool:
        if self._valid & _BIT_CELLS != _BIT_CELLS or len(self._cells) < 18:
            return False
        eos_ns, second_start_ns = self._cells[-9]
        first_start_ns = self._cells[-18][1]
        shortest_ns = min(eos_ns, first_start_ns, second_start_ns)
        return shortest_ns >= self._shortest_ns and eos_ns <= self._longest_ns

    def _finish(self) -> Frame:
        frame = Frame(self._bits >> 9, self._bits & 0xFF, sum(map(sum, self._cells[-17:])))
        # An address heard as data means that a half frame came before: it may begin a whole one.
        if frame.data != ADDRESS:
            self._valid = 0
        self._index, self._lost = _CLOSING, False
        self.structured = frame.address not in (0, 0xFF)
        return frame

    def _bad_bit(self, index: int, low_ns: int, high_ns: int) -> Mistimed:
        what = f"{self._bit(index)} was low {in_us(low_ns)} and high {in_us(high_ns)}; "
        short_ns, long_ns = sorted((low_ns, high_ns))
        if short_ns < self._shortest_ns:
            what += "t_HIGH is at least 2 µs"
            return self._fail("bit", what, short_ns, SHORTEST_NS, low_ns + high_ns)
        what += "the long phase must be at least twice the short"
        return self._fail("bit", what, long_ns, 2 * short_ns, low_ns + high_ns)

    def _fail(self, part: str, what: str, measured_ns: int, limit_ns: int, ago_ns: int) -> Mistimed:
        self._lost = True
        return Mistimed(part, what, measured_ns, limit_ns, ago_ns)

    @staticmethod
    def _byte(index: int) -> str:
        return "address byte" if index <= _GAP else "data byte"

    def _bit(self, index: int) -> str:
        return f"bit {7 - index % (_GAP + 1)} of the {self._byte(index)}"
