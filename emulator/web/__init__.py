"""The daemon's live page."""

from backlit.emulator.web.listener import serve_page

__all__ = ["serve_page"]
