"""OCP8178's choice of dimming mode, in the first millisecond after it is enabled."""

from backlit.devices import US, Finding
from backlit.devices.kit.values import format_time
from backlit.protocols.singlewire import T_1W_DELAY, T_1W_DET, T_1W_WIN, Limit, in_us

SOONEST_ENTRY_NS = 160 * US  # no part enters on a shorter low; t_1w_det is the guarantee
ENTRY_STEPS = (
    f"high for {in_us(T_1W_DELAY.min_ns)} and then low for {in_us(T_1W_DET.min_ns)}, "
    f"within {format_time(T_1W_WIN.max_ns)}"
)


class EntryWindow:
    def __init__(self, enabled_ns: int, slack_ns: int) -> None:
        self.enabled_ns = enabled_ns
        self.end_ns = enabled_ns + T_1W_WIN.max_ns
        self._slack_ns = slack_ns

    def entry_ns(self, low_from_ns: int, detect_ns: int) -> int | None:
        """When a low that goes on would enter single-wire mode, if it can."""
        entry_ns = max(low_from_ns, self.enabled_ns + T_1W_DELAY.min_ns) + detect_ns
        return entry_ns if entry_ns <= self.end_ns else None

    def judge(self, low_from_ns: int, low_to_ns: int, *, entered: bool) -> list[Finding]:
        """What a low that has ended did wrong."""
        findings = []
        delay_ns = low_from_ns - self.enabled_ns
        if entered and delay_ns < T_1W_DELAY.min_ns - self._slack_ns:
            what = f"the entry's low began {delay_ns / US:g} µs after enable"
            what += f"; {T_1W_DELAY.symbol} is {T_1W_DELAY}"
            findings.append(self._finding("entry-early", what, delay_ns, T_1W_DELAY))
        counted_ns = self._counted_ns(low_from_ns, low_to_ns)
        if SOONEST_ENTRY_NS + self._slack_ns <= counted_ns < T_1W_DET.min_ns - self._slack_ns:
            what = (
                f"CTRL was low for {counted_ns / US:g} µs of the entry window; t_1w_det must be "
                f"{in_us(T_1W_DET.min_ns)} or more to enter single-wire mode, or under "
                f"{in_us(SOONEST_ENTRY_NS)} to stay in PWM mode"
            )
            outcome = "entered single-wire mode" if entered else "stayed in PWM mode"
            effect = f"This part {outcome}; others will not."
            findings.append(self._finding("entry-ambiguous", what, counted_ns, T_1W_DET, effect))
        return findings

    def is_certain(self, low_from_ns: int, low_to_ns: int) -> bool:
        """Whether every part enters on this low."""
        return self._counted_ns(low_from_ns, low_to_ns) >= T_1W_DET.min_ns - self._slack_ns

    def _finding(
        self, rule: str, what: str, measured_ns: int, limit: Limit, effect: str | None = None
    ) -> Finding:
        return Finding(rule, what, measured_ns / US, limit.min_ns // US, self.enabled_ns, effect)

    def _counted_ns(self, low_from_ns: int, low_to_ns: int) -> int:
        return min(low_to_ns, self.end_ns) - max(low_from_ns, self.enabled_ns + T_1W_DELAY.min_ns)
