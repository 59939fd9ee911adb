"""What OCP8178 declares: its steps, parameters, rules and assumptions."""

from backlit.devices import Assumption, Parameter, Rule, boost_parameters

STEPS_MV = (0, *range(5, 39, 3), *range(44, 105, 6), *range(116, 201, 12))

_ENTRY = "Dimming mode selection"
_DIGITAL = "Digital dimming"
_DROPPED = "The frame was dropped."

PARAMETERS = (
    *boost_parameters(inductor_uh=22),
    Parameter("rset_ohm", 10, "Current-sense resistor", "Ω", 0.1, 1e6),
    Parameter(
        "detect_us", 213, "The counted low that enters single-wire mode", "µs", 160, 260,
        alternatives=(160, 260),
    ),
    Parameter(
        "step_after_shutdown", "kept", "Whether the step outlives a shutdown",
        choices=("kept", "reset"), alternatives=("reset",),
    ),
)  # fmt: skip

RULES = (
    Rule(
        "entry-ambiguous", "error",
        "A counted low of 160 µs or more but under 260 µs, so parts differ on the mode",
        _ENTRY, "", "µs", timing=True,
    ),
    Rule(
        "entry-early", "error", "Single-wire mode was entered on a low that began before 100 µs",
        _ENTRY, "The model entered single-wire mode; a real part may not.", "µs", timing=True,
    ),
    Rule(
        "frame-in-pwm-mode", "error", "A well-formed frame in PWM mode", _ENTRY,
        "The step did not change.", timing=True,
    ),
    Rule(
        "pwm-in-single-wire-mode", "error", "Steady PWM in single-wire mode", _ENTRY,
        "It was ignored: only a shutdown leaves the mode.", "Hz", timing=True,
    ),
    Rule("start-timing", "error", "A start under 2 µs", _DIGITAL, _DROPPED, "µs", timing=True),
    Rule(
        "bit-timing", "error",
        "A bit's phase outside 2 µs to 360 µs, or its long phase under twice the short",
        _DIGITAL, _DROPPED, "µs", timing=True,
    ),
    Rule(
        "eos-timing", "error", "An end of stream outside 2 µs to 360 µs", _DIGITAL, _DROPPED, "µs",
        timing=True,
    ),
    Rule(
        "shutdown-in-frame", "error", "A low inside a frame lasted long enough to shut down",
        "Shutdown", "The frame was dropped, and the chip needs a new entry.", "µs", timing=True,
    ),
    Rule(
        "ack-contention", "error", "The host drives high against the acknowledge", _DIGITAL,
        "The chip held the line low; release it, or do not set RFA.", "µs", timing=True,
    ),
    Rule(
        "register-address", "warning", "A frame with A1 or A0 set", "Table 2",
        "The frame was ignored.",
    ),
    Rule(
        "pwm-duty", "warning", "Steady PWM under 0.3 %", "Electrical characteristics",
        "The model follows it; a real part may flicker.", "%",
    ),
    Rule(
        "dc-path", "warning", "The string's forward voltage does not exceed the supply", "Shutdown",
        "A real string would glow even in shutdown; the model leaves that current out.", "V",
    ),
)  # fmt: skip

_TI = "TI's TPS61160, TPS61161 and TPS61165, which use the same protocol"

ASSUMPTIONS = (
    Assumption(
        "Bit timing",
        "Start: 2 µs or more. End of stream: 2 to 360 µs. A bit's short phase: 2 to 180 µs; its "
        "long phase: twice the short to 360 µs. The data byte has eight bits, as in Table 2",
        _TI,
    ),
    Assumption("Acknowledge", "Low from 2 µs after the last falling edge, for 512 µs", _TI),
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
        "A low counts from its start or from 100 µs after enable, whichever is later, and up to "
        "1 ms after enable. It enters at `detect_us`",
        "TI's staff: 260 µs is the guarantee, 213 µs nominal, 160 µs seen in production",
    ),
    Assumption("Shutdown", "A low of 2.5 ms or more", "the table; the prose says more than"),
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
        "A high inside a byte, once it passes 360 µs. A low, when it ends or becomes a shutdown. A "
        "start, once a bit follows. An end of stream, unless the frame was acknowledged. A low "
        "that ends in shutdown breaks no entry rule",
        "drivers that work on real boards",
    ),
    Assumption("Other address", "Ignored, and no violation", "the datasheet"),
    Assumption("Open LED", "Latches off until a shutdown and a new enable", "the datasheet"),
    Assumption("Thermal shutdown", "Keeps the mode and the step, and ends with a soft start"),
)  # fmt: skip
