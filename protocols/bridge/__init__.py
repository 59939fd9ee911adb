"""The bridge protocol, which `docs/bridge.md` specifies: frames, and the payloads in them."""

from backlit.protocols.bridge.fields import MalformedError
from backlit.protocols.bridge.frames import MAX_PAYLOAD, VERSION, Decoder, Frame, encode_frame
from backlit.protocols.bridge.messages import LAYOUTS, ErrorCode, Reply, Request

__all__ = [
    "LAYOUTS", "MAX_PAYLOAD", "VERSION", "Decoder", "ErrorCode", "Frame", "MalformedError", "Reply",
    "Request", "encode_frame",
]  # fmt: skip
