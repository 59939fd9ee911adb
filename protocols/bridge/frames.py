"""Frames: sync, version, type, sequence number, length, payload and CRC."""

from typing import Any, NamedTuple
from zlib import crc32

from construct import Int8ul, Int16ul, Int32ul

from backlit.protocols.bridge.fields import Codec

SYNC = b"\xb1\x17"
VERSION = 1
MAX_PAYLOAD = 16_384

HEADER = Codec(
    "sync" / Int16ul,
    "version" / Int8ul,
    "type" / Int8ul,
    "sequence" / Int16ul,
    "length" / Int16ul,
)
TRAILER = Codec("crc" / Int32ul)

_SYNC_WORD = Int16ul.parse(SYNC)
_HEADER_BYTES = HEADER.layout.sizeof()
_TRAILER_BYTES = TRAILER.layout.sizeof()
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes that end with their own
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
    body = HEADER.build(_SYNC_WORD, VERSION, type, sequence, len(payload)) + payload
    return body + TRAILER.build(crc32(body))


class Decoder:
    """Finds the frames in a stream of bytes, and passes over all else."""

    def __init__(self) -> None:
        self.pending = b""  # what may be the start of a frame

    def feed(self, data: bytes) -> list[Frame]:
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
        end = payload_at + length + _TRAILER_BYTES
        at = start + 1
        if length > MAX_PAYLOAD:
            if version == VERSION:
                frames.append(Frame(type, sequence, None))
        elif end > size:
            return frames, data[start:]
        elif crc32(data[start:end]) == _CRC_RESIDUE:
            payload = data[payload_at : payload_at + length]
            frames.append(_new_frame(Frame, (type, sequence, payload, version)))
            at = end
    return frames, b""
