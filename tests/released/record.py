"""Records the fixtures from the Backlit that is installed: run it with a release's Python.

    python tests/released/record.py [names commands …]

Record only when a version is released. A test that fails here has found a change that breaks users.
"""

import json
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from support import released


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


if __name__ == "__main__":
    parts = {part.__name__: part for part in (names, commands)}
    for name in sys.argv[1:] or parts:
        parts[name]()
