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
        "step_after_shutdown", "kept", "Whether the step is kept through a shutdown",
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

_TI = "TI's TPS61160, TPS61161 and TPS61165 use the same protocol"
_TI_ON_ENTRY = "http://e2e.ti.com/support/power-management/f/196/p/762264/2818212"
_TI_ON_THE_STEP = (
    "https://ti.com/document-viewer/ja-jp/TPS61165/datasheet/38-JAJS453E",
    "https://e2e.ti.com/support/power-management-group/power-management/f/"
    "power-management-forum/260852/tps61165-not-responding",
)

ASSUMPTIONS = (
    Assumption(
        "Bit timing",
        "The limits are those in the timing table, and a bit's long phase is at least twice its "
        "short phase. The data byte has eight bits, as in the datasheet's Table 2",
        _TI,
    ),
    Assumption(
        "Acknowledge", "It begins at the longest t_valACK, and lasts the longest t_ACKN", _TI,
    ),
    Assumption(
        "Switch current limit",
        "It is 0.56, 0.7 or 0.84 A at the three corners, and 0.4 A for the first 5 ms", _TI,
    ),
    Assumption("Reference filter", "Its time constant is 180 µs, in both modes", _TI),
    Assumption("Soft start", "Each of the 32 steps adds 1/32 of the present reference voltage"),
    Assumption(
        "Feedback at the corners",
        "Its error is 0 at 0 mV, 6 mV from 20 to 50 mV, and 7 mV at 200 mV. It is linear between",
        "The datasheet gives the three points above 0 mV",
    ),
    Assumption(
        "Entry",
        f"A low counts from its start or from {_DELAY} after enable, whichever is later, and up "
        f"to {_WINDOW} after enable. The chip enters single-wire mode when that is `detect_us`",
        "The datasheet guarantees 260 µs. For TPS61165, TI's support gives 213 µs as nominal and "
        "160 µs as the least, after parts in production entered the mode on a low of 200 µs",
        (_TI_ON_ENTRY,),
    ),
    Assumption(
        "Shutdown", "A low of exactly t_off shuts the chip down",
        "The datasheet's table gives t_off as a minimum. Its text asks for more than t_off",
    ),
    Assumption(
        "Step after shutdown",
        "The step is kept, and PWM mode then scales it (`step_after_shutdown`). Under-voltage "
        "resets it",
        "TPS61165's datasheet says that it is kept, and a user reports the same",
        _TI_ON_THE_STEP,
    ),
    Assumption(
        "When a frame acts", "It acts on the falling edge that ends its 16th bit",
        "The acknowledge is timed from that edge",
    ),
    Assumption(
        "Pause between the bytes", "The line may stay high for any time",
        "A pause of 1 s is reported to work (address not known)",
    ),
    Assumption("Broken frame", "It is dropped, with no acknowledge. The next good frame works"),
    Assumption(
        "When timing is judged",
        "A high inside a byte is judged as soon as it passes t_HIGH. A low is judged when it ends "
        "or becomes a shutdown. A start is judged once a bit follows it. An end of stream is not "
        "judged after an acknowledged frame. A low that ends in a shutdown breaks no entry rule",
        "Drivers that work on real boards break no rule in this way",
    ),
    Assumption("Other address", "The frame is ignored, and breaks no rule", "The datasheet"),
    Assumption("Open LED", "The output stays off until a shutdown and an enable", "The datasheet"),
    Assumption("Thermal shutdown", "It keeps the mode and the step, and ends with a soft start"),
)  # fmt: skip
