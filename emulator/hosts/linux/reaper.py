"""The command's parent, run as a script: it installs the filter, reaps, and leaves nothing behind.

Its arguments are a socket to the supervisor, the supervisor's pid, the number of the seccomp call,
the filter in hex, and the command. It imports little, since every run waits for it to start.
"""

import _socket
import ctypes
import os
import signal
import struct
import sys

FINISH = 40  # real-time signals from the supervisor
FORGET_SIGNALS = 41

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER, _PR_SET_NO_NEW_PRIVS = 1, 36, 38
_SET_MODE_FILTER = 1
_NEW_LISTENER, _WAIT_KILLABLE_RECV = 8, 32


def children(pid: int, tid: int) -> list[int]:
    """The processes that a thread has started."""
    try:
        with open(f"/proc/{pid}/task/{tid}/children", "rb") as file:
            return [int(word) for word in file.read().split()]
    except OSError:
        if os.path.exists("/proc/thread-self/children"):
            return []
    found = []
    for name in filter(str.isdigit, os.listdir("/proc")):
        try:
            with open(f"/proc/{name}/stat", "rb") as file:
                if int(file.read().rpartition(b")")[2].split()[1]) == pid:
                    found.append(int(name))
        except (OSError, IndexError):
            continue
    return found


def _become(
    libc: ctypes.CDLL, channel: _socket.socket, seccomp: int, code: bytes, command: list[str]
) -> str:
    """Returns only on failure, with the step that failed."""
    with open("/proc/self/environ", "rb") as file:  # os.environ has Python's locale changes
        environment = file.read().split(b"\0")[:-1]
    argv = (ctypes.c_char_p * (len(command) + 1))(*map(os.fsencode, command))
    envp = (ctypes.c_char_p * (len(environment) + 1))(*environment)
    instructions = ctypes.create_string_buffer(code)
    program = struct.pack("HP", len(code) // 8, ctypes.addressof(instructions))
    libc.prctl(_PR_SET_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    for flags in (_NEW_LISTENER | _WAIT_KILLABLE_RECV, _NEW_LISTENER):
        listener = libc.syscall(*map(ctypes.c_long, (seccomp, _SET_MODE_FILTER, flags)), program)
        if listener >= 0:
            rights = (_socket.SOL_SOCKET, _socket.SCM_RIGHTS, struct.pack("i", listener))
            channel.sendmsg([b"started %d" % os.getpid()], [rights])
            os.close(listener)
            libc.execvpe(argv[0], argv, envp)
            return "exec"
    return "seccomp"


def _reap(channel: _socket.socket, command_pid: int) -> None:
    try:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == command_pid:
                channel.send(b"ended %d" % ended[1])
    except OSError:
        pass


def _kill_descendants() -> None:
    """Orphans come to this process, so killing its children until none is left gets them all."""
    try:
        while True:
            for pid in children(os.getpid(), os.getpid()):
                os.kill(pid, signal.SIGKILL)
            os.wait()
    except OSError:
        pass


def _main(channel_fd: str, supervisor: str, seccomp: str, code: str, *command: str) -> None:
    libc = ctypes.CDLL(None, use_errno=True)
    channel = _socket.socket(fileno=int(channel_fd))
    os.set_inheritable(channel.fileno(), False)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGTSTP})
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    libc.prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))
    libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(FINISH))
    if os.getppid() != int(supervisor):
        return
    command_pid = os.fork()
    if not command_pid:
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        step = _become(libc, channel, int(seccomp), bytes.fromhex(code), list(command))
        channel.send(f"{step} {ctypes.get_errno()}".encode())
        os._exit(127)
    # Other signals stay pending here, which shows that they went to the whole process group.
    ours = {signal.SIGCHLD, FINISH, FORGET_SIGNALS}
    while (number := signal.sigwait(ours)) != FINISH:
        while number == FORGET_SIGNALS and signal.sigtimedwait(signal.sigpending() - ours, 0):
            pass
        _reap(channel, command_pid)
    _kill_descendants()


if __name__ == "__main__":
    _main(*sys.argv[1:])
    os._exit(0)
