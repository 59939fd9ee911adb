"""The first files of a user's project: a bench file, a test and a CI workflow."""

import json
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution
from importlib.resources import files
from os import PathLike
from pathlib import Path
from string import Template

from backlit.devices import Chip, I2cChip, chip_class

__all__: list[str] = []

_FIRST_LINE = 4
_SOURCE_VARIABLE = "${{ vars.BACKLIT_SOURCE }}"


def write_starter(chip: str, folder: str | PathLike[str]) -> list[Path]:
    """Write the files for a chip, and return their paths. If any exists, none is written."""
    model, root = chip_class(chip), Path(folder)
    if not model.channels:
        raise ValueError(f"{model.chip} drives no LEDs; 'backlit chips' lists those that do")
    texts = {
        root / "bench.toml": _bench_file(model),
        root / "tests" / "test_backlight.py": _test(model),
        root / ".github" / "workflows" / "backlit.yml": _fill("workflow", source=_source()),
    }
    if taken := [str(path) for path in texts if path.exists() or path.is_symlink()]:
        raise ValueError(f"nothing was written, because these exist already: {', '.join(taken)}")
    for parent in (parent for path in texts for parent in path.parents):
        if parent.exists() and not parent.is_dir():
            raise ValueError(f"nothing was written, because {parent} is not a folder")
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    return list(texts)


def _fill(name: str, **values: object) -> str:
    text = (files(__name__) / f"{name}.template").read_text("utf-8")
    return Template(text).substitute(values)


def _lines(model: type[Chip]) -> dict[str, int]:
    """Host lines for the enable pin and the first PWM pin, which may be one. The rest are tied."""
    dimming = next((spec.name for spec in model.pin_specs if spec.pwm_hz), None)
    worked = dict.fromkeys(filter(None, (model.enable_pin, dimming)))
    return {name: line for line, name in enumerate(worked, _FIRST_LINE)}


def _bench_file(model: type[Chip]) -> str:
    lines = _lines(model)
    wiring = [
        f"{spec.name} = {lines.get(spec.name, json.dumps('low'))}  # {spec.doc}"
        for spec in model.pin_specs
    ]
    parameters = [
        f"# {each.name} = {json.dumps(each.default)}  # {each.doc}"
        for each in model.all_parameters().values()
        if isinstance(each.default, int | float | str) and not each.alternatives
    ]
    return _fill(
        "bench", chip=model.chip, wiring="\n".join(wiring), parameters="\n".join(parameters)
    )


def _test(model: type[Chip]) -> str:
    drives = [f"    bench.line({line}).drive(1)  # {pin}\n" for pin, line in _lines(model).items()]
    text = _fill("test", chip=model.chip, drives="".join(drives))
    if issubclass(model, I2cChip) and model.register_map:
        first = model.register_map[0]
        numbers = {"address": model.address, "register": first.address, "reset": first.reset}
        text += _fill("i2c_test", **{key: f"0x{each:02X}" for key, each in numbers.items()})
    return text


def _source() -> str:
    """Where pip can get this Backlit: the repository that it came from, if that is public."""
    with suppress(PackageNotFoundError, KeyError):
        origin = json.loads(distribution("backlit").read_text("direct_url.json") or "{}")
        if origin["url"].startswith("https://") and "@" not in origin["url"]:
            return f"{origin['vcs_info']['vcs']}+{origin['url']}@{origin['vcs_info']['commit_id']}"
    return _SOURCE_VARIABLE
