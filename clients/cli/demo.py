"""`backlit demo`: the daemon, with the sample driver at work on its virtual TTY."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial

from backlit.clients.cli import screen, serve
from backlit.clients.cli.signals import left_on_signals
from backlit.clients.feeds import follow_demo
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread
from backlit.emulator.text import columns, one_line

_LIVE_POLL_S = 0.1
_PLAIN_POLL_S = 0.4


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
    options = replace(options, tcp_may_move=args.tcp == args.usual_tcp)
    bench = serve.named(Bench.demo(clock="wall"), args)
    name = bench.name
    with left_on_signals(), DaemonThread(bench, options) as daemon:
        urls = daemon.urls
        heading, live = _heading(urls, screen.is_live(args)), screen.is_live(args)
        if args.json:
            print(json.dumps({"bench": name, "kind": "ready", **urls}), flush=True)
        elif not live:
            print(*map(one_line, heading), "", sep="\n", flush=True)
        interval_s = _LIVE_POLL_S if live else _PLAIN_POLL_S
        screen.present(args, partial(follow_demo, name, urls, options.token, interval_s), heading)
    return 0


def _heading(urls: dict[str, str], live: bool) -> list[str]:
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
        f"backlit.clients.sample_driver is dimming four chips. {'q or ' * live}Ctrl-C stops it.",
        *columns(rows, indent="  "),
    ]
