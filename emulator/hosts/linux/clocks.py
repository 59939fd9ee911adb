"""Clock reads and sleeps in virtual time."""

import struct
import time

from backlit.devices import US
from backlit.devices.kit.clock import S
from backlit.emulator.hosts.linux.calls import Call, Handler, Steps, Wait, Woke
from backlit.emulator.hosts.linux.program_clock import ProgramClock
from backlit.emulator.hosts.linux.system import c_int, require

PAIR = struct.Struct("<qq")  # struct timespec and struct timeval
REALTIME, MONOTONIC = 0, 1
ABSOLUTE = 1
# The kernel's ERESTARTNOHAND: EINTR if a handler runs, and otherwise the call is made again.
INTERRUPTED = -514

_UPTIME_NS = 1000 * S
_DATE_CLOCKS = (0, 5, 8, 11)  # REALTIME, its COARSE and ALARM kinds, and TAI
_UPTIME_CLOCKS = (1, 4, 6, 7, 9)  # MONOTONIC, its RAW and COARSE kinds, BOOTTIME and its ALARM
_PROCESSOR_CLOCKS = (2, 3)


def read_time_ns(call: Call, address: int, unit_ns: int = 1) -> int:
    """A struct timespec, or with `unit_ns` of a microsecond a struct timeval."""
    seconds, fraction = PAIR.unpack(call.memory.read(address, PAIR.size))
    require(seconds >= 0 and 0 <= fraction * unit_ns < S)
    return int(seconds * S + fraction * unit_ns)


def pack_time(time_ns: int, unit_ns: int = 1) -> bytes:
    seconds, rest_ns = divmod(max(time_ns, 0), S)
    return PAIR.pack(min(seconds, 2**63 - 1), rest_ns // unit_ns)


class PosixClocks:
    def __init__(self, clock: ProgramClock) -> None:
        self._clock = clock
        # What each clock read at the start. Whole seconds keep floats the same from run to run.
        date_ns = time.time_ns() // S * S if clock.virtual else time.time_ns() - clock.tick()
        uptime_ns = _UPTIME_NS if clock.virtual else time.monotonic_ns() - clock.tick()
        self.origins_ns = {
            **dict.fromkeys(_DATE_CLOCKS, date_ns),
            **dict.fromkeys(_UPTIME_CLOCKS, uptime_ns),
            **dict.fromkeys(_PROCESSOR_CLOCKS, 0),
        }

    def handlers(self) -> dict[str, Handler]:
        return {
            "clock_gettime": self._clock_gettime,
            "gettimeofday": self._gettimeofday,
            "time": self._time,
            "nanosleep": lambda call: self._sleep(call, MONOTONIC, 0, *call.args[:2]),
            "clock_nanosleep": lambda call: self._sleep(call, c_int(call.args[0]), *call.args[1:4]),
        }

    def note_read(self, call: Call) -> Steps:
        """A look at something that time changes. Only a thread that spins pays for it."""
        if step_ns := call.task.spin_step_ns():
            yield Wait(self._clock.now_ns + step_ns)
        return None

    def _clock_gettime(self, call: Call) -> Steps:
        origin_ns = self.origins_ns.get(c_int(call.args[0]))
        if origin_ns is None:
            return None
        yield from self.note_read(call)
        call.memory.write(call.args[1], pack_time(origin_ns + self._clock.now_ns))
        return 0

    def _gettimeofday(self, call: Call) -> Steps:
        yield from self.note_read(call)
        value, zone = call.args[:2]
        if value:
            call.memory.write(value, pack_time(self.origins_ns[REALTIME] + self._clock.now_ns, US))
        if zone:
            call.memory.write(zone, bytes(8))
        return 0

    def _time(self, call: Call) -> Steps:
        yield from self.note_read(call)
        seconds = (self.origins_ns[REALTIME] + self._clock.now_ns) // S
        if call.args[0]:
            call.memory.write(call.args[0], struct.pack("<q", seconds))
        return seconds

    def _sleep(self, call: Call, clock_id: int, flags: int, request: int, remainder: int) -> Steps:
        if clock_id not in self.origins_ns:
            return None
        clock = self._clock
        until_ns = read_time_ns(call, request)
        until_ns += -self.origins_ns[clock_id] if flags & ABSOLUTE else clock.now_ns
        if until_ns > clock.now_ns:
            call.task.end_spin()
        if (yield Wait(until_ns, interruptible=True)) is not Woke.SIGNAL:
            return 0
        if remainder and not flags & ABSOLUTE:
            call.memory.write(remainder, pack_time(until_ns - clock.now_ns))
        return INTERRUPTED
