"""OCP8178's CTRL pin: enable, the choice of mode, frames and the acknowledge."""

from typing import TYPE_CHECKING

from backlit.devices import MS, US, Finding, Pin
from backlit.devices.kit.clock import S
from backlit.devices.ocp8178.entry import EntryWindow
from backlit.protocols.singlewire import ADDRESS, LONGEST_NS, Decoder, Frame, Mistimed

if TYPE_CHECKING:
    from backlit.devices.ocp8178.model import Ocp8178

SHUTDOWN_NS = 2500 * US
_ACK_DELAY_NS = 2 * US
_ACK_NS = 512 * US
_TIMING_RULES = ("start-timing", "bit-timing", "eos-timing")
_PWM_DOUBT_NS = 10 * MS  # a timing error waits this long at most for the signal to prove PWM


class Control:
    """Lives from one enable to the next shutdown."""

    def __init__(self, chip: "Ocp8178") -> None:
        self.single_wire = False
        self._chip = chip
        self._judge = chip.judge
        self._clock = chip.clock
        self._pin = chip.pins["CTRL"]
        self._slack_ns = chip.context.resolution_ns
        self._decoder = Decoder(self._slack_ns)
        self.window = EntryWindow(chip.clock.now_ns, self._slack_ns)
        self._choosing = True  # lows still count towards the entry
        self._hears_pwm = False
        self._ack_from_ns: int | None = None
        self._contended = False

    def edge(self, pin: Pin) -> None:
        if self._ack_from_ns is not None:
            return
        if pin.level:
            self._rise(pin)
        else:
            self._fall(pin)

    def enter(self) -> None:
        self.single_wire = True
        self._chip.update()

    def high_overran(self) -> None:
        self._mistimed(self._decoder.overrun(self._clock.now_ns - self._pin.edge_ns))

    def rest(self) -> None:
        """The line is quiet, so whatever it carried was not PWM, or is no longer."""
        self._hears_pwm = False
        self._judge.announce()

    def shut_down(self) -> None:
        """The low in progress has become a shutdown."""
        if self.single_wire and self._decoder.in_frame and not self._hears_pwm:
            what = (
                "CTRL stayed low for 2.5 ms inside a frame, which is t_off; t_LOW is 360 µs at most"
            )
            finding = Finding("shutdown-in-frame", what, SHUTDOWN_NS / US, 360, self._pin.edge_ns)
            self._judge.report(finding, self._pin)

    def period(self, pin: Pin) -> None:
        """A period ended in single-wire mode."""
        if not (pin.steady or self._hears_pwm):
            return
        if not self._hears_pwm:
            self._hears_pwm = True
            self._judge.withdraw(_TIMING_RULES, pin.run_start_ns - pin.period_ns)
        self._decoder.lose()
        self._chip.high_timer.cancel()
        if pin.steady:
            hz = round(S / pin.period_ns, 3)
            what = f"CTRL carries {hz:.7g} Hz PWM, but the chip entered single-wire mode on enable"
            finding = Finding("pwm-in-single-wire-mode", what, hz, None, pin.run_start_ns)
            self._judge.each_period(pin, finding)

    def step_ack(self) -> None:
        """The acknowledge is due to begin, or to end."""
        assert self._ack_from_ns is not None
        if self._clock.now_ns == self._ack_from_ns:
            self._chip.ack_timer.set(self._ack_from_ns + _ACK_NS)
            self._pin.sink(True)
        else:
            self.end_ack()

    def end_ack(self) -> None:
        if self._ack_from_ns is not None:
            self._chip.ack_timer.cancel()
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
        into_us = (self._clock.now_ns - self._ack_from_ns) / US
        what = f"the host drove CTRL high {into_us:g} µs into the acknowledge; t_ACKN is 512 µs"
        start_ns = self._ack_from_ns - _ACK_DELAY_NS
        self._judge.report(Finding("ack-contention", what, into_us, 512, start_ns), self._pin)

    def _rise(self, pin: Pin) -> None:
        error = self._decoder.rise(pin.low_ns)
        if self._choosing:
            self._end_counted_low(pin)
        elif self.single_wire:
            if error:
                self._mistimed(error)
            if self._decoder.high_is_timed:
                self._chip.high_timer.set(pin.edge_ns + LONGEST_NS + self._slack_ns + 1)

    def _end_counted_low(self, pin: Pin) -> None:
        self._chip.entry_timer.cancel()
        from_ns = pin.edge_ns - pin.low_ns
        if self.window.is_certain(from_ns, pin.edge_ns):
            self._judge.withdraw(("entry-ambiguous",), self.window.enabled_ns)
        for finding in self.window.judge(from_ns, pin.edge_ns, entered=self.single_wire):
            self._judge.each_period(pin, finding)
        if self.single_wire:
            self._decoder.expect_start()
        self._choosing = not self.single_wire and pin.edge_ns < self.window.end_ns

    def _fall(self, pin: Pin) -> None:
        chip = self._chip
        chip.high_timer.cancel()
        if self._choosing:
            entry_ns = self.window.entry_ns(pin.edge_ns, round(chip.params["detect_us"] * US))
            if entry_ns is not None:
                chip.entry_timer.set(entry_ns)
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
                "be high for 100 µs and then low for 260 µs, within 1 ms, to enter single-wire mode"
            )
            self._judge.withdraw(("pwm-frequency",), start_ns)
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
            self._chip.set_step(frame.step)
        if acknowledged:
            self._ack_from_ns, self._contended = now_ns + _ACK_DELAY_NS, False
            self._chip.ack_timer.set(self._ack_from_ns)

    def _mistimed(self, error: Mistimed) -> None:
        if self._hears_pwm:
            return
        finding = Finding(
            f"{error.part}-timing", error.what, error.measured_ns / US, error.limit_ns / US,
            self._clock.now_ns - error.ago_ns,
            None if error.dropped else "The frame had already acted; a real part may drop it.",
        )  # fmt: skip
        self._judge.report(finding, self._pin, _PWM_DOUBT_NS)
