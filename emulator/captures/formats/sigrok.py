"""sigrok's session file (`.sr`), versions 1 and 2: a ZIP of raw samples and their description."""

import heapq
import re
import struct
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from operator import itemgetter

from backlit.devices.kit.values import shown
from backlit.emulator.captures.analog import Block, digitise
from backlit.emulator.captures.capture import Change, Channel, Overrides
from backlit.emulator.captures.formats.archive import (
    Archive,
    SampledCapture,
    member_names,
    settings,
)
from backlit.emulator.captures.source import CaptureError, Source

_MAX_UNIT_BYTES = 128
_BLOCK_SAMPLES = 2**16
_FIRST_ANALOG_KEY = 8 * _MAX_UNIT_BYTES
_BIT_TABLES = [bytes(byte >> bit & 1 for byte in range(256)) for bit in range(8)]


class SigrokSession(SampledCapture):
    format = "sigrok session"

    @staticmethod
    def recognises(source: Source) -> bool:
        return "metadata" in member_names(source)

    def __init__(self, source: Source, overrides: Overrides) -> None:
        super().__init__(source, overrides)
        archive = self._archive = Archive(source)
        version = archive.text("version").strip() if "version" in archive.names else "1"
        if version not in ("1", "2"):
            raise CaptureError(None, f"session version {shown(version)} is not 1 or 2")
        devices = re.split(r"(?m)^\[device .*", archive.text("metadata"))[1:] or [""]
        device = settings(devices[0])
        self._period_ns = self.state_rate(device.get("samplerate", ""))
        self._unit_bytes = 0
        if stem := device.get("capturefile"):
            self._unit_bytes = _unit_bytes(device.get("unitsize", ""))
            self._chunks = [stem] if stem in archive.names else archive.chunks(f"{stem}-", 1)
        for key, name in device.items():
            if match := re.fullmatch(r"(probe|analog)([0-9]{1,4})", key):
                number, name = int(match[2]), name.replace("\\s", " ")
                if match[1] == "analog":
                    self.channels.append(Channel(_FIRST_ANALOG_KEY + number, name, (), True))
                    self.analog.add(_FIRST_ANALOG_KEY + number)
                elif 0 < number <= 8 * self._unit_bytes:
                    self.channels.append(Channel(number - 1, name))
        self.in_volts = self.analog

    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        streams: list[Iterator[Change]] = []
        if logic := [key for key in keys if key not in self.analog]:
            streams.append(super().changes(logic))
        if analog := [key for key in keys if key in self.analog]:
            streams.append(digitise(self, analog, self._analog(analog, self._period_ns)))
        return heapq.merge(*streams, key=itemgetter(0)) if len(streams) > 1 else streams[0]

    def _blocks(self, keys: Sequence[int]) -> Iterator[list[bytes]]:
        size, last, samples = self._unit_bytes, b"", []
        for block in self._archive.blocks(self._chunks, size, _BLOCK_SAMPLES):
            if block != last:  # on an idle bus, block after block is the same
                samples = [block[key // 8 :: size].translate(_BIT_TABLES[key % 8]) for key in keys]
            yield samples
            last = block

    def _analog(self, keys: list[int], period_ns: Fraction) -> Iterator[Block]:
        """Each channel has members of its own, which hold 32-bit floats."""
        archive, first, step_ns = self._archive, 0, float(period_ns)
        members = (archive.chunks(f"analog-1-{key - _FIRST_ANALOG_KEY}-", 1) for key in keys)
        streams = [archive.blocks(each, 4, _BLOCK_SAMPLES) for each in members]
        for blocks in zip(*streams, strict=False):
            count = min(map(len, blocks)) // 4
            volts = [struct.unpack_from(f"<{count}f", each) for each in blocks]
            times_ns = [sample * step_ns for sample in range(first, first + count)]
            yield times_ns, dict(zip(keys, volts, strict=True))
            first += count


def _unit_bytes(size: str) -> int:
    if re.fullmatch(r"[0-9]{1,3}", size) and 0 < int(size) <= _MAX_UNIT_BYTES:
        return int(size)
    raise CaptureError(None, f"unitsize must be from 1 to {_MAX_UNIT_BYTES}, not {shown(size)}")
