"""What a pin tells the chip that it belongs to."""

from typing import Generic, TypeVar

from backlit.devices.kit.context import Context

PinT = TypeVar("PinT")


class PinHooks(Generic[PinT]):
    """Hooks named `on_…` do nothing unless a chip overrides them."""

    name: str
    context: Context

    def on_edge(self, pin: PinT) -> None:
        """The pin changed level, at `pin.edge_ns`. Edges of steady PWM may be skipped."""

    def on_duty(self, pin: PinT) -> None:
        """`pin.duty` changed."""

    def on_rest(self, pin: PinT) -> None:
        """A PWM pin has had no edge for two of its periods."""

    def on_long_low(self, pin: PinT) -> None:
        """The pin has been low for its `long_low_ns`."""

    def on_contention(self, pin: PinT) -> None:
        """The host drives high while the chip pulls low."""

    def on_overruled(self, pin: PinT) -> None:
        """A capture shows the wire high while the model pulls it low: the real chip has let go."""

    def on_slow_pwm(self, since_ns: int) -> None:
        """What looked like switching on and off since `since_ns` is PWM."""

    def on_period(self, pin: PinT) -> None:
        """A PWM period ended."""

    def on_toggling(self, pin: PinT) -> None:
        """A pin that takes a level has begun to carry a steady signal."""

    def on_floating(self, pin: PinT) -> None:
        """The host drove the pin, and has now left it floating for too long."""

    def on_filtered_pwm(self, pin: PinT, high_ns: int, period_ns: int) -> None:
        """The pin carries steady PWM whose pulses are too short to pass its glitch filter."""

    def on_skipped(self, pin: PinT, periods: int) -> None:
        """This many periods like the last one went by without their edges."""

    def may_skip(self, pin: PinT) -> bool:
        """Whether more periods of this steady signal would change nothing."""
        return True

    def wake_pins(self) -> None:
        """Call before a change that could make a steady signal matter in a new way."""
