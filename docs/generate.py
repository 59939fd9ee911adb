"""Writes the docs' tables from the models' declarations. `make docs` runs it."""

from pathlib import Path

from backlit.clients.chip_tables import Table, chip_tables, fault_table
from backlit.devices import describe
from backlit.devices.catalogue import describe_fault
from backlit.emulator.bench.bus_faults import BUS_FAULTS

DOCS = Path(__file__).parent
MARK = "<!-- `make docs` writes everything below from the model. -->\n"


def markdown(table: Table) -> str:
    if len(table.heads) == 1:
        lines = [f"- {cell}." for (cell,) in table.rows]
    else:
        rows = [table.heads, ("---",) * len(table.heads), *table.rows]
        lines = ["| " + " | ".join(row) + " |" for row in rows]
    return f"\n## {table.title}\n\n" + "\n".join(lines) + "\n"


def pages() -> dict[Path, str]:
    """Each page that has generated tables, as it should read."""
    tables = {path: chip_tables(describe(path.stem)) for path in (DOCS / "chips").glob("*.md")}
    bus_faults = [describe_fault(fault) for fault in BUS_FAULTS.values()]
    tables[DOCS / "faults.md"] = [fault_table("Bus faults", bus_faults)]
    return {
        path: path.read_text("utf-8").split(MARK)[0] + MARK + "".join(map(markdown, each))
        for path, each in tables.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
