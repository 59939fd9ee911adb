"""Where a broker is, and how to log in to it."""

import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from backlit.devices.kit.values import shown
from backlit.emulator.mqtt.options import MqttOptions
from backlit.emulator.textfile import read_text
from backlit.emulator.transport.access import address_text

PLAIN_PORT = 1883
_PORTS = {"mqtt": PLAIN_PORT, "mqtts": 8883}
_MAX_CA_BYTES = 4 * 2**20
_MAX_STRING_BYTES = 65_535


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @property
    def url(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{address_text(self.host, self.port)}"


def broker_from(options: MqttOptions) -> Broker:
    """The user's own broker. No error quotes a URL that could hold a password."""
    url = options.broker.strip()
    if re.search(r":.*@", url.partition("://")[2] or url, re.DOTALL):
        raise ValueError(
            "a password in the broker's URL shows in the process list; "
            "put it in BACKLIT_MQTT_PASSWORD or --mqtt-password-file"
        )
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        valid = parts.scheme in _PORTS and host.encode("idna") and port != 0
    except ValueError:
        valid = False
    if not valid or parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError(
            "the broker must be embedded, off, mqtt://HOST:PORT or mqtts://HOST:PORT, "
            f"not {shown(re.sub(r'[?].*', '?…', url, flags=re.DOTALL))}"
        )
    username = unquote(parts.username) if parts.username else options.username
    if options.password and not username:
        raise ValueError("an MQTT password needs --mqtt-username or BACKLIT_MQTT_USERNAME too")
    for what, text in (("username", username or ""), ("password", options.password or "")):
        if re.search("[\ud800-\udfff]", text) or len(text.encode()) > _MAX_STRING_BYTES:
            raise ValueError(f"the MQTT {what} must be UTF-8, of {_MAX_STRING_BYTES} bytes at most")
    scheme = "mqtts" if options.ca_file else parts.scheme
    tls = _tls(options.ca_file) if scheme == "mqtts" else None
    return Broker(host, port or _PORTS[scheme], username, options.password, tls)


def _tls(ca_file: str | None) -> ssl.SSLContext:
    if not ca_file:
        return ssl.create_default_context()
    text = read_text(ca_file, _MAX_CA_BYTES).encode("ascii", "ignore").decode()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(cadata=re.sub(r"(?m)^[ \t]+", "", text))
    except (ssl.SSLError, ValueError):
        raise ValueError(f"{ca_file}: it holds no certificate in PEM form") from None
    return context
