"""Who may use the page: the checks on Host, Origin and the token."""

import hashlib
import hmac
import ipaddress
import os
import re
import socket
from collections.abc import Mapping

HOSTS_VARIABLE = "BACKLIT_PAGE_HOSTS"
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


class Access:
    """`host` is the name that the listener was given, and `address` and `port` are what it got."""

    def __init__(self, host: str, address: str, port: int, token: str | None) -> None:
        self._token = token
        self._loopback = ipaddress.ip_address(address).is_loopback
        names = ["localhost", host, *os.environ.get(HOSTS_VARIABLE, "").split(",")]
        if not self._loopback:
            names += [socket.gethostname(), f"{socket.gethostname()}.local"]
        self._names = {name.strip().lower() for name in names}
        # A browser sends a cookie to every port of a host, so this one does not hold the token.
        self.cookie_name = f"backlit-{port}"
        self.cookie = hmac.new(_bytes(token or ""), b"page", hashlib.sha256).hexdigest()

    def refusal(self, headers: Mapping[str, str]) -> str | None:
        """Why a request seems to come from another site, if it does."""
        host = headers.get("Host", "").lower()
        if not self._is_ours(host):
            return (
                f"The page does not answer to the host {host[:100]!a}. "
                f"Use its address, or list that name in {HOSTS_VARIABLE}."
            )
        origin = headers.get("Origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return f"The page takes no requests from the origin {origin[:100]!a}."
        is_foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if is_foreign and headers.get("Sec-Fetch-Dest") != "document":
            return "Another site may link to the page, but not load from it."
        return None

    def admits(self, authorization: str, cookies: Mapping[str, str]) -> bool:
        if not self._token:
            return True
        scheme, _, given = authorization.partition(" ")
        if scheme.lower() == "bearer":
            return self.is_token(given.strip())
        return hmac.compare_digest(_bytes(cookies.get(self.cookie_name, "")), _bytes(self.cookie))

    def is_token(self, given: str) -> bool:
        return not self._token or hmac.compare_digest(_bytes(given), _bytes(self._token))

    def _is_ours(self, host: str) -> bool:
        """Any port will do, as through a tunnel: it is the name that DNS rebinding cannot fake."""
        match = _HOST.fullmatch(host)
        if not match:
            return False
        name = (match[1] or match[2]).removesuffix(".")
        try:
            address = ipaddress.ip_address(name)
        except ValueError:
            return bool(name) and (name in self._names or name.endswith(".localhost"))
        return address.is_loopback or not self._loopback or name in self._names
