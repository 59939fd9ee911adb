"""Records the fixtures from the Backlit that is installed: run it with a release's Python.

    python tests/released/record.py [names commands …]

Record only when a version is released. A test that fails here has found a change that breaks users.
"""

import json
import pkgutil
import re
import socket
import sys
import tempfile
import threading
from functools import partial
from importlib import import_module
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from support import bridge, released, released_uses


def write(name, entries):
    """One line for each entry, so that two releases can be compared."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (released.FIXTURES / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _exported():
    for layer in ("protocols", "devices", "emulator", "clients"):
        top = import_module(f"backlit.{layer}")
        below = [each.name for each in pkgutil.walk_packages(top.__path__, f"{top.__name__}.")]
        for path in [top.__name__, *(each for each in below if "._" not in each)]:
            module = import_module(path)
            for name in getattr(module, "__all__", ()):
                yield f"{path}:{name}", getattr(module, name)


def names():
    exported, entries = dict(_exported()), {}
    classes = [each for each in exported.values() if isinstance(each, type)]
    for path, thing in exported.items():
        entries[path] = entry = released.describe(thing)
        if thing not in classes:
            continue
        bases = [b for b in thing.__mro__[1:] if b in classes or b.__module__ == "builtins"]
        entry["bases"] = [base.__name__ for base in bases if base is not object]
        inherited = [
            each for base in bases if base in classes for each in released.members(base).items()
        ]
        for name, member in released.members(thing).items():
            if (name, member) not in inherited:
                entries[f"{path}.{name}"] = member
    write("names.json", entries)


def commands():
    found = re.findall(r"^  ([a-z][\w-]+)  ", released.help_text(), re.MULTILINE)
    write("commands.json", {name: released.flags(released.help_text(name)) for name in found})


def _relay(listener, url, exchanges):
    """Pass one client's frames to the daemon, and keep each with the meaning of its reply."""
    with listener.accept()[0] as link, link.makefile("rb") as client, bridge.Raw(url) as daemon:
        while request := released.read_frame(client):
            daemon.send(request)
            reply = released.read_frame(daemon)
            link.sendall(reply)
            kind, payload = reply[3], reply[8:-4]
            if (request[3], kind) == (bridge.CALL, bridge.LONG):  # its length may change
                total, kind, payload = int.from_bytes(payload[:4], "little"), bridge.OK, payload[4:]
                while len(payload) < total:
                    daemon.send(released.read_frame(client))
                    link.sendall(more := released.read_frame(daemon))
                    payload += more[8:-4]
            exchanges[f"{len(exchanges) + 1}"] = {
                "request": released.pack(request),
                "reply": released.meaning(request[3], request[8:-4], kind, payload),
            }


def traffic():
    for client in (released_uses.python_client, released_uses.c_library):
        exchanges = {}
        with (
            tempfile.TemporaryDirectory() as folder,
            released_uses.served() as urls,
            socket.create_server(("127.0.0.1", 0)) as listener,
        ):
            relay = threading.Thread(
                target=_relay, args=(listener, urls["tcp"], exchanges), daemon=True
            )
            relay.start()
            client(Path(folder), f"tcp://127.0.0.1:{listener.getsockname()[1]}")
            relay.join()
        write(f"traffic_{client.__name__}.json", exchanges)


def use(name):
    with tempfile.TemporaryDirectory() as folder:
        write(f"{name}.json", released_uses.USES[name](Path(folder)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (names, commands, traffic)}
    parts |= {name: partial(use, name) for name in released_uses.USES}
    for name in sys.argv[1:] or parts:
        parts[name]()
