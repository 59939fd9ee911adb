"""OCP8178's choice of dimming mode, in the first millisecond after it is enabled."""

from backlit.devices import US, Finding

_DELAY_NS = 100 * US
_WINDOW_NS = 1000 * US
_SOONEST_NS = 160 * US
_GUARANTEED_NS = 260 * US


class EntryWindow:
    def __init__(self, enabled_ns: int, slack_ns: int) -> None:
        self.enabled_ns = enabled_ns
        self.end_ns = enabled_ns + _WINDOW_NS
        self._slack_ns = slack_ns

    def entry_ns(self, low_from_ns: int, detect_ns: int) -> int | None:
        """When a low that goes on would enter single-wire mode, if it can."""
        entry_ns = max(low_from_ns, self.enabled_ns + _DELAY_NS) + detect_ns
        return entry_ns if entry_ns <= self.end_ns else None

    def judge(self, low_from_ns: int, low_to_ns: int, *, entered: bool) -> list[Finding]:
        """What a low that has ended did wrong."""
        findings = []
        delay_ns = low_from_ns - self.enabled_ns
        if entered and delay_ns < _DELAY_NS - self._slack_ns:
            what = f"the entry's low began {delay_ns / US:g} µs after enable"
            what += "; t_1w_delay is at least 100 µs"
            findings.append(Finding("entry-early", what, delay_ns / US, 100, self.enabled_ns))
        counted_ns = self._counted_ns(low_from_ns, low_to_ns)
        if _SOONEST_NS + self._slack_ns <= counted_ns < _GUARANTEED_NS - self._slack_ns:
            what = (
                f"CTRL was low for {counted_ns / US:g} µs of the entry window; t_1w_det must be "
                "260 µs or more to enter single-wire mode, or under 160 µs to stay in PWM mode"
            )
            outcome = "entered single-wire mode" if entered else "stayed in PWM mode"
            effect = f"This part {outcome}; others will not."
            findings.append(
                Finding("entry-ambiguous", what, counted_ns / US, 260, self.enabled_ns, effect)
            )
        return findings

    def is_certain(self, low_from_ns: int, low_to_ns: int) -> bool:
        """Whether every part enters on this low."""
        return self._counted_ns(low_from_ns, low_to_ns) >= _GUARANTEED_NS - self._slack_ns

    def _counted_ns(self, low_from_ns: int, low_to_ns: int) -> int:
        return min(low_to_ns, self.end_ns) - max(low_from_ns, self.enabled_ns + _DELAY_NS)
