"""The HTML report: one file that needs no network. The live page shares its drawing code."""

from backlit.emulator.report.document import write_html
from backlit.emulator.report.recording import record

__all__ = ["record", "write_html"]
