import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator import Bench

CLEAN = """\
name = "café"
[devices.keys]
chip = "sc656"
risetm_ohm = 4990
wiring = { ENM = 6 }
[devices.lcd]
chip = "ktd3156"
riset_ohm = 53000
[[faults]]
at = "50us"
device = "lcd"
fault = "led-open"
string = 2
"""


def load(tmp_path, content):
    path = tmp_path / "bench.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Bench.load(path)


def picture(bench):
    bench.advance(us=49)
    before = bench["lcd"].info["injected"]
    bench.advance(us=1)
    return bench.name, before, [device.info for device in bench.devices.values()]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.replace("50us", "50µs").encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("sc656", "SC656").replace("ENM", "enm").replace("led-open", "LED_OPEN"),
        CLEAN.replace("chip", "Chip").replace("devices", "Devices").replace("at =", "AT ="),
        CLEAN.replace("4990", '"4k99"').replace("53000", '"53 kΩ"').replace("50us", "0.05 ms"),
        CLEAN.replace("4990", "4K99").replace("53000", "53k # =1k").replace('"50us"', "50 μs"),
        CLEAN.replace("4990", "4.99e3").replace("53000", "53_000").replace("= 6", "= 0x6"),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    name, before, (keys, lcd) = picture(load(tmp_path, content))
    assert (name, before, lcd["injected"]) == ("café", [], [{"fault": "led-open", "string": 2}])
    assert (keys["params"]["risetm_ohm"], lcd["params"]["riset_ohm"]) == (4990, 53_000)
    assert keys["wiring"] == {"ENM": 6}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("riset_ohm", "rset_ohm", ["[devices.lcd]", "'rset_ohm'", "did you mean 'riset_ohm'"]),
        ("wiring", "wirng", ["[devices.keys]", "did you mean 'wiring'"]),
        ("name", "nme", ["did you mean 'name'"]),
        ('chip = "sc656"', 'chpi = "sc656"', ["'chpi'", "did you mean 'chip'"]),
        ("device =", "devcie =", ["number 1", "'devcie'", "did you mean 'device'"]),
        ("string", 'untl = "1s"\nstring', ["did you mean 'until'"]),
        ('"lcd"\nfault', '"lcb"\nfault', ["did you mean 'lcd'"]),
        ('"50us"', "50", ["at must be a number with a unit"]),
        ("string", 'until = "1us"\nstring', ["later than at"]),
        ("= 53000", "= 53,000", ["line 8"]),
        ("= 53000", "= nan", ["riset_ohm"]),
        ("café", "a+b", ["'+'"]),
    ],
)
def test_mistakes_name_the_file_and_the_cause(tmp_path, old, new, words):
    with pytest.raises(ValueError) as raised:
        load(tmp_path, CLEAN.replace(old, new))
    assert all(word in str(raised.value) for word in ["bench.toml", *words]), raised.value


def test_another_code_page_is_refused_in_a_name_but_not_in_a_comment(tmp_path):
    plain = CLEAN.replace("café", "cafe")
    assert load(tmp_path, f"# 背光亮度\n{plain}".encode("gbk")).name == "cafe"
    with pytest.raises(ValueError, match=r"line 1 .* UTF-8"):
        load(tmp_path, plain.replace("cafe", "подсветка").encode("cp1251"))


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(ValueError, match="No such file"):
        Bench.load(tmp_path / "none.toml")
    with pytest.raises(ValueError, match="4 MiB"):
        load(tmp_path, "#" * (4 * 2**20 + 1))


VALUES = ["[]", "{}", "[[1]]", "{ a = [] }", "true", "-1", "inf", '""', "1979-05-27", "9" * 400]


@given(st.integers(0, 12), st.sampled_from(VALUES) | st.text(max_size=12))
def test_any_value_loads_or_is_refused_by_name(tmp_path, index, value):
    lines = CLEAN.splitlines()
    lines[index] = f"{lines[index].split('=')[0].strip('[]')} = {value}"
    try:
        load(tmp_path, "\n".join(lines)).advance(ms=1)
    except ValueError as error:
        assert "bench.toml" in str(error)
