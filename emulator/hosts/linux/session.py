"""A command that an audit runs once for each level, on one machine that stays up."""

from collections.abc import Sequence

from backlit.emulator.hosts.finished import signal_name
from backlit.emulator.hosts.linux.supervisor import Supervisor
from backlit.emulator.hosts.session import LEVEL, Session, StepError


class ProgramSession(Session):
    """What one command exports or sets in sysfs is still there for the next, as on a board."""

    def __init__(self, supervisor: Supervisor, command: Sequence[str]) -> None:
        self._supervisor, self._command = supervisor, command

    def set_level(self, level: int, hold_ns: int) -> None:
        finished = self._supervisor.run([word.replace(LEVEL, str(level)) for word in self._command])
        log = finished.output + "".join(f"hint: {each['message']}\n" for each in finished.hints)
        if finished.timed_out:
            raise StepError("hang", "the command did not end before the time-out", log)
        if finished.signal:
            raise StepError("crash", f"the command died of {signal_name(finished.signal)}", log)
        if finished.status:
            said = "".join(f": {line.strip()}" for line in log.strip().splitlines()[-1:])
            message = f"the command ended with status {finished.status}{said}"
            raise StepError("level-refused", message, log)
        self.wait(hold_ns)

    def wait(self, length_ns: int) -> None:
        self._supervisor.wait(length_ns)
