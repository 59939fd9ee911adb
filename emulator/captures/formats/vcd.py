"""Value Change Dump, as analysers and simulators write it. Each bit of a vector is a channel."""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction

from backlit.devices.kit.pin import Wave
from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import (
    FLOATING,
    MAX_CHANNELS,
    MAX_TIME_NS,
    UNKNOWN,
    Capture,
    Change,
    Channel,
    Overrides,
    rate_period_ns,
    unit_ns,
)
from backlit.emulator.captures.source import MAX_LINE_CHARS, CaptureError, Source
from backlit.emulator.traces.dump import NOTE_PREFIX, VERSION
from backlit.emulator.traces.pins import HIGH_SUFFIX, PERIOD_SUFFIX

# Beside Verilog's four values, those of VHDL's std_logic.
_LEVELS = {
    char: level
    for chars, level in (("0lL", 0), ("1hH", 1), ("xXuUwW-", UNKNOWN), ("zZ", FLOATING))
    for char in chars
}
_KEYWORD = re.compile(r"\s*\$(date|version|comment|timescale|scope|var)\b")
_NOT_LOGIC = ("real", "realtime", "shortreal", "real_parameter", "string", "event")
# sigrok-cli prints these between the changes, where the capture has analog channels too.
_ANALOG_SAMPLE = re.compile(r"\w{1,40}: -?[0-9.]{1,20} \w?V[ A-Z]{0,20}\n")
_WIDEST_VECTOR = 64
_MAX_SECTION_WORDS = 10_000
_MAX_NOTES = 20_000
_MAX_DEPTH = 256


class Vcd(Capture):
    format = "VCD"

    @staticmethod
    def recognises(source: Source) -> bool:
        return any(map(_KEYWORD.match, source.first_lines))

    def __init__(self, source: Source, overrides: Overrides) -> None:
        super().__init__(source, overrides)
        self._line = 0
        self._words = self._split(source.lines())
        self._unit_ns = overrides.unit_ns
        self._bits: dict[str, list[int]] = {}  # each code's channel keys, from its lowest bit
        self._reals: dict[tuple[str, ...], str] = {}
        self._read_header()

    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        wanted = {
            code: [(bit, key) for bit, key in enumerate(bits) if key in keys]
            for code, bits in self._bits.items()
        }
        described = self._described(keys)
        reals = {code: "0" for codes in described.values() for code in codes}
        levels: dict[int, int | Wave] = {}
        words, time_ns, timed = self._words, 0, False
        early: dict[int, int | Wave] = {}  # values that come before any time
        for word in words:
            first = word[0]
            if first == "#":
                last_ns, time_ns = time_ns, self._time_ns(word)
                if not timed:
                    timed, self.start_ns = True, min(time_ns, 0) if early else time_ns
                    yield from ((self.start_ns, key, level) for key, level in early.items())
                elif time_ns < last_ns:
                    raise CaptureError(self._line, f"the time goes backwards, to {shown(word)}")
                continue
            if first in _LEVELS:
                bits, code = first, word[1:] or next(words, "")
            elif first in "bB":
                bits, code = word[1:], next(words, "")
            else:
                self._skip(word, reals)
                continue
            if code not in wanted:
                raise CaptureError(self._line, f"{shown(word)} changes a signal with no $var")
            for bit, key in wanted[code]:
                level: int | Wave = _LEVELS[first] if bits is first else self._bit(bits, bit)
                if level == UNKNOWN and key in described:
                    level = self._wave(time_ns, *(reals[each] for each in described[key]))
                if levels.get(key) != level:
                    levels[key] = level
                    if timed:
                        yield time_ns, key, level
                    else:
                        early[key] = level
        if not timed:
            yield from ((0, key, level) for key, level in early.items())
        self.end_ns = time_ns

    def _split(self, lines: Iterable[str]) -> Iterator[str]:
        cut, whole = "", True
        for line in lines:
            self._line += whole
            if ": " in line and _ANALOG_SAMPLE.fullmatch(line):
                continue
            words = (cut + line).split()
            whole, cut = line.endswith("\n"), ""
            if not whole and words and not line[-1:].isspace():
                cut = words.pop()
                if len(cut) > MAX_LINE_CHARS:
                    raise CaptureError(self._line, f"a word is over {MAX_LINE_CHARS} characters")
            yield from words
        if cut := cut.rstrip("\x1a\0"):
            yield cut

    def _section(self, keyword: str) -> list[str]:
        line = self._line
        words: list[str] = []
        for word in self._words:
            if word == "$end":
                return words
            if len(words) < _MAX_SECTION_WORDS:
                words.append(word)
        raise CaptureError(line, f"{shown(keyword)} has no $end")

    def _read_header(self) -> None:
        scope: list[str] = []
        for keyword in self._words:
            if not keyword.startswith("$") or keyword == "$end":
                continue  # a title, or sigrok-cli's own chatter
            words = self._section(keyword)
            if keyword == "$enddefinitions":
                break
            if keyword == "$var":
                self._declare(words, tuple(scope))
            elif keyword == "$scope":
                scope.append(" ".join(words[1:]))
                if len(scope) > _MAX_DEPTH:
                    raise CaptureError(self._line, f"scopes are nested over {_MAX_DEPTH} deep")
            elif keyword == "$upscope":
                del scope[-1:]
            elif keyword == "$timescale":
                self._timescale("".join(words))
            elif keyword == "$version":
                self.is_trace = words == [VERSION]
            elif keyword == "$comment":
                self._comment(" ".join(words))
        else:
            raise CaptureError(self._line, "the file ends before $enddefinitions")
        if self._unit_ns is None:
            raise CaptureError(
                self._line, "there is no $timescale before this; give the unit with --time-unit"
            )
        self._twice_ns, self._per = 2 * self._unit_ns.numerator, self._unit_ns.denominator
        self.tick_ns = max(round(self._unit_ns), 1)

    def _timescale(self, text: str) -> None:
        match = re.fullmatch(r"([0-9]{1,9}(?:[.,][0-9]{1,9})?)?(\D+)", text)
        length_ns = unit_ns(match[2]) if match else None
        if match and length_ns:
            length_ns *= Fraction((match[1] or "1").replace(",", "."))
        if not length_ns:
            raise CaptureError(self._line, f"$timescale {shown(text)} is not a time such as 1 ns")
        self._unit_ns = length_ns

    def _comment(self, text: str) -> None:
        if match := re.match(r"Acquisition with \S+ channels at (.+)", text):
            self.period_ns = self.period_ns or rate_period_ns(match[1])
        elif self.is_trace and text.startswith(NOTE_PREFIX) and len(self.notes) < _MAX_NOTES:
            try:
                note = json.loads(text.removeprefix(NOTE_PREFIX))
            except (ValueError, RecursionError):
                note = None
            if not isinstance(note, dict):
                raise CaptureError(self._line, "this note of Backlit's is damaged")
            self.notes.append(note)

    def _declare(self, words: list[str], scope: tuple[str, ...]) -> None:
        if len(words) < 4 or not re.fullmatch(r"[0-9]{1,9}", words[1]):
            raise CaptureError(self._line, "$var needs a type, a width, a code and a name")
        kind, width, code, name = words[0], int(words[1]), words[2], " ".join(words[3:])
        if max(len(self.channels), len(self._bits)) >= MAX_CHANNELS:
            raise CaptureError(self._line, f"there are over {MAX_CHANNELS} channels")
        bits = self._bits.setdefault(code, [])
        if self.is_trace and scope and kind == "wire":
            name = name.removeprefix(f"{scope[-1]}_")
        if kind == "real" and self.is_trace:
            self._reals[*scope, name] = code
        if kind in _NOT_LOGIC or width > _WIDEST_VECTOR:
            return
        names = [re.sub(r" (?=\[)|\[0:0\]$", "", name)]
        if width != 1:
            match = re.fullmatch(r"(.*)\[(-?[0-9]{1,9}):(-?[0-9]{1,9})\]", names[0])
            stem, left, right = (match[1], int(match[2]), int(match[3])) if match else (name, 1, 0)
            names = [f"{stem}[{right + (n if left > right else -n)}]" for n in range(width)]
        for bit, each in enumerate(names):
            if bit == len(bits):
                bits.append(len(self.channels))
            self.channels.append(Channel(bits[bit], each, scope))

    def _described(self, keys: Collection[int]) -> dict[int, list[str]]:
        """The codes of the period and the high time beside each pin of a trace that has them."""
        described = {}
        for key, name, scope, _ in self.channels if self._reals else ():
            paths = [(*scope, name + suffix) for suffix in (PERIOD_SUFFIX, HIGH_SUFFIX)]
            if key in keys and all(path in self._reals for path in paths):
                described[key] = [self._reals[path] for path in paths]
        return described

    def _wave(self, time_ns: int, period: str, high: str) -> int | Wave:
        if period == "0":
            return UNKNOWN
        whole = re.fullmatch(r"[0-9]{1,12} [0-9]{1,12}", f"{period} {high}")
        if whole and 0 < int(high) < int(period):
            return Wave(time_ns, int(period), int(high))
        raise CaptureError(self._line, f"{shown(high)} in {shown(period)} ns is no PWM signal")

    def _time_ns(self, word: str) -> int:
        ticks: int | Fraction
        if word[1:].isdecimal() and len(word) < 30:
            ticks = int(word[1:])
        elif re.fullmatch(r"#[-+]?[0-9]{1,30}([.,][0-9]{1,30})?(e[-+]?[0-9]{1,2})?", word, re.I):
            ticks = Fraction(word[1:].replace(",", "."))
        else:
            raise CaptureError(self._line, f"{shown(word)} is not a time")
        time_ns = (ticks * self._twice_ns + self._per) // (2 * self._per)
        if not -MAX_TIME_NS < time_ns < MAX_TIME_NS:
            raise CaptureError(self._line, f"the time {shown(word)} is over 73 years")
        return time_ns

    def _bit(self, bits: str, bit: int) -> int:
        """A short vector is filled with its first digit, or with 0 if that is 1."""
        char = bits[-1 - bit] if bit < len(bits) else bits[:1].replace("1", "0")
        if char not in _LEVELS:
            raise CaptureError(self._line, f"{shown('b' + bits)} is not a binary value")
        return _LEVELS[char]

    def _skip(self, word: str, reals: dict[str, str]) -> None:
        """Step over whatever is not a change of level."""
        if word[0] in "rRsS":
            code = next(self._words, "")
            if code not in self._bits:
                raise CaptureError(self._line, f"{shown(word)} changes a signal with no $var")
            if code in reals:
                reals[code] = word[1:]
        elif word.startswith("$"):
            if not word.startswith(("$dump", "$end")):
                self._section(word)
        else:
            raise CaptureError(self._line, f"{shown(word)} is neither a time nor a value change")
