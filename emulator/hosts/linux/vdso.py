"""Hides the vDSO from each new program, so that its clock reads become system calls.

The thread is traced only for the length of its exec. One that a debugger already traces has the
vDSO's clock functions overwritten instead.
"""

import ctypes
import io
import os
import re
import signal
import struct
import time
from contextlib import suppress

from backlit.emulator.hosts.linux.calls import Call
from backlit.emulator.hosts.linux.system import MACHINE, ErrnoError, libc
from backlit.emulator.hosts.linux.tasks import Process, read_proc, stat_fields

_DETACH, _SEIZE, _INTERRUPT = 17, 0x4206, 0x4207
_O_TRACEEXEC, _EVENT_EXEC = 0x10, 4
_WALL = 0x40000000
_AT_IGNORE, _AT_SYSINFO_EHDR = 1, 33
_STARTSTACK, _ARG_START = 28, 48


def _ptrace(request: int, tid: int, data: int = 0) -> bool:
    return bool(libc.ptrace(request, tid, None, ctypes.c_void_p(data)) == 0)


def exec_without_vdso(call: Call) -> str | None:
    """Let an exec go ahead. Returns why its clock will not be virtual, if so."""
    # An exception from a signal handler would leave the thread traced, and beyond reaping.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGALRM))
    try:
        return _traced_exec(call)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _traced_exec(call: Call) -> str | None:
    tid, process = call.task.tid, call.task.process
    traced = _ptrace(_SEIZE, tid, _O_TRACEEXEC)
    reason = os.strerror(ctypes.get_errno())
    call.answer(None)
    if not traced and re.search(rb"TracerPid:\s[1-9]", read_proc(tid, "status")):
        process.has_vdso = True
        return None
    if not traced:
        return f"ptrace was refused ({reason})" if read_proc(tid, "maps") else None
    _ptrace(_INTERRUPT, tid)  # an exec that fails must stop too
    tid, status = _next_stop(tid, process.pid)
    if not os.WIFSTOPPED(status):
        return None
    event = status >> 16
    try:
        return _hide(process) if event == _EVENT_EXEC else None
    finally:
        if not _ptrace(_DETACH, tid, 0 if event else os.WSTOPSIG(status)):
            _next_stop(tid, tid)  # it was killed, and its parent hears of that only after us


def _next_stop(tid: int, pid: int) -> tuple[int, int]:
    # A thread that execs takes its process's id, and a blocking wait on the old one never ends.
    while True:
        try:
            found, status = os.waitpid(tid, _WALL | (os.WNOHANG if tid != pid else 0))
        except ChildProcessError:
            if tid == pid:
                return pid, 0
            tid = pid
            continue
        if found:
            return found, status
        time.sleep(0.0002)


def _hide(process: Process) -> str | None:
    process.execs += 1
    memory = process.memory
    memory.tid = process.pid
    memory.close()
    if read_proc(process.pid, "exe")[:5] == b"\x7fELF\x01":
        return "32-bit programs are not supervised"
    with suppress(ErrnoError, KeyError, ValueError):
        fields = stat_fields(process.pid)
        start, count = int(fields[_STARTSTACK]), int(fields[_ARG_START])
        count = (count - start) // 8
        # The stack holds argc, the arguments, 0, the environment, 0, and then the auxiliary pairs.
        words = struct.unpack(f"<{count}Q", memory.read(start, 8 * count))
        index = words.index(0, words[0] + 2) + 1
        while words[index]:
            if words[index] == _AT_SYSINFO_EHDR:
                memory.write(start + 8 * index, struct.pack("<Q", _AT_IGNORE))
            index += 2
    return None


def overwrite_vdso(process: Process) -> None:
    """Call this at the first call after an exec, which comes before any read of the clock."""
    from elftools.elf.elffile import ELFFile
    from elftools.elf.sections import SymbolTableSection

    process.has_vdso, memory = False, process.memory
    with suppress(OSError, ErrnoError), open(f"/proc/{memory.tid}/maps", "rb") as maps:
        for span in re.findall(rb"^(\w+)-(\w+) .*\[vdso\]$", maps.read(), re.MULTILINE):
            start, end = (int(each, 16) for each in span)
            table = ELFFile(io.BytesIO(memory.read(start, end - start))).get_section_by_name(
                ".dynsym"
            )
            for symbol in table.iter_symbols() if isinstance(table, SymbolTableSection) else ():
                if match := re.fullmatch(r"__\w+?_(clock_gettime|gettimeofday|time)", symbol.name):
                    stub = MACHINE.call_stub(MACHINE.numbers[match[1]])
                    memory.write(start + symbol["st_value"], stub)
