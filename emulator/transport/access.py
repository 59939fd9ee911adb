"""Where a daemon listens, and who gets in. Clients read addresses and tokens the same way."""

import ipaddress
import os
import re
import socket
from os import PathLike

from backlit.devices.kit.values import shown
from backlit.emulator.textfile import read_text

DEFAULT_PORT = 7604
LOOPBACK = "127.0.0.1"
_MAX_TOKEN = 1024
_MAX_FILE_BYTES = 1 << 20


def parse_address(text: str, what: str, scheme: str = "tcp") -> tuple[str, int]:
    """The host and port of `HOST:PORT`, `[IPV6]:PORT` or `PORT`, with or without the scheme."""
    pattern = rf"(?:{scheme}://)?(?:(?:\[([^\]]+)\]|([\w.-]*)):)?([0-9]{{1,5}})/?"
    match = re.fullmatch(pattern, text.strip(), re.IGNORECASE)
    if not match or int(match[3]) > 65_535:
        raise ValueError(f"{what} must be HOST:PORT, with a port up to 65535, not {shown(text)}")
    return match[1] or match[2] or LOOPBACK, int(match[3])


def address_text(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def cause_text(error: OSError) -> str:
    """Why a socket or a terminal failed, without the address that some libraries add."""
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "timed out"


def is_loopback(host: str) -> bool:
    """Whether every address of `host` is this machine's alone."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise ValueError(f"the host {shown(host)} is not known") from None
    return all(ipaddress.ip_address(each[4][0]).is_loopback for each in found)


def find_token(path: str | PathLike[str] | None = None) -> str | None:
    """The token in `path`, else in BACKLIT_TOKEN, else in the file named by BACKLIT_TOKEN_FILE."""
    if not path and (token := os.environ.get("BACKLIT_TOKEN", "").strip()):
        return check_token(token, "BACKLIT_TOKEN")
    path = path or os.environ.get("BACKLIT_TOKEN_FILE")
    if not path:
        return None
    return check_token(read_text(path, _MAX_FILE_BYTES).strip(), f"{path}: the token")


def check_token(token: object, what: str = "a token") -> str:
    if not (isinstance(token, str) and 0 < len(token) <= _MAX_TOKEN and token.isprintable()):
        raise ValueError(f"{what} must be one line of 1 to {_MAX_TOKEN} printable characters")
    return token
