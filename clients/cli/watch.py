"""`backlit watch`: follow a daemon, or every bench on a broker."""

from argparse import ArgumentParser, Namespace

from backlit.clients.cli import connection, screen
from backlit.clients.cli.mqtt_options import add_login_options, login_from
from backlit.clients.feeds import follow_broker, follow_daemon

_POLL_S = 0.1
_HEADING = ["q or Ctrl-C stops it."]
_EXAMPLES = """
  backlit watch
  backlit watch --connect mqtt://127.0.0.1:1883    every bench on that broker
  backlit watch --json --for 10s > changes.jsonl"""


def configure(parser: ArgumentParser) -> None:
    connection.add_options(parser, _EXAMPLES, also=", or a broker's mqtt:// or mqtts:// URL")
    screen.add_options(parser)
    add_login_options(parser)


def run(args: Namespace) -> int:
    url = connection.url_of(args)
    if url.lower().startswith(("mqtt:", "mqtts:")):
        login = login_from(args, url)
        screen.present(args, lambda show: follow_broker(login, show), _HEADING)
    else:
        screen.present(
            args,
            lambda show: follow_daemon(lambda: connection.daemon(args), show, _POLL_S),
            _HEADING,
        )
    return 0
