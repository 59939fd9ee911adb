"""The guest's waiting tasks, and whether one of them is deadlocked."""

import re
from typing import NamedTuple

# The kernel's own frames at the top of every waiting task's stack.
_SCHEDULER = re.compile(r"_*(io_)?(schedule|switch_to)(_timeout|_preempt_disabled)?|__\w+")
_ENDS_BY_ITSELF = re.compile(r".*sleep.*|(?!(io_)?schedule_timeout$).*_timeout.*|.*hrtime.*")
_LIFE_CYCLE = re.compile(r"do_init_module|.*sys_delete_module.*|(un)?bind_store|pm_suspend.*")
_INPUT = re.compile(r"vfs_read|do_sys_poll|do_select")
_ATTRIBUTE = re.compile(r"kernfs_.*|seq_read.*")


class Task(NamedTuple):
    name: str
    pid: int
    time_s: int  # when it was listed
    stalled: bool  # it has not run for 20 s of the guest's time
    uninterruptible: bool
    frames: list[str]  # innermost first, such as `probe+0x12/0x80 [driver]`

    @property
    def is_sleeping(self) -> bool:
        """Whether its wait ends by itself."""
        return self._passes_through(_ENDS_BY_ITSELF)

    @property
    def is_blocked(self) -> bool:
        """Whether it waits for another task, with no time limit. Waiting for input is no fault."""
        awaits_input = self._passes_through(_INPUT) and not self._passes_through(_ATTRIBUTE)
        in_driver = self.driver_frame is not None and not awaits_input
        return not self.is_sleeping and (self.uninterruptible or in_driver)

    @property
    def is_changing_a_driver(self) -> bool:
        """Whether it loads, unloads, unbinds or suspends one. None of those takes minutes."""
        return self.driver_frame is not None and self._passes_through(_LIFE_CYCLE)

    def _passes_through(self, pattern: re.Pattern[str]) -> bool:
        names = (each.partition("+")[0] for each in self.frames if "[" not in each)
        return any(map(pattern.fullmatch, names))

    @property
    def driver_frame(self) -> str | None:
        ours = "[backlit_bench]"
        return next((each for each in self.frames if "[" in each and ours not in each), None)

    def where(self) -> str:
        names = [each.partition("+")[0].partition(".")[0] for each in self.frames]
        waits = [each for each in names if not _SCHEDULER.fullmatch(each)] or ["the kernel"]
        text = f"{'a task' if self.name == 'init' else self.name} waits in {waits[0]}"
        if frame := self.driver_frame:
            return f"{text}, under {re.sub(r'[+.][^ ]*', '', frame)}"
        return ", under ".join([text, *waits[1:3]])

    def stack(self) -> list[str]:
        return [f"the stack of {self.name}:", *(f"  {each}" for each in self.frames)]


def parse_tasks(listing: str) -> list[Task]:
    """From the text of `send_tasks` in guest/module/system.c. Those in a driver come first."""
    tasks = [
        Task(name, int(pid), int(time_s), stalled == "1", unbreakable == "1", frames.splitlines())
        for pid, time_s, stalled, unbreakable, name, frames in re.findall(
            r"(?m)^(\d+) (\d+) ([01]) ([01]) (.*)\n((?:.+\n)*)", listing
        )
    ]
    return sorted(tasks, key=lambda each: not each.driver_frame)


def blocked_tasks(tasks: list[Task]) -> list[Task]:
    if any(each.stalled and each.uninterruptible and each.is_sleeping for each in tasks):
        return []  # the others may only be waiting for that long sleep to end
    return [each for each in tasks if each.is_blocked]
