import re

from backlit.clients import connect
from support import ROOT, rules
from support.daemon import daemon


def test_the_manuals_examples_through_the_command(tmp_path):
    page = (ROOT / "docs/adapters.md").read_text(encoding="utf-8").replace("/tmp", str(tmp_path))
    options = re.search(r"```sh\nbacklit serve (.*)\n", page)[1].split()
    with daemon(*options, clock="wall") as served, connect(served.urls["tcp"]) as bench:
        for example in re.findall(r"(?s)```python\n(.*?)```", page):
            exec(example, {})
        [pwm] = [event.data for event in bench.events(1000) if event.kind == "pwm"]
        assert (pwm["period_ns"], pwm["high_ns"]) == (40_000, 16_000)
        assert bench["sgm37604a"].state.code == 0x80F
        assert rules(bench, "error") == []
