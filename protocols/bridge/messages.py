"""The types of frame, and the layout of each one's payload."""

from enum import IntEnum
from typing import NamedTuple

from construct import GreedyBytes, Int8ul, Int16ul, Int32ul, Int64ul

from backlit.protocols.bridge.fields import Codec, counted, repeated

MAX_MESSAGE = 16 * 1024 * 1024  # a request or a reply that travels in parts
MAX_BATCH = 65_536
MAX_MESSAGES = 256  # of an I²C transfer
MAX_PULSES = 1_000_000
RELEASED = 0xFF  # a pulse's level
I2C_STEPS = ("start", "write", "read", "stop")
CLOCKS = ("virtual", "wall")


class Request(IntEnum):
    """The type of a request frame."""

    HELLO = 0x01
    BATCH = 0x02
    PART = 0x03
    MORE = 0x04
    CALL = 0x05
    I2C_WRITE_READ = 0x10
    I2C_WRITE = 0x11
    I2C_READ = 0x12
    I2C_TRANSFER = 0x13
    I2C_STEP = 0x14
    I2C_SPEED = 0x15
    I2C_SET_SPEED = 0x16
    ON_BUS = 0x17
    PIN_DRIVE = 0x20
    PIN_RELEASE = 0x21
    PIN_READ = 0x22
    PIN_PWM = 0x23
    PIN_PLAY = 0x24
    PIN_PWM_RESTART = 0x25
    NOW = 0x30
    ADVANCE = 0x31
    SETTLE = 0x32
    HOLD = 0x33


class Reply(IntEnum):
    """The type of a reply frame."""

    OK = 0x80
    ERROR = 0x81
    BUSY = 0x82
    LONG = 0x83


class ErrorCode(IntEnum):
    """The first byte of an error reply."""

    BAD_VALUE = 0x01
    UNKNOWN_NAME = 0x02
    MALFORMED = 0x03
    UNKNOWN_TYPE = 0x04
    VERSION = 0x05
    TOO_LONG = 0x06
    DENIED = 0x07
    FULL = 0x08
    INTERNAL = 0x09
    NACK = 0x10
    NACK_DATA = 0x11
    TIMEOUT = 0x12
    ARBITRATION_LOST = 0x13
    SDA_STUCK = 0x14


# By the name that the bench gives them.
I2C_FAILURES = {
    code.name.lower().replace("_", "-"): code for code in ErrorCode if code >= ErrorCode.NACK
}


class Layouts(NamedTuple):
    """A request's payload, and that of its `OK` reply."""

    request: Codec
    reply: Codec


_NOTHING = Codec()
_DATA = Codec("data" / GreedyBytes)
_SPEED = Codec("speed_hz" / Int32ul)
_ADDRESS = "address" / Int8ul
_COUNT = "count" / Int16ul
# A host line, unless the names of a device and its pin follow.
_WIRE = ("line" / Int16ul, "device" / counted(), "pin" / counted())
_MESSAGES = repeated(_ADDRESS, "reading" / Int8ul, _COUNT, "data" / counted())
_PULSES = repeated("level" / Int8ul, "length_ns" / Int64ul)
_ITEMS = Codec(
    "items" / repeated("type" / Int8ul, "payload" / counted(Int32ul)), most_items=MAX_BATCH
)
_JSON = Codec("json" / GreedyBytes)
_PWM = Layouts(Codec(*_WIRE, "period_ns" / Int64ul, "high_ns" / Int64ul), _NOTHING)

ERROR = Codec("code" / Int8ul, _ADDRESS, "message" / GreedyBytes)
LONG = Codec("total" / Int32ul, "data" / GreedyBytes)

# For each type of request, the codecs of its payload and of its reply.
LAYOUTS = {
    Request.HELLO: Layouts(
        Codec("nonce" / Int32ul, "token" / GreedyBytes), Codec("nonce" / Int32ul, "clock" / Int8ul)
    ),
    Request.BATCH: Layouts(_ITEMS, _ITEMS),
    Request.PART: Layouts(
        Codec("type" / Int8ul, "total" / Int32ul, "offset" / Int32ul, "data" / GreedyBytes),
        _NOTHING,
    ),
    Request.MORE: Layouts(Codec("offset" / Int32ul), _DATA),
    Request.CALL: Layouts(_JSON, _JSON),
    Request.I2C_WRITE_READ: Layouts(Codec(_ADDRESS, _COUNT, "data" / GreedyBytes), _DATA),
    Request.I2C_WRITE: Layouts(Codec(_ADDRESS, "data" / GreedyBytes), _NOTHING),
    Request.I2C_READ: Layouts(Codec(_ADDRESS, _COUNT), _DATA),
    Request.I2C_TRANSFER: Layouts(Codec("messages" / _MESSAGES, most_items=MAX_MESSAGES), _DATA),
    Request.I2C_STEP: Layouts(
        Codec("step" / Int8ul, "byte" / Int8ul, "timed" / Int8ul), Codec("value" / Int32ul)
    ),
    Request.I2C_SPEED: Layouts(_NOTHING, _SPEED),
    Request.I2C_SET_SPEED: Layouts(_SPEED, _NOTHING),
    Request.ON_BUS: Layouts(Codec("bus" / Int8ul, "type" / Int8ul, "payload" / GreedyBytes), _DATA),
    Request.PIN_DRIVE: Layouts(Codec(*_WIRE, "level" / Int8ul), _NOTHING),
    Request.PIN_RELEASE: Layouts(Codec(*_WIRE, "pull_up" / Int8ul), _NOTHING),
    Request.PIN_READ: Layouts(Codec(*_WIRE), Codec("level" / Int8ul)),
    Request.PIN_PWM: _PWM,
    Request.PIN_PLAY: Layouts(Codec(*_WIRE, "pulses" / _PULSES, most_items=MAX_PULSES), _NOTHING),
    Request.PIN_PWM_RESTART: _PWM,
    Request.NOW: Layouts(_NOTHING, Codec("time_ns" / Int64ul)),
    Request.ADVANCE: Layouts(Codec("length_ns" / Int64ul), _NOTHING),
    Request.SETTLE: Layouts(_NOTHING, _NOTHING),
    Request.HOLD: Layouts(Codec("silence_ms" / Int16ul), _NOTHING),
}
