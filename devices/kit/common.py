"""The parameters, rules and assumptions that every chip has."""

from backlit.devices.kit.declare import Assumption, Parameter, Rule
from backlit.devices.kit.protection import Supply

# The names that `state.faults` may hold, in its order, each with its words in a hint.
PROTECTIONS = {
    "over-voltage": "the output reached its over-voltage limit",
    "over-current": "the converter is at its current limit",
    "under-voltage": "the supply is too low",
    "thermal": "it is in thermal shutdown",
    "led-open": "an enabled string is open or not fitted",
    "led-short": "LEDs of a string are shorted",
    "output-short": "the output is shorted",
    "dropout": "the converter cannot reach the LEDs' voltage from this supply, even at its "
    "maximum duty cycle or gain",
}

STATE_FIELDS = {
    "status": "`off`, `standby`, `on` or `fault`",
    "current_ma": "the average current of each channel",
    "faults": "the active protections",
    "vout_v": "the output voltage",
    "input_ma": "the current drawn from the supply",
}

# The rule `flash`, which every chip has.
FLASH = Rule(
    "flash", "warning",
    "The light went over twice its level before and after, for up to 50 ms; or it was at the "
    "power-on default for up to 2 s, and the first setting took it under half",
    section="no datasheet limit", effect="The chip followed the host.", unit="mA",
)  # fmt: skip

RULES = (
    Rule(
        "supply-range", "error",
        "The supply is outside its range. After a `set`, this is a warning",
        section="Recommended operating conditions",
        effect="The model works down to its lockout.", unit="V",
    ),
    Rule(
        "absolute-maximum", "error",
        "A voltage or the junction temperature is past its rating. If a `set` or an injected fault "
        "caused it, this is a warning",
        section="Absolute maximum ratings",
        effect="The model is unharmed; a real part may be destroyed.",
    ),
    Rule(
        "recommended-range", "warning", "The board is outside a recommended range",
        section="Recommended operating conditions",
        effect="The model works; a real part may not meet its figures.",
    ),
    Rule(
        "blink", "warning", "The host put the light out for 1 ms to 100 ms",
        section="no datasheet limit", effect="The chip followed the host.", unit="ms",
    ),
    FLASH,
    Rule(
        "flicker", "warning",
        "The light is modulated beyond the low-risk line, or PWM jitter moves it by over 20 %",
        section="IEEE 1789-2015", effect="The chip followed the host.", unit="%",
    ),
)  # fmt: skip

AUDIBLE_PWM = Rule(
    "audible-pwm", "warning", "The LEDs are pulsed at a frequency that may be heard",
    section="PWM dimming mode", effect="The capacitor and the inductor may whine.", unit="Hz",
)  # fmt: skip

ASSUMPTIONS = (
    Assumption(
        "Duty of a PWM input",
        "The chip uses the duty of the last whole period, and ignores a period that is cut short. "
        "After two periods with no edge, the duty is 0 or 100 %",
    ),
    Assumption(
        "Steady PWM",
        "A signal is steady after ten periods that are within 5 % of each other. Thirty uneven "
        "periods in a row can also break a rule. A signal under 10 Hz is not taken as PWM",
    ),
    Assumption("LEDs", "Each LED has the forward voltage `vf_v` at any current"),
    Assumption("`overcurrent` fault", "The LEDs get half of the current that is asked for"),
)

NOT_MODELLED = (
    "Switching ripple, loop dynamics and the charging of capacitors",
    "Self-heating: the junction temperature is the parameter `junction_c`",
    "Current accuracy and the matching between channels",
    "Voltages on the logic pins: a pin is 0 or 1",
    "The ambient temperature, and the ratings of the capacitors, the diode and the inductor",
)


def parameters(channels: int, supply: Supply) -> tuple[Parameter, ...]:
    return (
        Parameter("vin_v", supply.default_v, "Supply voltage", unit="V", high=1000),
        Parameter("junction_c", 25, "Junction temperature", unit="°C", low=-273, high=1000),
        Parameter("vf_v", 3.2, "Forward voltage of one LED", unit="V", low=0.1, high=100),
        Parameter("leds_per_string", 6, "LEDs in series", low=1, high=100, whole=True),
        Parameter(
            "strings",
            channels,
            "Strings fitted, counted from the first",
            low=1,
            high=channels,
            whole=True,
        ),
        Parameter("corner", "typ", "The datasheet column to use", choices=("typ", "min", "max")),
    )


def boost_parameters(inductor_uh: float = 10) -> tuple[Parameter, ...]:
    """The parameters that `Chip.boost` reads."""
    return (
        Parameter("inductor_uh", inductor_uh, "Boost inductor", unit="µH", low=0.1, high=10_000),
        Parameter("efficiency", 0.8, "Boost efficiency", low=0.01, high=1),
    )
