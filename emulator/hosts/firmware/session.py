"""Firmware that keeps running for an audit, and is given each level on its serial port."""

from backlit.devices.kit.values import format_time
from backlit.emulator.hosts.firmware.harness import Harness
from backlit.emulator.hosts.session import LEVEL, Session, StepError

_LOG_BYTES = 2048


class FirmwareSession(Session):
    def __init__(self, harness: Harness, each: bytes, timeout_s: float | None) -> None:
        self._harness, self._each, self._timeout_s = harness, each, timeout_s

    def start(self, awaited: str | None, length_ns: int) -> None:
        self._run()
        if awaited is not None and not self._harness.saw_text:
            why = f"the firmware did not print {awaited!r} within {format_time(length_ns)}"
            raise StepError("probe-failed", why, self._log())

    def set_level(self, level: int, hold_ns: int) -> None:
        self._harness.go_on(hold_ns, self._each.replace(LEVEL.encode(), b"%d" % level))
        self._run()
        if self._harness.has_unread_input:
            raise StepError("hang", "the firmware does not read its serial input", self._log())

    def wait(self, length_ns: int) -> None:
        self._harness.go_on(length_ns, b"")
        self._run()

    def _run(self) -> None:
        del self._harness.serial_out.data[:-_LOG_BYTES]
        if not self._harness.run(self._timeout_s):
            raise StepError("hang", f"a step took over {self._timeout_s:g} s", self._log())

    def _log(self) -> str:
        return self._harness.serial_out.data[-_LOG_BYTES:].decode(errors="replace")
