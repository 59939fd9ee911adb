"""Real Linux kernel drivers against the bench, under User-Mode Linux."""

from backlit.emulator.hosts.kernel.run import build_kernel, built_kernels, run_kernel
from backlit.emulator.hosts.kernel.tools import BuildError

__all__ = ["BuildError", "build_kernel", "built_kernels", "run_kernel"]
