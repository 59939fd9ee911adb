"""The I²C decoder gives the same for many samples at once as for one at a time."""

from hypothesis import given
from hypothesis import strategies as st

from backlit.protocols.i2c import Decoder
from support.captures import i2c, rows

LEAST_NS = {"clock-period": 2500, "data-setup": 100, "data-hold": 0, "start-hold": 100}


class Log(list):
    def on_byte(self, *event):
        self.append(event)

    def on_end(self, start_ns, spare_bits, breaches):
        self.append((start_ns, spare_bits, dict(breaches)))


@given(
    data=st.lists(st.binary(min_size=1, max_size=5), min_size=1, max_size=4),
    restart=st.sampled_from(["", " +"]),
    period=st.sampled_from([2400, 2500, 2800]),
    setup=st.sampled_from([0, 90, 600, 1200]),
    slack=st.sampled_from([0, 42, 250]),
    damage=st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 3), st.integers(0, 1500)), max_size=2
    ),
    split=st.integers(0, 400),
)
def test_in_bulk_as_one_by_one(data, restart, period, setup, slack, damage, split):
    table = rows(i2c([each.hex(" ") + restart for each in data], period, setup))
    times_ns, states = [t for t, _ in table], bytearray(scl | sda << 1 for _, (scl, sda) in table)
    for at, flipped, sooner_ns in damage:
        at = 1 + at % (len(states) - 1)
        states[at] ^= flipped
        times_ns[at] = max(times_ns[at] - sooner_ns, times_ns[at - 1] + 1)
    slow, fast = Log(), Log()
    one, many = Decoder(slow, LEAST_NS, slack), Decoder(fast, LEAST_NS, slack)
    for time_ns, state in zip(times_ns, states, strict=True):
        one.feed(time_ns, state & 1, state >> 1)
    for part in (slice(split), slice(split, None)):
        many.feed_all((times_ns[part], bytes(states[part])))
    one.finish()
    many.finish()
    assert (fast, many.clocks) == (slow, one.clocks)
