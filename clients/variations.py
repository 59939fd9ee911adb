"""The ways in which a real part may differ from the one on the bench."""

from collections.abc import Iterator, Mapping
from typing import Any

from backlit.devices import chip_class

CORNER = "corner"


def variations(chip: str, params: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each other corner, and each other value of each assumption, as a parameter and its value."""
    for name, parameter in chip_class(chip).all_parameters().items():
        if name == CORNER or parameter.alternatives:
            others = parameter.choices if name == CORNER else parameter.alternatives
            for value in dict.fromkeys((parameter.default, *others)):
                if value != params.get(name, parameter.default):
                    yield name, value
