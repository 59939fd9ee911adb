"""SGM37604A, after SG Micro's datasheet, revision A.1."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from backlit import devices as kit
from backlit.devices import MS, US, Assumption, Field, Figure, Finding, Parameter, Pin, Rule

__all__ = ["Sgm37604a"]

_I_LED_MIN_MA = 0.01221
_FULL_SCALES_MA = (25, 30, 35, 40)
_MODES = ("i2c", "pwm", "i2c-pwm", "i2c-pwm")
_T_START_UP_NS = 10 * MS
_FAST_RAMP_FROM_CODE, _FAST_STEP_NS, _SLOW_STEP_NS = 256, 128 * US, 1024 * US
_CODE_HIGH, _CODE_LOW, _FLAGS = 0x19, 0x1A, 0x1F
_FLANGE_DRIVER = (
    "https://github.com/flange-build/flange/blob/fa7ab8bcd09fd67530ed0b72a4bf74c63939b03a/"
    "components/packages/meizu-e3-panel/driver/sgm37604a/sgm37604a.c"
)
_FLAG_CAUSES = {
    "SO_FLAG": "led-open", "SC_FLAG": "led-short", "TSD_FLAG": "thermal",
    "OC_FLAG": "over-current", "OVP_FLAG": "over-voltage",
}  # fmt: skip


def _steps(mode: str, code: int, duty: float) -> float:
    """Equations 1 to 8: the current, in units of its smallest step."""
    if mode == "pwm":
        return 2048 * duty
    if mode == "i2c-pwm":
        return code // 2 * duty
    return 1.149 ** (code - 1) if 0 < code < 16 else code // 2


def _out_duty(mode: str, code: int, duty: float) -> float:
    """Small currents are made by chopping a larger one."""
    steps = _steps(mode, code, duty)
    if not steps:
        return 0.0
    if mode == "i2c":
        return min(max(code // 2, 8) / 128, 1.0)
    return 1 / 8 if steps < 16 else 1.0


@dataclass(frozen=True)
class _Ramp:
    """The current while `pairs` counts pairs of codes on the way to `code`."""

    mode: str
    code: int
    pairs: kit.Stairs
    duty: float
    scale: float

    @property
    def end_ns(self) -> int:
        return self.pairs.end_ns

    def at(self, time_ns: int) -> float:
        code = self.code if time_ns >= self.pairs.end_ns else 2 * self.pairs.at(time_ns)
        return _I_LED_MIN_MA * _steps(self.mode, code, self.duty) * self.scale

    def asked(self, time_ns: int) -> float:
        return self.at(time_ns)


class Sgm37604a(kit.I2cChip):
    """The model of SGM37604A, a boost driver for four strings."""

    chip = "sgm37604a"
    title = "Four-string boost driver, dimmed by I²C, PWM or both"
    channels = 4
    address = 0x36
    unfitted_is_open = True
    supply = kit.Supply(
        range_v=(3.0, 24.0),
        absolute_max_v=28.6,
        lockout_v=Figure(typ=2.7),
        shutdown_ma=Figure(typ=0.0005, max=0.0015),  # I_SHDN
    )
    thermal = kit.Thermal(trip_c=160, hysteresis_c=20, recommended_c=(-40, inf))  # T_SD
    ratings = (
        kit.Rating("V_OUT", "vout_v", "V", absolute=(-inf, 40), recommended=(-inf, 30.5)),
        kit.Rating("V_LED", "sink_v", "V", absolute=(-inf, 17), recommended=(-inf, 12)),
    )
    short_guard = kit.ShortGuard(threshold_v=5.0)
    pin_specs = (
        kit.PinSpec("HWEN", "Hardware enable; low resets the registers", low_v=0.4, high_v=1.4),
        kit.PinSpec("PWM", "Dimming input", pwm_hz=(20_000, 100_000), low_v=0.4, high_v=1.4),
    )
    bus_low_v, bus_high_v = 0.4, 1.4
    enable_pin = "HWEN"
    start_modes = (
        kit.StartMode("i2c", fields={"LED_MOD": 0}),
        kit.StartMode("pwm", fields={"LED_MOD": 1}),
        kit.StartMode("i2c-pwm", fields={"LED_MOD": 3}),
    )
    i2c_timing = (
        kit.I2cTiming("clock-period", "t1", "SCL period", least_ns=2500),
        kit.I2cTiming("data-setup", "t2", "SDA stable before SCL rises", least_ns=100),
        kit.I2cTiming("data-hold", "t3", "SDA stable after SCL falls", least_ns=0),
        kit.I2cTiming("start-hold", "t4", "SDA low before SCL falls, in a START", least_ns=100),
        kit.I2cTiming("stop-setup", "t5", "SCL high before SDA rises, in a STOP", least_ns=100),
    )
    register_map = (
        kit.Register(0x01, "Software reset", reset=0x00, fields=(
            Field("SOFT_RST", high=0, low=0, doc="1 resets every register", access="pulse"),
        )),
        kit.Register(0x10, "Enable control", reset=0x1F, fields=(
            *(Field(f"LED{n}_EN", high=n, low=n, doc=f"Enables string {n}") for n in (4, 3, 2, 1)),
            Field("DEV_EN", high=0, low=0, doc="Enables the chip"),
        )),
        kit.Register(0x11, "Brightness control", reset=0x65, fields=(
            Field("LED_MOD", high=6, low=5, doc="0: I²C; 1: PWM; 2 and 3: I²C × PWM"),
            Field("RAMP_EN", high=4, low=4, doc="Ramps between codes"),
        )),
        kit.Register(_CODE_HIGH, "Brightness code 1", reset=0xFF, fields=(
            Field("BRT_COD_11_4", high=7, low=0, doc="High eight bits of the code"),
        )),
        kit.Register(_CODE_LOW, "Brightness code 0", reset=0xFF, fields=(
            Field("BRT_COD_3_0", high=3, low=0, doc="Low four bits of the code"),
        )),
        kit.Register(0x1B, "Maximum LED current", reset=0x00, fields=(
            Field("ILED_MAX", high=1, low=0, doc="25, 30, 35 or 40 mA"),
        )),
        kit.Register(_FLAGS, "Fault information", reset=0x00, fields=(
            Field("SO_FLAG", high=4, low=4, doc="An enabled string is open", access="r"),
            Field("SC_FLAG", high=3, low=3, doc="LEDs are shorted", access="r"),
            Field("TSD_FLAG", high=2, low=2, doc="Thermal shutdown", access="r"),
            Field("OC_FLAG", high=1, low=1, doc="The switch met its current limit", access="r"),
            Field("OVP_FLAG", high=0, low=0, doc="Output over-voltage", access="r"),
        )),
    )  # fmt: skip
    parameters = (
        *kit.boost_parameters(),
        Parameter(
            "i2c_ready_us", 0, "Writes this soon after HWEN rises are acknowledged and lost",
            unit="µs", high=1e6, alternatives=(1000,),
        ),
        Parameter(
            "latch", "each", "The code acts on each register's write, or on the write to 0x19",
            choices=("each", "msb"), alternatives=("msb",),
        ),
        Parameter(
            "on_open", "dark", "An open enabled string puts out all strings, or only itself",
            choices=("dark", "others-run"), alternatives=("others-run",),
        ),
    )  # fmt: skip
    rules = (
        Rule(
            "code-zero-in-pwm-mode", "error", "The code is 0 in PWM-only mode",
            section="PWM only, and Table 9",
            effect="The model ignores the code; a real part may go dark.",
        ),
    )  # fmt: skip
    state_fields = {  # noqa: RUF012
        "mode": "`i2c`, `pwm` or `i2c-pwm`",
        "code": "the 12-bit code in force; a ramp may not have reached it yet",
        "peak_ma": "the current while a sink conducts",
        "out_duty": "the share of the time that it conducts; under 1 at small currents",
    }
    assumptions = (
        Assumption(
            "Reserved bits", "They read back their reset value. Writing them breaks no rule",
            "Public drivers write them as 0 and as 1. A real chip reads 0x65 at 0x11. In a public "
            "register dump at code 250 (address not known), it reads 0xFA at 0x1A",
            (_FLANGE_DRIVER,),
        ),
        Assumption(
            "HWEN low", "The chip does not acknowledge its address, and its registers are reset",
            "The missing acknowledge is reported from hardware (address not known). TI's LM36922 "
            "resets in this way",
        ),
        Assumption(
            "After HWEN rises",
            "The chip takes I²C writes at once, unless `i2c_ready_us` is set. The light comes "
            "10 ms later. There is no such delay after a soft reset or DEV_EN",
            "Three public drivers write at once. One of them reports that early writes are lost",
            (_FLANGE_DRIVER,),
        ),
        Assumption(
            "Register pointer",
            "It is kept after a STOP, and increments in a burst. A transfer with only the address "
            "is acknowledged. A read before any pointer is set gives 0",
            "Public drivers rely on this, except for the increment",
        ),
        Assumption("Unmapped register", "An access is acknowledged, and a read gives 0"),
        Assumption(
            "Brightness code", "Each of the two registers acts when it is written (`latch`)",
            "Public drivers write them in both orders. TI's related parts wait for the high byte",
        ),
        Assumption(
            "Fault flags",
            "Flags stay set. A read returns them, and then clears those whose cause has gone",
            "Linux's driver for TI's LM3692x, drivers/leds/leds-lm3692x.c, reads them twice",
        ),
        Assumption(
            "Open enabled string",
            "It sets SO_FLAG and OVP_FLAG. All strings are dark until it is disabled or repaired "
            "(`on_open`). A string that only has too many LEDs sets OVP_FLAG alone",
            "The author of one driver reports this from hardware (address not known)",
        ),
        Assumption("Shorted LEDs", "A sink above 5 V sets SC_FLAG, and the string stays lit"),
        Assumption("Shorted output", "It sets OC_FLAG. The light returns when the short is gone"),
        Assumption(
            "PWM-only mode", "Register 0x1B does not scale the current",
            "The datasheet gives 25 mA for this mode",
        ),
        Assumption("PWM pin", "It is not judged while the chip is disabled or in I²C-only mode"),
        Assumption(
            "Ramp",
            "One step is two codes, at the rate that the new value of 0x19 selects. Enabling and "
            "disabling do not ramp",
            "The datasheet's example of a 128 ms ramp",
        ),
        Assumption(
            "Supply", "Under 2.7 V, the chip is off and its registers are reset",
            "The datasheet gives no lockout voltage",
        ),
    )  # fmt: skip
    not_modelled = (
        "The 3 V of OVP hysteresis: the model holds the output at the threshold",
        "The phase shift between strings, and the quiescent current: the datasheet has no figures",
    )

    _code: int
    _code_is_set: bool
    _ramp: kit.Stairs | None

    def setup(self) -> None:
        self._start_up = self.timer(self.update)
        self._reset()

    def on_power(self) -> None:
        enabled = self.powered and bool(self.pins["HWEN"].level)
        self.reset_interface(answers=enabled)
        self._reset()
        self._start_up.cancel()
        if enabled:
            self._start_up.set(self.clock.now_ns + _T_START_UP_NS)
            self.stores_from_ns = self.clock.now_ns + round(self.params["i2c_ready_us"] * US)

    def on_edge(self, pin: Pin) -> None:
        if pin.name == "HWEN":
            self.on_power()
            self.update()

    def on_period(self, pin: Pin) -> None:
        if self._enabled and self._mode != "i2c":
            super().on_period(pin)

    def on_write(self, address: int) -> None:
        registers = self.registers
        if address == _CODE_HIGH or (address == _CODE_LOW and self.params["latch"] == "each"):
            old, self._code = self._code, registers["BRT_COD_11_4"] << 4 | registers["BRT_COD_3_0"]
            self._code_is_set |= address == _CODE_HIGH
            if self._ramps:
                step_ns = _FAST_STEP_NS if self._code >= _FAST_RAMP_FROM_CODE else _SLOW_STEP_NS
                ramp = self._ramp or kit.Stairs(old // 2, old // 2)
                self._ramp = ramp.toward(self._code // 2, self.clock.now_ns, step_ns)
        elif registers["SOFT_RST"]:
            registers.reset()
            self._reset()
        elif address != _CODE_LOW:
            self._read_settings()
            self._ramp = self._ramp if self._ramps else None
        if not self._code and self._mode == "pwm":
            what = "BRT_COD is 0 in PWM-only mode, where it must be 1 or more"
            self.judge.sustain(Finding("code-zero-in-pwm-mode", what, 0, 1))
        else:
            self.judge.cease("code-zero-in-pwm-mode")

    def on_read(self, address: int) -> None:
        if address == _FLAGS and self.registers.values[_FLAGS]:
            for flag, cause in _FLAG_CAUSES.items():
                self.registers[flag] = cause in self.faults

    def on_output(self, output: kit.Output) -> None:
        for flag, cause in _FLAG_CAUSES.items():
            if cause in self.faults:
                self.registers[flag] = 1

    def demand(self) -> Sequence[kit.Curve] | None:
        if not self._enabled:
            return None
        if self._start_up.due_ns is not None:
            return [kit.ZERO] * self.channels
        duty, ramp = self.pins["PWM"].duty, self._ramp
        curve: kit.Curve
        if ramp and ramp.end_ns > self.clock.now_ns:
            curve = _Ramp(self._mode, self._code, ramp, duty, self._scale)
        else:
            curve = kit.Level(_I_LED_MIN_MA * _steps(self._mode, self._code, duty) * self._scale)
        return [curve if enabled else kit.ZERO for enabled in self._strings]

    def operating_key(self) -> tuple[str, tuple[int, ...]]:
        return self._mode, self._strings

    def is_at_default(self) -> bool:
        dims_by_pwm = self._mode == "pwm" or (self._mode != "i2c" and self.pins["PWM"].duty < 1)
        return not (self._code_is_set or dims_by_pwm)

    def converter(self) -> kit.Boost:
        return self.boost(
            ovp_v=Figure(min=28.5, typ=29.5, max=30.5),  # V_OVP
            limit_a=Figure(min=1.7, typ=2.2, max=2.7),  # I_CL
            switch_hz=Figure(min=950e3, typ=1200e3, max=1400e3),  # f_SW
            max_duty=Figure(min=0.90, typ=0.94),  # D_MAX
            headroom_v=0.18,  # V_HR
        )

    def why_idle(self) -> str | None:
        registers, pwm = self.registers, self.pins["PWM"]
        if not self.answers:
            return self.why_no_ack()
        if not registers["DEV_EN"]:
            return "DEV_EN (bit 0 of register 0x10) is 0"
        if not any(registers[f"LED{n}_EN"] for n in range(1, self.params["strings"] + 1)):
            return "no fitted string is enabled in register 0x10"
        if self._mode != "i2c" and not pwm.duty:
            return (
                f"the mode is {'PWM' if self._mode == 'pwm' else 'I²C × PWM'}, and {pwm.why_low()}"
            )
        if self._mode != "pwm" and not self._code:
            waits = self.params["latch"] == "msb" and registers["BRT_COD_3_0"]
            return "the code in registers 0x19 and 0x1A is 0" + " until 0x19 is written" * bool(
                waits
            )
        if self._mode == "i2c-pwm" and self._code == 1:
            return "the code is 1, which gives no current in I²C × PWM mode"
        return "it is still starting"

    def open_action(self) -> kit.OpenAction:
        return "stop" if self.params["on_open"] == "dark" else "ride"

    def details(self, output: kit.Output) -> dict[str, Any]:
        average_ma = max(output.current_ma)
        code = self._ramping_code(self.clock.now_ns)
        out_duty = _out_duty(self._mode, code, self.pins["PWM"].duty) if average_ma else 0.0
        peak_ma = round(average_ma / out_duty, 9) if out_duty else 0.0
        return {"mode": self._mode, "code": self._code, "peak_ma": peak_ma, "out_duty": out_duty}

    def _read_settings(self) -> None:
        registers = self.registers
        self._enabled = self.answers and bool(registers["DEV_EN"])
        self._mode = _MODES[registers["LED_MOD"]]
        self._ramps = self._enabled and bool(registers["RAMP_EN"]) and self._mode != "pwm"
        self._strings = tuple(registers[f"LED{n}_EN"] for n in (1, 2, 3, 4))
        self._scale = 1 if self._mode == "pwm" else _FULL_SCALES_MA[registers["ILED_MAX"]] / 25

    def _reset(self) -> None:
        """Follow the registers, which have just been reset."""
        self._code, self._code_is_set = 4095, False
        self._ramp = None
        self._read_settings()
        self.judge.cease("code-zero-in-pwm-mode")

    def _ramping_code(self, time_ns: int) -> int:
        ramp = self._ramp
        return 2 * ramp.at(time_ns) if ramp and time_ns < ramp.end_ns else self._code
