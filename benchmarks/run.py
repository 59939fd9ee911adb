"""Measures each speed target beside its baseline, and prints a Markdown table."""

import argparse
import os
import platform
from dataclasses import astuple
from importlib import import_module

AREAS = ("bridge", "core", "linux", "firmware", "kernel", "captures", "native")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of {', '.join(AREAS)}")
    areas = parser.parse_args().areas or AREAS
    if unknown := set(areas) - set(AREAS):
        parser.error(f"unknown area {', '.join(unknown)}; choose from {', '.join(AREAS)}")
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}\n")
    print("| Work | Backlit | Baseline | Result | Target | |\n" + "| --- " * 6 + "|")
    for area in areas:
        try:
            rows = import_module(area).rows()
        except (OSError, ValueError) as error:  # a tool that the baseline needs is missing
            print(f"| {area} | not measured: {error} | | | | |")
            continue
        for row in rows:
            verdict = "" if row.target == "none" else "met" if row.met else "**missed**"
            cells = (*astuple(row)[:-1], verdict)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
