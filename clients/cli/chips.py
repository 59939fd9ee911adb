"""`backlit chips`."""

import json
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from backlit.clients.chip_tables import Table, chip_tables
from backlit.devices import chip_names, describe, device_types


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("chip", nargs="?", help="the chip to describe (default: list them all)")
    parser.add_argument("--json", action="store_true", help="print the declarations as JSON")


def _print(tables: list[Table]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 400  # one row a line, for grep
    for table in tables:
        console.print(table.title, style="bold")
        shown = RichTable(box=box.SIMPLE_HEAD)
        for index, head in enumerate(table.heads):
            shown.add_column(head, overflow="fold", no_wrap=index == 0 and len(table.heads) > 1)
        for row in table.rows:
            shown.add_row(*(cell.replace("`", "") for cell in row))
        console.print(shown)


def _describe_all() -> list[dict[str, Any]]:
    """The chips that load. One broken package must not hide the rest."""
    chips = []
    for name in device_types():
        try:
            chips.append(describe(name))
        except ValueError as error:
            print(f"backlit: {error}", file=sys.stderr)
    return chips


def run(args: Namespace) -> int:
    chips = [describe(args.chip)] if args.chip else _describe_all()
    if args.json:
        installed = [chip for chip in chips if chip["chip"] in chip_names()]
        print(json.dumps(chips[0] if args.chip else installed, indent=2))
    elif args.chip:
        caveat = " The model was not checked against silicon." * bool(chips[0]["channels"])
        print(f"{chips[0]['chip']}: {chips[0]['title']}.{caveat}\n")
        _print(chip_tables(chips[0]))
    else:
        rows: list[tuple[str, ...]] = [
            (chip["chip"], " ".join(pin["name"] for pin in chip["pins"]), chip["title"])
            for chip in chips
        ]
        _print([Table("'backlit chips CHIP' tells more", ("Chip", "Pins", "What it is"), rows)])
    return 0
