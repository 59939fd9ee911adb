"""`backlit demo`: the daemon, with the sample driver at work on its virtual TTY."""

import json
import threading
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import replace

from backlit.clients import connect, sample_driver
from backlit.clients.cli import screen, serve
from backlit.clients.cli.by_hand import columns, one_line
from backlit.clients.cli.feeds import Show, follow_daemon
from backlit.clients.cli.signals import left_on_signals
from backlit.clients.cli.text import error_text
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread
from backlit.emulator.daemon.access import LOOPBACK

_LIVE_POLL_S = 0.1
_PLAIN_POLL_S = 0.4
_RETRY_S = 1.0


def configure(parser: ArgumentParser) -> None:
    screen.add_options(parser)
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each change")
    serve.add_options(parser)
    parser.set_defaults(usual_tcp=parser.get_default("tcp"))


def run(args: Namespace) -> int:
    screen.length_s(args)
    options = serve.options_from(args)
    if options.tcp is None:
        raise ValueError("the demo follows its bench over TCP, so --tcp cannot be off")
    bench, stop = Bench.demo(clock="wall"), threading.Event()
    with left_on_signals(), ExitStack() as stack:
        try:
            urls = stack.enter_context(DaemonThread(bench, options)).urls
        except OSError:
            if args.tcp != args.usual_tcp:
                raise
            moved = replace(options, tcp=f"{LOOPBACK}:0")
            urls = stack.enter_context(DaemonThread(bench, moved)).urls
        stack.callback(stop.set)
        heading, live = _heading(urls), screen.is_live(args)
        if args.json:
            print(json.dumps({"bench": "demo", "kind": "ready", **urls}), flush=True)
        elif not live:
            print(*map(one_line, heading), "", sep="\n", flush=True)

        async def follow(show: Show) -> None:
            port = urls.get("tty", urls["tcp"])  # a system may have no pseudo-terminals
            threading.Thread(
                target=_drive, args=(port, options.token, show, stop), daemon=True
            ).start()
            interval_s = _LIVE_POLL_S if live else _PLAIN_POLL_S
            await follow_daemon(lambda: connect(urls["tcp"], token=options.token), show, interval_s)

        screen.present(args, follow, heading)
    return 0


def _heading(urls: dict[str, str]) -> list[str]:
    hints = {
        "tcp": f"backlit status --connect {urls['tcp']}",
        "tty": "the sample driver is using it",
        "http": "the live page",
    }
    if "mqtt" in urls:
        hints["mqtt"] = f"backlit watch --connect {urls['mqtt']}"
    width = max(map(len, urls.values()))
    rows = [(name, f"{url:<{width}}  {hints.get(name, '')}") for name, url in urls.items()]
    return [
        "backlit.clients.sample_driver is dimming four chips. Ctrl-C stops it.",
        *columns(rows, indent="  "),
    ]


def _drive(port: str, token: str | None, show: Show, stop: threading.Event) -> None:
    """Tour the chips again and again. Other clients may break them meanwhile, and are meant to."""

    def say(text: str, **more: int) -> None:
        show({"bench": "demo", "kind": "driver", "text": text, **more})

    while not stop.is_set():
        try:
            with connect(port, token=token) as bench:
                while not stop.is_set():
                    for remark in sample_driver.tour(bench):
                        say(remark, time_ns=bench.now_ns)
        except (OSError, ValueError, LookupError) as error:
            say(f"starting again after an error: {error_text(error)}")
            stop.wait(_RETRY_S)
