"""The VCD file itself.

Its header names every signal and the time scale, and neither is known until the end. So changes
wait in a temporary file, in *tracks* that are each in time order, and are merged on the way out.
"""

import heapq
import json
import marshal
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from math import gcd
from operator import itemgetter
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple, TextIO

VERSION = "Backlit"
NOTE_PREFIX = "backlit "

_COARSEST_TICK_NS = 1000
_CHUNK_CHANGES = 1024
_IN_MEMORY_BYTES = 2**20
# sigrok takes the code after a string for a value change if it starts with one of [01bhlruxz#$-].
_CODE_LETTERS = "acdefgijkmnopqtvwyACDEFGIJKMNOPQTVWY"
_TYPES = {"wire": "wire 1", "real": "real 64", "string": "string 1"}
_PREFIXES = {"wire": "", "real": "r", "string": "s"}


class Signal(NamedTuple):
    kind: str
    name: str
    code: str

    def change(self, value: object) -> str:
        """The line that gives this signal a value."""
        if self.kind == "wire":
            return f"{value}{self.code}\n"
        return f"{_PREFIXES[self.kind]}{value} {self.code}\n"


def word(text: str) -> str:
    """Text as a string signal's value: one run of plain ASCII."""
    return re.sub(r"[^\w+.:-]+", "_", text, flags=re.ASCII)


class Track:
    """Changes in time order. With `exact`, the file's time scale will be fine enough for them."""

    def __init__(self, spool: "SpooledTemporaryFile[bytes]", start_ns: int, exact: bool) -> None:
        self.last_ns = start_ns
        self.tick_ns = _COARSEST_TICK_NS
        self._spool = spool
        self._exact = exact
        self._chunks: list[tuple[int, int]] = []
        self._changes: list[tuple[int, str]] = []

    def add(self, time_ns: int, lines: str) -> None:
        if time_ns > self.last_ns:
            self.last_ns = time_ns
            if self._exact and time_ns % self.tick_ns:
                self.tick_ns = gcd(self.tick_ns, time_ns)
        self._changes.append((self.last_ns, lines))
        if len(self._changes) >= _CHUNK_CHANGES:
            offset = self._spool.seek(0, 2)
            self._chunks.append((offset, self._spool.write(marshal.dumps(self._changes))))
            self._changes = []

    def __iter__(self) -> Iterator[tuple[int, str]]:
        for offset, size in self._chunks:
            self._spool.seek(offset)
            yield from marshal.loads(self._spool.read(size))
        yield from self._changes


class Dump:
    def __init__(self, start_ns: int) -> None:
        self.start_ns = start_ns
        self.initial: dict[Signal, object] = {}
        self.in_use: dict[str, Signal] = {}  # by name: the first such wire that changes
        self._scopes: dict[str, list[Signal]] = {"": []}
        self._tracks: list[Track] = []
        self._spool = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115

    def close(self) -> None:
        self._spool.close()

    def scope(self, name: str) -> str:
        """A new scope, named as closely to `name` as a VCD allows."""
        base = scope = re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII)
        count = 1
        while scope in self._scopes:
            count += 1
            scope = f"{base}_{count}"
        self._scopes[scope] = []
        return scope

    def signal(self, scope: str, kind: str, name: str, initial: object) -> Signal:
        number, code = len(self.initial) + 1, ""
        while number:
            number, digit = divmod(number - 1, len(_CODE_LETTERS))
            code += _CODE_LETTERS[digit]
        signal = Signal(kind, re.sub(r"\W", "_", name, flags=re.ASCII), code)
        self._scopes[scope].append(signal)
        self.initial[signal] = initial
        return signal

    def track(self, *, exact: bool = False) -> Track:
        self._tracks.append(Track(self._spool, self.start_ns, exact))
        return self._tracks[-1]

    def write(self, stream: TextIO, end_ns: int, notes: Iterable[dict[str, Any]]) -> None:
        """Write the file, on the coarsest time scale that loses nothing: sigrok is quickest so."""
        common_ns = gcd(self.start_ns, *(track.tick_ns for track in self._tracks))
        tick_ns = next(tick for tick in (1000, 100, 10, 1) if common_ns % tick == 0)
        stream.writelines(self._header(tick_ns, notes))
        tick = self.start_ns // tick_ns
        lines = [f"#{tick}\n$dumpvars\n"]
        lines += [signal.change(value) for signal, value in self.initial.items()]
        lines.append("$end\n")
        for time_ns, change in heapq.merge(*self._tracks, key=itemgetter(0)):
            if time_ns // tick_ns != tick:
                tick = time_ns // tick_ns
                lines.append(f"#{tick}\n")
            lines.append(change)
            if len(lines) >= _CHUNK_CHANGES:
                stream.write("".join(lines))
                lines.clear()
        # Readers show nothing of a change that no time follows.
        lines.append(f"#{max(end_ns // tick_ns, tick + 1)}\n")
        stream.write("".join(lines))

    def _header(self, tick_ns: int, notes: Iterable[dict[str, Any]]) -> Iterator[str]:
        yield f"$version {VERSION} $end\n"
        for note in notes:
            text = json.dumps(note).replace("$", "\\u0024")
            yield f"$comment {NOTE_PREFIX}{text} $end\n"
        yield f"$timescale {'1 us' if tick_ns == 1000 else f'{tick_ns} ns'} $end\n"
        yield "$scope module bench $end\n"
        # sigrok drops the scopes. So a wire that shares its name gets its device's name too,
        # unless it is the one in use.
        wires = Counter(each.name for each in self.initial if each.kind == "wire")
        for scope, signals in self._scopes.items():
            if scope:
                yield f"$scope module {scope} $end\n"
            for signal in signals:
                kind, name, code = signal
                shared = kind == "wire" and wires[name] > 1 and self.in_use.get(name) != signal
                prefix = f"{scope}_" if scope and shared else ""
                yield f"$var {_TYPES[kind]} {code} {prefix}{name} $end\n"
            if scope:
                yield "$upscope $end\n"
        yield "$upscope $end\n$enddefinitions $end\n"
