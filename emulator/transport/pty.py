"""Serves any session of bytes on a pseudo-terminal, where the system has them."""

import os
from contextlib import AbstractAsyncContextManager

from backlit.emulator.transport.session import MakeSession

try:
    from backlit.emulator.transport.terminal import serve_terminal

    HAS_TERMINALS = hasattr(os, "openpty")
except ImportError:  # Windows
    HAS_TERMINALS = False


def serve_pty(
    make: MakeSession, path: str | os.PathLike[str] | None = None
) -> AbstractAsyncContextManager[str]:
    """Make one session on a new pseudo-terminal. Yields the link at `path`, or the device."""
    if not HAS_TERMINALS:
        raise ValueError(f"{path}: this system has no pseudo-terminals; use TCP")
    return serve_terminal(make, path)
