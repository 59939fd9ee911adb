"""A kernel driver that stays loaded, for the audit."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from backlit.devices import S
from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts.kernel.commands import Refused
from backlit.emulator.hosts.kernel.drivers import Binding, Drivers, bug_problem, stop_problem
from backlit.emulator.hosts.kernel.machine import GuestStopped, Machine
from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.prepare import Prepared
from backlit.emulator.hosts.kernel.transcript import Transcript
from backlit.emulator.hosts.session import LEVEL, DriverSession, StepError

_ATTRIBUTES = ("max_brightness", "brightness", "actual_brightness", "bl_power")
_UNBLANK, _POWER_DOWN = 0, 4
_REGISTERS_A_LIGHT = re.compile(r"\w*(backlight_device|led_classdev\w*)_register\w*")
_NAMES_A_BACKLIGHT = re.compile(r"backlight|lcd|wled|panel|(^|[\W_])bl($|[\W_])")
_LEFTOVERS_NS = 3 * S  # time for a timer or a work item that a driver forgot to cancel
_UNLOADED_NS = 130 * S  # the same after an unload, where a long wait costs little


@contextmanager
def open_session(
    prepared: Prepared, ops: Ops, each: str | None, timeout_s: float | None
) -> Iterator["KernelSession"]:
    transcript = Transcript(capture=True)
    with Machine(prepared.image, ops, transcript) as machine:
        yield KernelSession(prepared, machine, transcript, each, timeout_s)


class KernelSession(DriverSession):
    """It works through sysfs, as a desktop does. With `each`, that shell command sets a level."""

    def __init__(
        self,
        prepared: Prepared,
        machine: Machine,
        transcript: Transcript,
        each: str | None,
        timeout_s: float | None,
    ) -> None:
        self.notes = list(prepared.notes)
        self._machine, self._transcript = machine, transcript
        self._each, self._timeout_s = each, timeout_s
        self._lights: list[str] = []  # the folders of the class devices
        self._unbound: list[Binding] = []
        self._unloaded: list[Module] = []
        with self._step():
            self._drivers = Drivers(machine, transcript, prepared.modules, prepared.parameters)
            self._init = self._drivers.init
            self._load(list(prepared.modules))

    def set_level(self, level: int, hold_ns: int) -> None:
        with self._step():
            if self._each is not None:
                self._run_each(self._each.replace(LEVEL, str(level)), hold_ns)
                return
            for light in self._lights:
                is_last = light == self._lights[-1]
                try:
                    self._init.write(f"{light}/brightness", level, hold_ns if is_last else 0)
                except Refused as error:
                    message = f"the write to brightness failed with {error}"
                    raise self._error("level-refused", message) from None

    def wait(self, length_ns: int) -> None:
        with self._step():
            self._init.sleep(length_ns)

    def attributes(self) -> dict[str, int]:
        with self._step():
            self._drivers.wait_for_blocked_tasks()
            return self._attributes(self._lights[0]) if self._lights else {}

    def blank(self) -> None:
        self._set_power(_POWER_DOWN)

    def unblank(self) -> None:
        self._set_power(_UNBLANK)

    def suspend(self) -> None:
        with self._step():
            try:
                self._init.suspend()
            except Refused as error:
                message = f"the system could not suspend, because a driver returned {error}"
                raise self._error("crash", message) from None

    def resume(self) -> None:
        with self._step():
            self._init.resume()

    def unbind(self) -> None:
        """A driver can forbid this, and then stays bound."""
        modules = self._drivers.modules
        owners = [each for each in modules if any(map(_REGISTERS_A_LIGHT.fullmatch, each.imports))]
        with self._step():
            for module in reversed(owners or modules):
                for binding in self._drivers.bindings(module):
                    with suppress(Refused):
                        self._init.write(f"{binding.folder}/unbind", binding.device)
                        self._unbound.insert(0, binding)
            if self._unbound:
                self._use_leftovers(_LEFTOVERS_NS)
            else:
                self.notes = [*self.notes, "the driver cannot be unbound, so that was not tried"]

    def bind(self) -> None:
        with self._step():
            while self._unbound:
                folder, device = self._unbound.pop(0)
                try:
                    self._init.write(f"{folder}/bind", device)
                except Refused as error:
                    message = f"the second probe of {device} failed with {error}"
                    raise self._error("probe-failed", message) from None
            self._load([])

    def unload(self) -> None:
        """A module that has no exit function stays loaded."""
        with self._step():
            for module in reversed(self._drivers.modules):
                with suppress(Refused):
                    self._init.unload(module.name)
                    self._unloaded.insert(0, module)
            if self._unloaded:
                self._use_leftovers(_UNLOADED_NS)
            else:
                self.notes = [*self.notes, "the module cannot be unloaded, so that was not tried"]

    def load(self) -> None:
        with self._step():
            modules, self._unloaded = self._unloaded, []
            self._load(modules)

    @contextmanager
    def _step(self) -> Iterator[None]:
        """A crash or a hang outranks the failure that it caused."""
        self._machine.allow(self._timeout_s)
        try:
            try:
                yield
            except StepError:
                self._check_for_bugs()
                raise
            self._check_for_bugs()
        except GuestStopped as stop:
            hung = self._transcript.hang or stop.cause == "timeout"
            message = stop_problem(stop, self._transcript)
            raise self._error("hang" if hung else "crash", message) from None

    def _check_for_bugs(self) -> None:
        if self._transcript.hang:
            raise GuestStopped("hang")
        if not self._init.asleep and self._drivers.kernel_found_a_bug():
            raise self._error("crash", bug_problem(self._transcript))

    def _error(
        self, check: Literal["level-refused", "probe-failed", "crash", "hang"], message: str
    ) -> StepError:
        return StepError(check, message, self._transcript.evidence())

    def _load(self, modules: list[Module]) -> None:
        """Load them, find the class devices, and unblank those as a panel's driver would."""
        if refusal := self._drivers.load(modules):
            raise self._error("probe-failed", refusal)
        self._lights = self._find_lights()
        if not self._lights:
            self._init.sleep(_LEFTOVERS_NS)  # some drivers register from a work item
            self._lights = self._find_lights()
        for light in self._lights:
            if self._attributes(light).get("bl_power") == _POWER_DOWN:  # until the panel is ready
                with suppress(Refused):
                    self._init.write(f"{light}/bl_power", _UNBLANK)
        if self._lights:
            return
        self._drivers.note_bindings()
        if problems := self._drivers.binding_problems():
            raise self._error("probe-failed", problems[0])
        if self._each is None:
            raise self._error(
                "probe-failed",
                "the driver registered no backlight device and no LED device. If it has another "
                "interface, give --levels, and the shell command that sets a level with --each",
            )

    def _class_devices(self, name: str) -> list[str]:
        return [f"/sys/class/{name}/{each}" for each in self._init.links(f"/sys/class/{name}")]

    def _find_lights(self) -> list[str]:
        """The backlights, or else the LEDs. Of those, the ones that have the most levels."""
        found = self._class_devices("backlight")
        if not found:
            leds = self._class_devices("leds")
            found = [each for each in leds if _NAMES_A_BACKLIGHT.search(each)] or leds
        ranges = {each: int(self._init.read(f"{each}/max_brightness")) for each in found}
        return [each for each in found if ranges[each] == max(ranges.values())]

    def _attributes(self, light: str) -> dict[str, int]:
        values = {}
        for name in _ATTRIBUTES:
            with suppress(Refused):
                values[name] = int(self._init.read(f"{light}/{name}"))
        return values

    def _use_leftovers(self, wait_ns: int) -> None:
        """What a driver has left behind crashes only when it is used."""
        for light in self._lights:
            if "max_brightness" in (values := self._attributes(light)):
                with suppress(Refused):
                    self._init.write(f"{light}/brightness", values["max_brightness"] // 2)
        self._init.sleep(wait_ns)
        self._drivers.wait_for_blocked_tasks()

    def _set_power(self, value: int) -> None:
        with self._step():
            for light in self._lights:
                with suppress(Refused):  # the light will show that it failed
                    self._init.write(f"{light}/bl_power", value)

    def _run_each(self, command: str, hold_ns: int) -> None:
        before = len(self._transcript.output)
        self._init.write("/backlit/script", f"{command}\n")
        status = self._init.run_script()
        self._init.sleep(hold_ns)
        if status:
            output = self._transcript.output[before:]
            raise StepError("level-refused", f"the command ended with status {status}", output)
