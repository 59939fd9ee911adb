"""OCP8178's CTRL pin: enable, the choice of mode, frames and the acknowledge."""

from collections.abc import Callable

from backlit.devices import MS, US, Chip, Finding, Pin, S
from backlit.devices.kit.values import format_time
from backlit.devices.ocp8178.entry import ENTRY_STEPS, EntryWindow
from backlit.protocols import singlewire as wire
from backlit.protocols.singlewire import ADDRESS, Decoder, Frame, Mistimed, in_us

_TIMING_RULES = ("start-timing", "bit-timing", "eos-timing")
_HOLD_FOR_PWM_NS = 10 * MS  # a timing error waits this long at most for the signal to prove PWM


class Control:
    """The logic behind CTRL. It holds the mode, and gives the step of each frame to `set_step`."""

    def __init__(self, chip: Chip, set_step: Callable[[int], None]) -> None:
        self._chip, self._set_step = chip, set_step
        self._judge = chip.judge
        self._clock = chip.clock
        self._pin = chip.pins["CTRL"]
        self._slack_ns = chip.context.resolution_ns
        self._entry_timer = chip.timer(self._enter)
        self._high_timer = chip.timer(self._high_overran)
        self._ack_timer = chip.timer(self._step_ack)
        self.reset(enabled=False)

    def reset(self, *, enabled: bool) -> None:
        """Start afresh, as on each enable and each shutdown."""
        self.enabled = enabled
        self.single_wire = False
        self.window = EntryWindow(self._clock.now_ns, self._slack_ns)
        self._decoder = Decoder(self._slack_ns)
        self._choosing = True  # lows still count towards the entry
        self._hears_pwm = self._contended = False
        self._ack_from_ns: int | None = None
        for timer in (self._entry_timer, self._high_timer, self._ack_timer):
            timer.cancel()

    def edge(self, pin: Pin) -> None:
        if self._ack_from_ns is not None:
            return
        if pin.level:
            self._rise(pin)
        else:
            self._fall(pin)

    def _enter(self) -> None:
        self.single_wire = True
        self._chip.update()

    def _high_overran(self) -> None:
        self._mistimed(self._decoder.overrun(self._clock.now_ns - self._pin.edge_ns))

    def rest(self) -> None:
        """The line is quiet, so whatever it carried was not PWM, or is no longer."""
        self._hears_pwm = False
        self._judge.announce()

    def shut_down(self) -> None:
        """The low in progress has become a shutdown."""
        if self.single_wire and self._decoder.in_frame and not self._hears_pwm:
            low_ns, most_ns = wire.T_OFF.min_ns, wire.T_LOW.max_ns
            what = f"CTRL stayed low for {format_time(low_ns)} inside a frame, which is t_off"
            what += f"; t_LOW is {in_us(most_ns)} at most"
            finding = Finding(
                "shutdown-in-frame", what, low_ns / US, most_ns // US, self._pin.edge_ns
            )
            self._judge.report(finding, self._pin)
            self._chip.excuse_light(self._clock.now_ns)

    def period(self, pin: Pin) -> None:
        """A period ended in single-wire mode."""
        if not (pin.steady or self._hears_pwm):
            return
        if not self._hears_pwm:
            self._hears_pwm = True
            self._judge.withdraw(_TIMING_RULES, pin.run_start_ns - pin.period_ns)
        self._decoder.lose()
        self._high_timer.cancel()
        if pin.steady:
            hz = round(S / pin.period_ns, 3)
            what = f"CTRL carries {hz:.7g} Hz PWM, but the chip entered single-wire mode on enable"
            finding = Finding("pwm-in-single-wire-mode", what, hz, None, pin.run_start_ns)
            self._judge.each_period(pin, finding)

    def _step_ack(self) -> None:
        """The acknowledge is due to begin, or to end."""
        assert self._ack_from_ns is not None
        if self._clock.now_ns == self._ack_from_ns:
            self._ack_timer.set(self._ack_from_ns + wire.T_ACKN.max_ns)
            self._pin.sink(True)
        else:
            self.end_ack()

    def end_ack(self) -> None:
        if self._ack_from_ns is not None:
            self._ack_timer.cancel()
            self._ack_from_ns = None
            if self._contended:  # the host did not wait, so it may be anywhere in its next frame
                self._decoder.lose()
            else:
                self._decoder.expect_start()
            self._pin.sink(False)

    def contention(self) -> None:
        if self._contended or self._ack_from_ns is None:
            return
        self._contended = True
        into_us, ack_us = (self._clock.now_ns - self._ack_from_ns) / US, wire.T_ACKN.max_ns // US
        what = (
            f"the host drove CTRL high {into_us:g} µs into the acknowledge; t_ACKN is {ack_us} µs"
        )
        start_ns = self._ack_from_ns - wire.T_VALACK.max_ns
        self._judge.report(Finding("ack-contention", what, into_us, ack_us, start_ns), self._pin)

    def _rise(self, pin: Pin) -> None:
        error = self._decoder.rise(pin.low_ns)
        if self._choosing:
            self._end_counted_low(pin)
        elif self.single_wire:
            if error:
                self._mistimed(error)
            if self._decoder.high_is_timed:
                self._high_timer.set(pin.edge_ns + wire.T_HIGH.max_ns + self._slack_ns + 1)

    def _end_counted_low(self, pin: Pin) -> None:
        self._entry_timer.cancel()
        from_ns = pin.edge_ns - pin.low_ns
        if self.window.is_certain(from_ns, pin.edge_ns):
            self._judge.withdraw(("entry-ambiguous",), self.window.enabled_ns)
        for finding in self.window.judge(from_ns, pin.edge_ns, entered=self.single_wire):
            self._judge.each_period(pin, finding)
        if self.single_wire:
            self._decoder.expect_start()
        self._choosing = not self.single_wire and pin.edge_ns < self.window.end_ns

    def _fall(self, pin: Pin) -> None:
        self._high_timer.cancel()
        if self._choosing:
            entry_ns = self.window.entry_ns(pin.edge_ns, round(self._chip.params["detect_us"] * US))
            if entry_ns is not None:
                self._entry_timer.set(entry_ns)
        result = self._decoder.fall(pin.high_ns)
        if self._decoder.structured and (self.single_wire or not pin.steady):
            pin.restart_run()
        if isinstance(result, Frame):
            self._frame(result)
        elif result and self.single_wire:
            self._mistimed(result)

    def _frame(self, frame: Frame) -> None:
        if frame.address != ADDRESS and not (self.single_wire and self._decoder.structured):
            return
        now_ns, pin = self._clock.now_ns, self._pin
        start_ns = now_ns - frame.length_ns
        outcome = "applied"
        if frame.address != ADDRESS:
            outcome = "for another address"
        elif not self.single_wire:
            outcome = "ignored in PWM mode"
            what = (
                f"a frame for step {frame.step} came in PWM mode; after each shutdown, CTRL must "
                f"be {ENTRY_STEPS}, to enter single-wire mode"
            )
            self._judge.withdraw(("pwm-frequency",), start_ns)
            self._chip.excuse_light(start_ns)
            self._judge.report(Finding("frame-in-pwm-mode", what, start_ns=start_ns), pin)
        elif frame.register:
            outcome = "ignored"
            what = f"the data byte 0x{frame.data:02X} has A1 A0 = {frame.register:02b}, not 00"
            self._judge.report(Finding("register-address", what, frame.register, 0, start_ns), pin)
        acknowledged = outcome == "applied" and frame.wants_ack
        text = f"frame 0x{frame.address:02X} 0x{frame.data:02X}: step {frame.step}, {outcome}"
        self._chip.emit(
            "frame", pin=pin.name, start_ns=start_ns, text=text, address=frame.address,
            byte=frame.data, step=frame.step, applied=outcome == "applied", ack=acknowledged,
        )  # fmt: skip
        if outcome == "applied":
            self._hears_pwm = False
            self._set_step(frame.step)
        if acknowledged:
            self._ack_from_ns, self._contended = now_ns + wire.T_VALACK.max_ns, False
            self._ack_timer.set(self._ack_from_ns)

    def _mistimed(self, error: Mistimed) -> None:
        if self._hears_pwm:
            return
        effect = None if error.dropped else "The frame had already acted; a real part may drop it."
        if error.is_glitch:
            effect = "Any frame before it stands, and the step is unchanged."
        finding = Finding(
            f"{error.part}-timing", error.what, error.measured_ns / US, error.limit_ns / US,
            self._clock.now_ns - error.ago_ns, effect,
        )  # fmt: skip
        self._judge.report(finding, self._pin, _HOLD_FOR_PWM_NS)
