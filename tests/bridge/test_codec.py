"""Frames and layouts, with no I/O."""

import pytest
from construct import ConstructError, Sequence, Terminated
from hypothesis import given
from hypothesis import strategies as st

from backlit.devices.kit.records import plain
from backlit.protocols.bridge import LAYOUTS, Decoder, Frame, MalformedError, encode_frame
from backlit.protocols.bridge.messages import ERROR, LONG
from support.bridge import frame, header

CODECS = [ERROR, LONG, *(codec for pair in LAYOUTS.values() for codec in pair)]
frames = st.builds(
    Frame, st.integers(0, 255), st.integers(0, 65535), st.binary(max_size=40), st.just(1)
)
# Mostly small bytes, so that counts often fit what follows them.
payloads = st.lists(st.sampled_from([0, 0, 0, 0, 1, 2, 255]), max_size=40).map(bytes)
noise = st.lists(
    st.one_of(st.binary(max_size=6), st.sampled_from([b"\xb1", b"\xb1\x17", header(1, 1, 900)])),
    max_size=5,
).map(b"".join)


def whole(found):
    return [each for each in found if each.payload is not None]


@given(frames)
def test_a_frame_is_as_documented(each):
    assert encode_frame(*each[:3]) == frame(*each)


@given(st.one_of(payloads, frames.map(lambda each: frame(*each))))
def test_the_compiled_layouts_agree_with_constructs_interpreter(data):
    for codec in CODECS:
        try:
            expected = Sequence(codec.layout, Terminated).parse(data)[0]
        except ConstructError:
            with pytest.raises(MalformedError):
                codec.parse(data)
        else:
            assert plain(codec.parse(data)) == plain(expected)
            assert codec.build(*expected) == codec.layout.build(expected) == data


@given(st.lists(frames, max_size=5), st.integers(1, 60))
def test_frames_are_found_however_the_bytes_are_cut(sent, step):
    data, decoder = b"".join(frame(*each) for each in sent), Decoder()
    found = [f for at in range(0, len(data), step) for f in decoder.feed(data[at : at + step])]
    assert (found, decoder.pending) == (sent, b"")


@given(st.lists(st.tuples(noise, frames), max_size=4), noise)
def test_noise_costs_no_frame(pieces, tail):
    decoder = Decoder()
    found = decoder.feed(b"".join(junk + frame(*each) for junk, each in pieces) + tail)
    assert whole(found + decoder.rescue()) == [each for _, each in pieces]


def test_any_flipped_bit_is_noticed():
    good = frame(0x11, 7, b"\x36\x11\x05")
    for bit in range(8 * len(good)):
        decoder = Decoder()
        damaged = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
        found = decoder.feed(damaged) + decoder.feed(frame(0x30, 8)) + decoder.rescue()
        assert whole(found) == [Frame(0x30, 8, b"")]


def test_a_slow_frame_is_not_dropped():
    data, decoder, found = frame(0x11, 1, b"\xb1\x17" * 20), Decoder(), []
    for byte in data:
        found += decoder.feed(bytes([byte])) + decoder.rescue()
    assert found == [Frame(0x11, 1, b"\xb1\x17" * 20)]


def test_a_frame_may_carry_a_frame():
    inner, decoder = frame(0x30, 2), Decoder()
    found = [each for byte in frame(0x11, 1, inner) for each in decoder.feed(bytes([byte]))]
    assert found == [Frame(0x11, 1, inner)]


def test_the_longest_frame():
    assert Decoder().feed(encode_frame(5, 1, bytes(16384))) == [Frame(5, 1, bytes(16384))]
    assert Decoder().feed(frame(5, 1, bytes(16385))) == [Frame(5, 1, None)]
    with pytest.raises(ValueError, match="at most 16384"):
        encode_frame(5, 1, bytes(16385))
