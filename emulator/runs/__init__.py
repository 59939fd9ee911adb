"""A job and its options in, a report out."""

from backlit.emulator.hosts.job import Job
from backlit.emulator.runs.options import RunOptions
from backlit.emulator.runs.runner import replay_command, run
from backlit.emulator.runs.summary import summary

__all__ = ["Job", "RunOptions", "replay_command", "run", "summary"]
