"""Single-wire pulse trains, written from the protocol and not from the product's encoder."""


def pulses(text):
    """`L500 H10` is low for 500 µs, then high for 10 µs."""
    return [(int(word[0] == "H"), float(word[1:])) for word in text.split()]


def byte(value, start=10, end=10, zero="L50 H10", one="L10 H50"):
    bits = [pulse for bit in f"{value:08b}" for pulse in pulses(one if bit == "1" else zero)]
    return [(1, start), *bits, (0, end)]


def frame(data, address=0x72, **timing):
    """Index 0 is the start, 1 to 16 the address, 17 its end; the data byte follows from 18."""
    return byte(address, **timing) + byte(data, **timing)


ENTRY = pulses("L3000 H200 L500 H1000")
IDLE = pulses("H10000")
