"""The user's drivers in a running guest: loading them, and finding out what went wrong."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from backlit.devices import S
from backlit.emulator.hosts.kernel.commands import Init, Refused, errno_name
from backlit.emulator.hosts.kernel.machine import GuestStopped, Machine
from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.tasks import blocked_tasks
from backlit.emulator.hosts.kernel.transcript import Transcript

_TAINT_OF_A_BUG = 1 << 5 | 1 << 7 | 1 << 9  # damaged memory, an oops, a warning


class Binding(NamedTuple):
    folder: str  # the driver's, in sysfs
    device: str


class Drivers:
    """Making one boots the guest."""

    def __init__(
        self,
        machine: Machine,
        transcript: Transcript,
        modules: Sequence[Module],
        parameters: Mapping[str, str],
    ) -> None:
        self.modules = modules
        self._parameters = parameters
        self._transcript = transcript
        self._drivers: dict[str, list[str]] = {}  # by module
        self._bound: set[tuple[str, str]] = set()  # each driver and device, if only for a while
        self._deferred: list[str] = []  # devices
        try:
            self.init = Init(machine)
        except GuestStopped as stop:
            if stop.cause != "ended":
                raise
            log = "\n".join(transcript.log() or machine.own_output().splitlines()[-40:])
            started = transcript.log() or "Linux version" in machine.own_output()
            cause = "" if started else "; it needs to use ptrace"
            raise OSError(f"the guest kernel did not boot{cause}. It said:\n{log}") from None
        # Without this, a probe that fails with ENXIO or ENODEV says nothing.
        self.init.write("/proc/dynamic_debug/control", 'file dd.c format "rejects match" +p')
        transcript.end_boot()

    def load(self, modules: Iterable[Module]) -> str | None:
        """Load modules and wait for their probes. Returns the problem, if one is refused."""
        for module in modules:
            try:
                self.init.load(module.name, self._parameters[module.name])
            except Refused as error:
                return f"the kernel refused to load {module.name}, with {error}"
        self.init.wait_for_probes()
        return None

    def bindings(self, module: Module) -> list[Binding]:
        found = []
        for link in self.init.links(f"/sys/module/{module.name}/drivers"):
            folder, driver = f"/sys/module/{module.name}/drivers/{link}", link.partition(":")[2]
            self._drivers.setdefault(module.name, []).append(driver)
            for device in self.init.links(folder):
                if device != "module":
                    found.append(Binding(folder, device))
                    self._bound.add((driver, device))
        return found

    def note_bindings(self) -> None:
        if [each for each in self.modules if not self.bindings(each)]:
            waiting = self.init.read("/sys/kernel/debug/devices_deferred")
            self._deferred = [line.split()[0] for line in waiting.splitlines() if line.strip()]

    def wait_for_blocked_tasks(self) -> None:
        """A worker may be deadlocked while all else goes on. If so, this raises `GuestStopped`."""
        self.init.list_tasks()
        for _ in range(60):
            if not blocked_tasks(self._transcript.tasks):
                break
            self.init.sleep(S)
            self.init.list_tasks()

    def kernel_found_a_bug(self) -> bool:
        """The kernel marks itself as tainted when it reports one."""
        if not self._transcript.bug_reports:
            return False
        if int(self.init.read("/proc/sys/kernel/tainted")) & _TAINT_OF_A_BUG:
            return True
        self._transcript.dismiss_bug()
        return False

    def binding_problems(self) -> list[str]:
        """Each probe that failed, and each module whose drivers took no device."""
        problems = []
        for module in self.modules:
            drivers = self._drivers.get(module.name, [])
            failed = {
                key[1]: errno_name(code)
                for key, code in self._transcript.probe_errors.items()
                if key[0] in drivers and key not in self._bound
            }
            if any(driver in drivers for driver, _ in self._bound):
                problems += [f"the probe of {name} failed with {failed[name]}" for name in failed]
            elif drivers:
                reason = self._reason(module, failed)
                problems.append(f"the driver in {module.name} bound to nothing: {reason}")
        return problems

    def _reason(self, module: Module, failed: Mapping[str, str]) -> str:
        if failed:
            return f"its probe failed with {next(iter(failed.values()))}"
        if self._deferred:
            waiting = ", ".join(self._deferred)
            return f"{waiting} still waits for a GPIO, PWM or supply that has no driver"
        wanted = module.compatibles()
        takes = f"; it takes {', '.join(map(repr, wanted[:6]))}" if wanted else ""
        return (
            f"no node in the device tree matches it{takes}. Give it one with "
            f"--compatible CHIP={wanted[0] if wanted else 'STRING'}, or with --dts FILE"
        )


def bug_problem(transcript: Transcript) -> str:
    what = "crashed with an oops" if transcript.panicked else "warned"
    return f"the kernel {what} ({cause})" if (cause := transcript.bug()) else f"the kernel {what}"


def stop_problem(stop: GuestStopped, transcript: Transcript) -> str:
    if transcript.crashed:
        return bug_problem(transcript)
    if transcript.hang:
        return f"the guest hung in {transcript.hang}"
    if stop.cause == "timeout":
        if task := next((each for each in transcript.tasks if each.driver_frame), None):
            return f"timed out while {task.where()}"
        return "timed out: the guest hung, or needs a longer --timeout"
    return "the guest stopped before the script had ended"
