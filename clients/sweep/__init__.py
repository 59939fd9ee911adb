"""The fault sweep: one job, run again under every fault, corner and assumption."""

from backlit.clients.sweep.options import SweepOptions
from backlit.clients.sweep.runner import sweep

__all__ = ["SweepOptions", "sweep"]
