"""Frames: sync, version, type, sequence number, length, payload and CRC."""

import struct
from typing import NamedTuple
from zlib import crc32

SYNC = b"\xb1\x17"
VERSION = 1  # of the protocol, as each frame gives it
MAX_PAYLOAD = 16_384  # the most bytes in the payload of one frame

# Sync, version, type, sequence number and length. The payload follows, and then the CRC of it all.
_HEADER = struct.Struct("<2sBBHH")
_CRC_BYTES = 4


class Frame(NamedTuple):
    """`payload` is None for a header that promised more than `MAX_PAYLOAD`."""

    type: int
    sequence: int
    payload: bytes | None
    version: int = VERSION


def _crc(data: bytes) -> bytes:
    return crc32(data).to_bytes(_CRC_BYTES, "little")


def encode_frame(type: int, sequence: int, payload: bytes = b"") -> bytes:
    """The bytes of one frame, from its sync bytes to its CRC."""
    if len(payload) > MAX_PAYLOAD:
        raise ValueError(f"a frame holds at most {MAX_PAYLOAD} bytes, not {len(payload)}")
    body = _HEADER.pack(SYNC, VERSION, type, sequence, len(payload)) + payload
    return body + _crc(body)


class Decoder:
    """Finds the frames in a stream of bytes, and passes over all else."""

    def __init__(self) -> None:
        self.pending = b""  # what may be the start of a frame

    def feed(self, data: bytes) -> list[Frame]:
        """Take more bytes. Returns the frames that are now complete."""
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
        payload_at = start + _HEADER.size
        if payload_at > size:
            return frames, data[start:]
        _, version, type, sequence, length = _HEADER.unpack_from(data, start)
        crc_at = payload_at + length
        end = crc_at + _CRC_BYTES
        at = start + 1
        if length > MAX_PAYLOAD:
            if version == VERSION:
                frames.append(Frame(type, sequence, None))
        elif end > size:
            return frames, data[start:]
        elif data[crc_at:end] == _crc(data[start:crc_at]):
            frames.append(Frame(type, sequence, data[payload_at:crc_at], version))
            at = end
    return frames, b""
