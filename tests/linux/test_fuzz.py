import struct
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

PAYLOAD = 0x10000010
GPIO_SIZES = {1: 68, 2: 72, 3: 364, 4: 48, 5: 256, 6: 256, 7: 592, 8: 64, 9: 64, 10: 84, 11: 72,
              12: 4, 13: 272, 14: 16, 15: 16}  # fmt: skip
REQUESTS = [*range(0x701, 0x709), *[0x707, 0x720] * 5]
REQUESTS += [3 << 30 | size << 16 | 0xB400 | number for number, size in GPIO_SIZES.items()]
WORDS = st.one_of(
    st.integers(0, 300),
    st.integers(0, 2**64 - 1),
    st.integers(0, 8).map(lambda index: PAYLOAD + 8 * index),
    st.builds(lambda high, low: high << 32 | low, st.integers(0, 40), st.integers(0, 2**16)),
    st.builds(lambda size, read: size << 32 | read, st.integers(0, 9), st.integers(0, 1)),
)
# Mostly zeros, as the kernel wants its padding, with the words where fields lie.
PAYLOADS = st.dictionaries(st.sampled_from([*range(8), 32, 36, 37, 40, 41, 42, 44, 70]), WORDS)
CALLS = st.tuples(st.sampled_from(REQUESTS), st.just(PAYLOAD) | WORDS, PAYLOADS)


def test_no_ioctl_upsets_the_supervisor(host):
    program = host.compile(Path(__file__).with_name("replay.c"))

    @given(st.lists(CALLS, min_size=5, max_size=20))
    def replay(calls):
        (host.folder / "calls").write_bytes(
            b"".join(
                struct.pack("<82Q", request, argument, *(words.get(n, 0) for n in range(80)))
                for request, argument, words in calls
            )
        )
        host.reset()
        host.run(program)

    replay()
