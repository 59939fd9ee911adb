import json
import re
import runpy

import pytest

from backlit.devices import chip_names
from backlit.emulator import Bench
from support import ROOT, backlit

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def test_generated_tables_are_current():
    pages = runpy.run_path(str(DOCS / "generate.py"))["pages"]()
    assert {path.stem for path in pages} >= set(chip_names())
    for path, text in pages.items():
        assert path.read_text("utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("page", ["python", "faults", *(f"chips/{name}" for name in chip_names())])
def test_python_examples_run(page):
    (example,) = blocks(DOCS / f"{page}.md", "python")
    exec(example, {})


def test_bench_file_example(tmp_path):
    text, board = blocks(DOCS / "bench-file.md", "toml")
    (tmp_path / "bench.toml").write_text(text)
    bench = Bench.load(tmp_path / "bench.toml")
    bench.advance(ms=60)
    assert bench["lcd"].info["injected"] == [{"fault": "led-open", "string": 2}]
    (tmp_path / "board.toml").write_text(board)
    assert Bench.load(tmp_path / "board.toml")["lcd"].info["bus"] == 2


def test_an_option_before_the_command_is_explained():
    done = backlit("--json", "chips")
    assert (done.returncode, "after the command" in done.stderr) == (2, True)


def test_chips_command():
    assert all(name in backlit("chips").stdout for name in chip_names())
    text = backlit("chips", "SGM37604A").stdout
    assert all(word in text for word in ("TSD_FLAG", "HWEN", "i2c_ready_us", "flash", "led-open"))
    assert json.loads(backlit("chips", "sgm37604a", "--json").stdout)["address"] == 0x36
    typo = backlit("chips", "ocp8187")
    assert (typo.returncode, "did you mean 'ocp8178'" in typo.stderr) == (2, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            heads = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in heads]
