"""What OCP8178 declares: its steps, parameters, rules and assumptions."""

from backlit.devices import US, Assumption, Parameter, Rule, boost_parameters
from backlit.devices.kit.values import format_time
from backlit.devices.ocp8178.entry import SOONEST_ENTRY_NS
from backlit.protocols import singlewire as wire

STEPS_MV = (0, *range(5, 39, 3), *range(44, 105, 6), *range(116, 201, 12))  # Table 1
S_D_MIN_PERCENT = 0.3

_SOONEST_US, _DET_US = SOONEST_ENTRY_NS // US, wire.T_1W_DET.min_ns // US
_DELAY, _WINDOW = format_time(wire.T_1W_DELAY.min_ns), format_time(wire.T_1W_WIN.max_ns)
_ENTRY = "Dimming mode selection"
_DIGITAL = "Digital dimming"
_DROPPED = "The frame was dropped."

PARAMETERS = (
    *boost_parameters(inductor_uh=22),
    Parameter("rset_ohm", 10, "Current-sense resistor", unit="Ω", low=0.1, high=1e6),
    Parameter(
        "detect_us", 213, "The counted low that enters single-wire mode",
        unit="µs", low=_SOONEST_US, high=_DET_US, alternatives=(_SOONEST_US, _DET_US),
    ),
    Parameter(
        "step_after_shutdown", "kept", "Whether the step outlives a shutdown",
        choices=("kept", "reset"), alternatives=("reset",),
    ),
)  # fmt: skip

RULES = (
    Rule(
        "entry-ambiguous", "error",
        f"A counted low of {_SOONEST_US} µs or more but under {_DET_US} µs, so parts differ on the "
        "mode",
        section=_ENTRY, unit="µs", timing=True,
    ),
    Rule(
        "entry-early", "error", f"Single-wire mode was entered on a low that began before {_DELAY}",
        section=_ENTRY, effect="The model entered single-wire mode; a real part may not.",
        unit="µs", timing=True,
    ),
    Rule(
        "frame-in-pwm-mode", "error", "A well-formed frame in PWM mode", section=_ENTRY,
        effect="The step did not change.", timing=True,
    ),
    Rule(
        "pwm-in-single-wire-mode", "error", "Steady PWM in single-wire mode", section=_ENTRY,
        effect="It was ignored: only a shutdown leaves the mode.", unit="Hz", timing=True,
    ),
    Rule(
        "start-timing", "error", f"A start under {wire.in_us(wire.T_START.min_ns)}",
        section=_DIGITAL, effect=_DROPPED, unit="µs", timing=True,
    ),
    Rule(
        "bit-timing", "error",
        f"A bit's phase outside {wire.T_LOW}, or its long phase under twice the short",
        section=_DIGITAL, effect=_DROPPED, unit="µs", timing=True,
    ),
    Rule(
        "eos-timing", "error", f"An end of stream outside {wire.T_EOS}", section=_DIGITAL,
        effect=_DROPPED, unit="µs", timing=True,
    ),
    Rule(
        "shutdown-in-frame", "error", "A low inside a frame lasted long enough to shut down",
        section="Shutdown", effect="The frame was dropped, and the chip needs a new entry.",
        unit="µs", timing=True,
    ),
    Rule(
        "ack-contention", "error", "The host drives high against the acknowledge", section=_DIGITAL,
        effect="The chip held the line low; release it, or do not set RFA.", unit="µs", timing=True,
    ),
    Rule(
        "register-address", "warning", "A frame with A1 or A0 set", section="Table 2",
        effect="The frame was ignored.",
    ),
    Rule(
        "pwm-duty", "warning", f"Steady PWM under {S_D_MIN_PERCENT} %",
        section="Electrical characteristics",
        effect="The model follows it; a real part may flicker.", unit="%",
    ),
    Rule(
        "dc-path", "warning", "The string's forward voltage does not exceed the supply",
        section="Shutdown",
        effect="A real string would glow even in shutdown; the model leaves that current out.",
        unit="V",
    ),
)  # fmt: skip

_TI = "TI's TPS61160, TPS61161 and TPS61165, which use the same protocol"

ASSUMPTIONS = (
    Assumption(
        "Bit timing",
        "t_START, t_LOW, t_HIGH and t_EOS are as under Single-wire timing, and a bit's long phase "
        "is at least twice its short one. The data byte has eight bits, as in Table 2",
        _TI,
    ),
    Assumption(
        "Acknowledge", "It begins at the longest t_valACK, and lasts the longest t_ACKN", _TI,
    ),
    Assumption(
        "Switch current limit", "0.56, 0.7 or 0.84 A by corner, and 0.4 A for the first 5 ms", _TI
    ),
    Assumption("Reference filter", "A time constant of 180 µs, in both modes", _TI),
    Assumption("Soft start", "Each of the 32 steps adds a 32nd of the reference then in force"),
    Assumption(
        "Feedback at the corners",
        "Off by 6 mV from 20 to 50 mV and by 7 mV at 200 mV, in straight lines between and to 0",
        "the datasheet's three points",
    ),
    Assumption(
        "Entry",
        f"A low counts from its start or from {_DELAY} after enable, whichever is later, and up "
        f"to {_WINDOW} after enable. It enters at `detect_us`",
        "TI's staff: 260 µs is the guarantee, 213 µs nominal, 160 µs seen in production",
    ),
    Assumption("Shutdown", "A low of t_off or more", "the table; the prose says more than"),
    Assumption(
        "Step after shutdown",
        "Kept, and PWM mode then scales it (`step_after_shutdown`). Under-voltage resets it",
        "TPS61165 keeps it, and a field report agrees",
    ),
    Assumption(
        "A frame acts", "On the falling edge that closes its 16th bit", "the acknowledge's timing"
    ),
    Assumption("Pause between the bytes", "No time-out while high", "1 s is reported to work"),
    Assumption("Broken frame", "Dropped whole, with no acknowledge; the next good frame works"),
    Assumption(
        "When timing is judged",
        "A high inside a byte, once it passes t_HIGH. A low, when it ends or becomes a shutdown. A "
        "start, once a bit follows. An end of stream, unless the frame was acknowledged. A low "
        "that ends in shutdown breaks no entry rule",
        "drivers that work on real boards",
    ),
    Assumption("Other address", "Ignored, and no violation", "the datasheet"),
    Assumption("Open LED", "Latches off until a shutdown and a new enable", "the datasheet"),
    Assumption("Thermal shutdown", "Keeps the mode and the step, and ends with a soft start"),
)  # fmt: skip
