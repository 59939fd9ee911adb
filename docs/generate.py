"""Writes the docs' tables from the models' declarations. `make docs` runs it."""

from pathlib import Path

from backlit.clients.chip_tables import Table, chip_tables, fault_table
from backlit.devices import describe
from backlit.devices.catalogue import describe_fault
from backlit.emulator.bench.bus_faults import BUS_FAULTS

DOCS = Path(__file__).parent
CHIPS = ("sgm37604a", "ocp8178", "ktd3156", "sc656")
MARK = "<!-- `make docs` writes everything below from the model. -->\n"


def markdown(table: Table) -> str:
    if len(table.heads) == 1:
        lines = [f"- {cell}." for (cell,) in table.rows]
    else:
        rows = [table.heads, ("---",) * len(table.heads), *table.rows]
        lines = ["| " + " | ".join(row) + " |" for row in rows]
    return f"\n## {table.title}\n\n" + "\n".join(lines) + "\n"


def _only(table: Table, rows: list[tuple[str, ...]]) -> list[Table]:
    return [table._replace(rows=rows)] if rows else []


def pages() -> dict[Path, str]:
    """Each page that has generated tables, as it should read. What all chips share has one page."""
    chips = {name: chip_tables(describe(name)) for name in CHIPS}
    found = [row for tables in chips.values() for table in tables for row in table.rows]
    shared = {row for row in found if found.count(row) == len(CHIPS)}
    tables: dict[Path, list[Table]] = {DOCS / "chips/every-chip.md": []}
    for name, own in chips.items():
        page = tables[DOCS / f"chips/{name}.md"] = []
        for table in own:
            if table.title != "Faults":
                page += _only(table, [row for row in table.rows if row not in shared])
    for table in chips["sc656"]:
        if table.title != "Faults":
            rows = [row for row in table.rows if row in shared]
            tables[DOCS / "chips/every-chip.md"] += _only(table, rows)
    tables[DOCS / "faults.md"] = [
        fault_table("Chip faults", describe("sc656")["faults"]),
        fault_table("Bus faults", [describe_fault(fault) for fault in BUS_FAULTS.values()]),
    ]
    return {
        path: path.read_text("utf-8").split(MARK)[0] + MARK + "".join(map(markdown, each))
        for path, each in tables.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
