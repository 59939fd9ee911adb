"""Every released Python name, command and flag is still there, and is used in the same way."""

import re
from importlib import import_module

import pytest

from support import released

NAMES = released.fixture("names.json")
COMMANDS = released.fixture("commands.json")


def current(path):
    module, name, *member = re.split(r":|\.(?!.*:)", path)
    thing = getattr(import_module(module), name, None)
    if thing is None:
        return None
    return released.members(thing).get(member[0]) if member else released.describe(thing)


@pytest.mark.parametrize("module", sorted({path.partition(":")[0] for path in NAMES}))
def test_names(module):
    broken = [
        f"{path}: {why}"
        for path, entry in NAMES.items()
        if path.startswith(f"{module}:")
        for why in released.broken_name(entry, current(path))
    ]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("command", COMMANDS)
def test_flags(command):
    assert re.search(rf"^  {command} ", released.help_text(), re.MULTILINE)
    flags = released.flags(released.help_text(command))
    assert list(released.broken_flags(COMMANDS[command], flags)) == []


@pytest.mark.parametrize(
    ("later", "why"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a, b=1, d=0, *, e=0, c=2, **more: 0, None),
        (lambda a=0, b=1, c=2: 0, None),
        (None, "it is gone"),
        (3, "its kind was function"),
        (lambda a, b=1: 0, "c is gone"),
        (lambda x, b=1, *, c=2: 0, "a is gone"),
        (lambda a, d=0, b=1, *, c=2: 0, "b has moved"),
        (lambda a, *, b=1, c=2: 0, "b is now KEYWORD_ONLY"),
        (lambda a, b=5, *, c=2: 0, "default of b"),
        (lambda a, b, *, c=2: 0, "default of b"),
        (lambda a, b=1, *, c=2, d: 0, "d has no default"),
    ],
)
def test_the_guard_of_names_passes_only_additions(later, why):
    first = released.describe(lambda a, b=1, *, c=2: 0)
    broken = released.broken_name(first, later and released.describe(later))
    assert why in broken[0] if why else not broken


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("{a,b}", "{a,b,c}", None),
        ("  --json", "  --new N  more\n  --json", None),
        ("{a,b}", "{a}", "choices"),
        ("--json", "--as-json", "--json is gone"),
        ("--json", "--json FILE", "takes_value"),
        ("-m {a,b}, ", "", "-m is gone"),
        ("default: a", "default: b", "default"),
    ],
)
def test_the_guard_of_flags_passes_only_additions(old, new, why):
    text = "  -m {a,b}, --mode {a,b}\n          which (default: a)\n  --json  print JSON\n"
    later = released.flags(text.replace(old, new))
    broken = list(released.broken_flags(released.flags(text), later))
    assert why in broken[0] if why else not broken
