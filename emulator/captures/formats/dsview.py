"""DSView's `.dsl` file: a ZIP with a folder for each channel, and eight samples in each byte."""

import re
from collections.abc import Iterator, Sequence

from backlit.emulator.captures.capture import Channel, Overrides
from backlit.emulator.captures.formats.archive import (
    Archive,
    SampledCapture,
    member_names,
    settings,
)
from backlit.emulator.captures.source import CaptureError, Source

_BLOCK_BYTES = 2**12
_SAMPLES = [bytes(byte >> bit & 1 for bit in range(8)) for byte in range(256)]


def _unpacked(data: bytes) -> bytes:
    if data.count(data[0]) == len(data):  # most of a fast capture holds no change
        return _SAMPLES[data[0]] * len(data)
    return b"".join(map(_SAMPLES.__getitem__, data))


class DsviewSession(SampledCapture):
    format = "DSView session"

    @staticmethod
    def recognises(source: Source) -> bool:
        return "header" in member_names(source)

    def __init__(self, source: Source, overrides: Overrides) -> None:
        super().__init__(source, overrides)
        self._archive = Archive(source)
        header = settings(self._archive.text("header"))
        matches = (re.fullmatch(r"L-([0-9]{1,4})/[0-9]+", name) for name in self._archive.names)
        folders = sorted({int(match[1]) for match in matches if match})
        if not folders:
            raise CaptureError(
                None, "the DSView file is from its oscilloscope or analog mode, or from before "
                "version 0.97; in DSView, choose File, Export, and CSV",
            )  # fmt: skip
        self._period_ns = self.state_rate(header.get("samplerate", ""))
        total = header.get("total samples", "")
        self._samples = int(total) if re.fullmatch(r"[0-9]{1,18}", total) else 2**62
        # Some versions number the names by channel, and others count only the saved channels.
        names = [name for key, name in header.items() if re.fullmatch(r"probe[0-9]+", key)]
        if len(names) != len(folders):
            names = [header.get(f"probe{key}", str(key)) for key in folders]
        self.channels += map(Channel, folders, names)

    def _blocks(self, keys: Sequence[int]) -> Iterator[list[bytes]]:
        archive, left = self._archive, self._samples
        streams = [archive.blocks(archive.chunks(f"L-{key}/", 0), 1, _BLOCK_BYTES) for key in keys]
        for blocks in zip(*streams, strict=False):
            if not (count := min(left, 8 * min(map(len, blocks)))):
                break
            yield [_unpacked(block)[:count] for block in blocks]
            left -= count
