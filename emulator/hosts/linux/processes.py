"""Forks, execs and exits.

A signal that arrives while a call is on its way to the supervisor makes that call fail with EINTR,
even one that never would. So exits and kills wait until everything else has stopped.
"""

import os
import sys

from backlit.emulator.hosts.linux.abi import unavailable
from backlit.emulator.hosts.linux.calls import PAUSE, TURN, Call, Handler, Steps
from backlit.emulator.hosts.linux.system import c_int
from backlit.emulator.hosts.linux.tasks import FORKS, Tasks
from backlit.emulator.hosts.linux.vdso import exec_without_vdso


class Processes:
    def __init__(self, tasks: Tasks, virtual: bool) -> None:
        self._tasks, self._virtual = tasks, virtual
        self._turn = TURN if virtual else PAUSE
        self._execs = 0
        self._warned: set[str] = set()

    def handlers(self) -> dict[str, Handler]:
        return {
            **dict.fromkeys(FORKS, self._fork),
            **dict.fromkeys(("execve", "execveat"), self._exec),
            "exit_group": self._exit,
            "kill": self._kill,
        }

    def _fork(self, call: Call) -> Steps:
        yield TURN
        call.task.end_spin()
        if not self._virtual:
            self._tasks.forget_the_dead()
        self._tasks.forking.add(call.task)
        return None

    def _exec(self, call: Call) -> None:
        call.memory.close()
        if not self._virtual:
            return
        trouble = exec_without_vdso(call)
        if trouble and not self._execs:
            raise unavailable(
                f"cannot give the command virtual time: {trouble}", "Use --clock wall"
            )
        self._execs += 1
        if trouble and trouble not in self._warned:
            self._warned.add(trouble)
            print(f"backlit: a child of the command is out of reach: {trouble}", file=sys.stderr)

    def _exit(self, call: Call) -> Steps:
        yield self._turn
        return None

    def _kill(self, call: Call) -> Steps:
        pid, number = c_int(call.args[0]), c_int(call.args[1])
        yield self._turn
        if not number or pid == call.task.process.pid or pid not in self._tasks.processes:
            return None
        try:
            os.kill(pid, number)
        except OSError:
            return None
        yield self._turn
        return 0
