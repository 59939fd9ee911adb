"""What `backlit serve` can be told, and the services that this asks for."""

import logging
import os
import re
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from os import PathLike

from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.daemon.bridge import Bridge
from backlit.emulator.daemon.core import Service
from backlit.emulator.daemon.tty import TtySession
from backlit.emulator.mqtt import MqttOptions, brokers, serve_mqtt
from backlit.emulator.transport.access import check_token, is_loopback, parse_address
from backlit.emulator.transport.paths import TtyOwner, recording
from backlit.emulator.transport.pty import HAS_TERMINALS, serve_pty
from backlit.emulator.transport.tcp import serve_tcp
from backlit.emulator.web import serve_page

_log = logging.getLogger("backlit.mqtt")


@dataclass(frozen=True)
class Options:
    """By default, only the bridge: on a free loopback port, and on a pseudo-terminal with no link.

    Addresses are `HOST:PORT`, and None turns a listener off. `firmata` is a path or `tcp://…`.
    With `http_may_move` or `tcp_may_move`, that listener takes a free port if its own is taken.
    """

    tcp: str | None = "127.0.0.1:0"
    tty: str | PathLike[str] | None = None
    i2cdriver: str | PathLike[str] | None = None
    firmata: str | PathLike[str] | None = None
    firmata_pwm_hz: float = 25_000
    mqtt: MqttOptions | None = None
    http: str | None = None
    http_may_move: bool = False
    ready_file: str | PathLike[str] | None = None
    token: str | None = field(default=None, repr=False)
    insecure: bool = False
    tcp_may_move: bool = False
    adapter_bus: int = 1


def services_of(bench: Bench, options: Options) -> dict[str, Service]:
    """The services that `options` turn on, by their names in the ready file. None has started."""
    token = None if options.token is None else check_token(options.token)
    firmata = os.fspath(options.firmata or "")
    _check_firmata(firmata, options.insecure)
    _check_distinct(options.tty, options.i2cdriver, firmata, options.ready_file)
    bridge = Bridge(local_ops(bench), token)
    services: dict[str, Service] = {}
    tcp_urls: list[str] = []
    if options.tcp is not None:
        tcp = partial(serve_tcp, bridge.tcp_session)
        address = _guarded("--tcp", options.tcp, "tcp", token)
        services["tcp"] = _listening(tcp, *address, options.tcp_may_move, tcp_urls.append)
    if options.tty or HAS_TERMINALS:
        services["tty"] = _tty(bench, bridge, options.tty, tcp_urls)
    if options.i2cdriver or firmata:
        from backlit.emulator import adapters  # their codecs are slow to import

        if options.i2cdriver:
            services["i2cdriver"] = adapters.serve_i2cdriver(
                bench, options.i2cdriver, bus=options.adapter_bus
            )
        if firmata:
            services["firmata"] = adapters.serve_firmata(
                bench, firmata, options.firmata_pwm_hz, bus=options.adapter_bus
            )
    if options.http:
        page = partial(serve_page, bench, token=token)
        address = _guarded("--http", options.http, "http", token)
        services["http"] = _listening(page, *address, options.http_may_move)
    if options.mqtt and options.mqtt.embedded and not brokers.installed():
        _log.warning("MQTT is off: %s", brokers.NO_BROKER)
    elif options.mqtt:
        services["mqtt"] = serve_mqtt(bench, options.mqtt, token=token)
    return services


@asynccontextmanager
async def _listening(
    service: Callable[[str, int], Service],
    host: str,
    port: int,
    may_move: bool,
    started: Callable[[str], None] | None = None,
) -> AsyncIterator[str]:
    async with AsyncExitStack() as stack:
        try:
            url = await stack.enter_async_context(service(host, port))
        except OSError:
            if not may_move:
                raise
            url = await stack.enter_async_context(service(host, 0))
        if started:
            started(url)
        yield url


@asynccontextmanager
async def _tty(
    bench: Bench, bridge: Bridge, path: str | PathLike[str] | None, tcp_urls: list[str]
) -> AsyncIterator[str]:
    """The bridge's TTY. It starts after the TCP port, whose URL it records for the commands."""
    owner = TtyOwner(os.getpid(), next(iter(tcp_urls), None), bridge.tty_token)
    async with serve_pty(partial(TtySession, bridge=bridge, bench=bench), path) as tty:
        with recording(tty, owner):
            yield tty


def _guarded(option: str, text: str, scheme: str, token: str | None) -> tuple[str, int]:
    """The address of a listener that can check a token."""
    host, port = parse_address(text, option, scheme)
    if not token and not is_loopback(host):
        raise ValueError(
            f"{option} {text} is open to other machines, so it needs a token: "
            "set BACKLIT_TOKEN, or give --token-file"
        )
    return host, port


def _check_firmata(where: str, insecure: bool) -> None:
    if re.fullmatch(r"[^/]*:[0-9]+", where):
        raise ValueError(f"--firmata takes a path or tcp://HOST:PORT; did you mean tcp://{where}?")
    if "://" in where and not is_loopback(parse_address(where, "--firmata")[0]) and not insecure:
        raise ValueError(
            f"--firmata {where} is open to other machines, and Firmata cannot check a token: "
            "bind it to 127.0.0.1, or give --insecure"
        )


def _check_distinct(*paths: str | os.PathLike[str] | None) -> None:
    whole = [os.path.abspath(path) for path in paths if path]
    for path in whole:
        if whole.count(path) > 1:
            raise ValueError(f"{path} is given to two options; each needs a path of its own")
