"""The MQTT options of `serve`, `demo` and `watch`."""

import os
from argparse import ArgumentParser, BooleanOptionalAction, Namespace

from backlit.emulator.mqtt import MqttOptions
from backlit.emulator.textfile import read_text

_MAX_PASSWORD_FILE_BYTES = 2**20


def add_login_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("logging in to your own MQTT broker")
    group.add_argument("--mqtt-username", metavar="NAME", help="default: $BACKLIT_MQTT_USERNAME")
    group.add_argument(
        "--mqtt-password-file", metavar="FILE",
        help="a file that holds the password (default: $BACKLIT_MQTT_PASSWORD)",
    )  # fmt: skip
    group.add_argument("--mqtt-ca-file", metavar="FILE", help="use TLS, and trust this PEM file")


def add_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("MQTT")
    group.add_argument(
        "--mqtt", default="embedded", metavar="BROKER",
        help="embedded (the default), off, mqtt://HOST:PORT or mqtts://HOST:PORT",
    )  # fmt: skip
    group.add_argument(
        "--mqtt-listen", metavar="HOST:PORT",
        help="for the embedded broker (default: 127.0.0.1:1883, or a free port if that is taken)",
    )  # fmt: skip
    group.add_argument(
        "--mqtt-commands", action=BooleanOptionalAction,
        help="obey commands and calls from anyone (default: only on the embedded broker, and "
        "only with the token if there is one)",
    )  # fmt: skip
    group.add_argument(
        "--home-assistant", action="store_true", help="publish Home Assistant discovery"
    )
    group.add_argument(
        "--home-assistant-prefix", default="homeassistant", metavar="TOPIC",
        help="its discovery prefix (default: homeassistant)",
    )  # fmt: skip
    add_login_options(parser)


def login_from(args: Namespace, broker: str) -> MqttOptions:
    """The options that reach `broker`, from `add_login_options`' flags and the environment."""
    password = os.environ.get("BACKLIT_MQTT_PASSWORD") or None
    if args.mqtt_password_file:
        text = read_text(args.mqtt_password_file, _MAX_PASSWORD_FILE_BYTES)
        lines = [line for line in text.split("\n") if line.strip()]
        if len(lines) != 1:
            raise ValueError(f"{args.mqtt_password_file}: expected one line, with the password")
        password = lines[0]
    return MqttOptions(
        broker,
        username=args.mqtt_username or os.environ.get("BACKLIT_MQTT_USERNAME") or None,
        password=password,
        ca_file=args.mqtt_ca_file,
    )


def options_from(args: Namespace) -> MqttOptions:
    login = login_from(args, args.mqtt)
    if not login.enabled and (args.home_assistant or args.mqtt_commands or args.mqtt_listen):
        raise ValueError("--mqtt off cannot go with --home-assistant or another --mqtt option")
    if login.embedded and (args.mqtt_username or args.mqtt_password_file or args.mqtt_ca_file):
        raise ValueError(
            "the embedded broker has no login and no TLS; name your own with --mqtt URL"
        )
    return MqttOptions(
        args.mqtt, args.mqtt_listen, getattr(args, "insecure", False), args.mqtt_commands,
        login.username, login.password, login.ca_file,
        args.home_assistant, args.home_assistant_prefix,
    )  # fmt: skip
