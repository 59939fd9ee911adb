"""The live view: a bar for each chip, over the latest events. All text is `Text`, never markup."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.text import Text

from backlit.clients.cli.update_text import MALFORMED, fields, line_of
from backlit.clients.feeds import Update
from backlit.emulator.text import one_line, state_text

_MAX_BENCHES = 1000
_MAX_CHIPS = 20_000
_LONGEST_TEXT = 500
_NAME_CELLS = 24
_BAR_CELLS = 16
_FULL_BAR_MA = 25.0
_LOG_LINES = 8
_STATUS_STYLES = {"on": "green", "standby": "cyan", "fault": "bold red", "off": "dim"}
_EVENT_STYLES = {
    "error": "red",
    "warning": "yellow",
    "fault": "magenta",
    "hint": "blue",
    "driver": "cyan",
}


class _Chip(NamedTuple):
    text: str
    style: str
    brightest_ma: float


@dataclass
class _Bench:
    status: str = "unknown"
    chips: dict[str, _Chip] = field(default_factory=dict)


class View:
    def __init__(self, heading: Sequence[str] = ()) -> None:
        self._heading = [Text(one_line(line)) for line in heading]
        self._benches: dict[str, _Bench] = {}
        self._log: deque[Text] = deque(maxlen=_LOG_LINES)
        self._chip_count = 0

    def take(self, update: Update) -> None:
        kind = update["kind"]
        if kind == "broker":
            self._on_broker(update["status"])
        elif kind in ("status", "state", "removed"):
            with suppress(*MALFORMED):
                self._on_bench(update)
        if kind not in ("state", "status", "mode") and (line := line_of(update)):
            style = _EVENT_STYLES.get(str(update.get("severity", kind)), "")
            self._log.append(Text(line[:_LONGEST_TEXT], style))

    def _on_broker(self, status: str) -> None:
        if status == "online":  # it sends again all that it still holds
            self._benches, self._chip_count = {}, 0
        for bench in self._benches.values():
            bench.status = "unknown"

    def _on_bench(self, update: Update) -> None:
        name, device = one_line(update["bench"][:64]), one_line(update.get("device", "")[:64])
        if name not in self._benches and len(self._benches) >= _MAX_BENCHES:
            return
        bench = self._benches.setdefault(name, _Bench())
        if update["kind"] == "status":
            bench.status = update["status"]
        elif update["kind"] == "removed":
            self._chip_count -= bench.chips.pop(device, None) is not None
        elif device in bench.chips or self._chip_count < _MAX_CHIPS:
            chip = _Chip(
                one_line(state_text(fields(update)))[:_LONGEST_TEXT],
                _STATUS_STYLES.get(update["status"], ""),
                float(max(update["current_ma"], default=0)),
            )
            self._chip_count += device not in bench.chips
            bench.chips[device] = chip

    def _rows(self, ascii_only: bool) -> Iterator[Text]:
        lit, dark = "#." if ascii_only else "█░"
        for name, bench in sorted(self._benches.items()):
            online = bench.status == "online"
            yield Text.assemble((name, "bold"), "  ", (bench.status, "green" if online else "red"))
            width = min(max(map(cell_len, bench.chips), default=0), _NAME_CELLS)
            for device, chip in sorted(bench.chips.items()):
                share = min(max(chip.brightest_ma / _FULL_BAR_MA, 0), 1)
                cells = max(round(share * _BAR_CELLS), share > 0)
                status, space, rest = chip.text.partition(" ")
                yield Text.assemble(
                    f"  {set_cell_size(device, width)}  ",
                    (lit * cells, "yellow"), (dark * (_BAR_CELLS - cells), "dim"), "  ",
                    (status, chip.style), space + rest,
                    style="" if online else "dim",
                )  # fmt: skip

    def _latest(self, console: Console, width: int, height: int) -> list[Text]:
        """The latest events that fit whole, or else the start of the last one."""
        lines: list[Text] = []
        for event in reversed(self._log):
            parts = list(event.wrap(console, width))
            if len(parts) + len(lines) > height:
                return lines or parts[:height]
            lines[:0] = parts
        return lines

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        room = max(console.height - len(self._heading) - 3, 3)
        total = len(self._benches) + self._chip_count
        log = self._latest(console, options.max_width, max(room - total, room // 3))
        rows = list(islice(self._rows(options.ascii_only), room - len(log)))
        if len(rows) < total:
            rows[-1] = Text(f"… and {total - len(rows) + 1} more; --plain shows all", "dim")
        rows = rows or [Text("no bench yet", "dim")]
        for line in [*self._heading, Text(), *rows, Text(), *log]:
            line.no_wrap, line.overflow = True, "crop" if options.ascii_only else "ellipsis"
            yield line


@contextmanager
def live_view(heading: Sequence[str]) -> Iterator[Callable[[Sequence[Update]], None]]:
    """Take over the bottom of the terminal. Yields the way to draw updates."""
    view = View(heading)
    console = Console(markup=False, emoji=False, highlight=False)
    with Live(view, console=console, auto_refresh=False) as live:

        def draw(updates: Sequence[Update]) -> None:
            for update in updates:
                view.take(update)
            live.refresh()

        live.refresh()
        yield draw
