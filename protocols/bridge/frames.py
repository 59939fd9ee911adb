"""Frames: sync, version, type, sequence number, length, payload and CRC."""

from contextlib import suppress
from typing import Any, NamedTuple

from construct import Int8ul, Int16ul

from backlit.protocols.bridge.fields import Codec, Counted, Crc32, MalformedError

SYNC = b"\xb1\x17"
VERSION = 1
MAX_PAYLOAD = 16_384

_HEAD = ("sync" / Int16ul, "version" / Int8ul, "type" / Int8ul, "sequence" / Int16ul)
FRAME = Codec(*_HEAD, "payload" / Counted(Int16ul), "crc" / Crc32())
HEADER = Codec(*_HEAD, "length" / Int16ul)  # tells where a frame ends

_SYNC_WORD = Int16ul.parse(SYNC)
_HEADER_BYTES = HEADER.layout.sizeof()
_CRC_BYTES = Crc32().sizeof()
_new_frame: Any = tuple.__new__  # a third of the cost of Frame(...)


class Frame(NamedTuple):
    """`payload` is None for a header that promised more than `MAX_PAYLOAD`."""

    type: int
    sequence: int
    payload: bytes | None
    version: int = VERSION


def encode_frame(type: int, sequence: int, payload: bytes = b"") -> bytes:
    if len(payload) > MAX_PAYLOAD:
        raise ValueError(f"a frame holds at most {MAX_PAYLOAD} bytes, not {len(payload)}")
    return FRAME.build(_SYNC_WORD, VERSION, type, sequence, payload, None)


class Decoder:
    """Finds the frames in a stream of bytes, and passes over all else."""

    def __init__(self) -> None:
        self.pending = b""  # what may be the start of a frame

    def feed(self, data: bytes) -> list[Frame]:
        if not self.pending and len(data) <= MAX_PAYLOAD:  # most reads are one whole frame
            try:
                sync, version, type, sequence, payload, _ = FRAME.parse(data)
                if sync == _SYNC_WORD:
                    return [_new_frame(Frame, (type, sequence, payload, version))]
            except MalformedError:
                pass
        frames, self.pending = _scan(self.pending + data)
        return frames

    def rescue(self) -> list[Frame]:
        """The whole frames that an unfinished one has swallowed, for when it has stalled.

        If there are none, nothing is dropped: the sender may only be slow.
        """
        rescued: list[Frame] = []
        rest = self.pending
        while rest:
            frames, rest = _scan(rest[1:])
            if whole := [frame for frame in frames if frame.payload is not None]:
                rescued += whole
                self.pending = rest
        return rescued


def _scan(data: bytes) -> tuple[list[Frame], bytes]:
    """The frames up to the first unfinished one, and the bytes from there on."""
    frames: list[Frame] = []
    at, size = 0, len(data)
    while at < size:
        start = data.find(SYNC, at)
        if start < 0:
            return frames, data[-1:] if data[-1] == SYNC[0] else b""
        payload_at = start + _HEADER_BYTES
        if payload_at > size:
            return frames, data[start:]
        _, version, type, sequence, length = HEADER.parse(data[start:payload_at])
        end = payload_at + length + _CRC_BYTES
        at = start + 1
        if length > MAX_PAYLOAD:
            if version == VERSION:
                frames.append(Frame(type, sequence, None))
        elif end > size:
            return frames, data[start:]
        else:
            with suppress(MalformedError):
                *_, payload, _ = FRAME.parse(data[start:end])
                frames.append(Frame(type, sequence, payload, version))
                at = end
    return frames, b""
