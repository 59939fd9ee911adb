"""The example driver on the daemon's TTY: as a host program, and on a Cortex-M under QEMU."""

import subprocess

import pytest

from backlit.clients import connect
from support import BACKLIT, ROOT, backlit, need, rules
from support.daemon import daemon

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow"]


def command(target, folder, tty):
    options = [f"BUILD={folder}", f"BACKLIT={BACKLIT}", target]
    need(*(["cc"] if target == "host" else ["arm-none-eabi-gcc", "qemu-system-arm"]))
    subprocess.run([need("make"), "-sC", ROOT / "examples" / "c", *options], check=True)
    if target == "host":
        return [folder / "host", tty]
    return [
        "qemu-system-arm", "-M", "mps2-an385", "-display", "none", "-monitor", "none",
        "-semihosting", "-chardev", f"serial,id=bench,path={tty}", "-serial", "chardev:bench",
        "-kernel", folder / "cortex_m.elf",
    ]  # fmt: skip


def run(arguments):
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=120)
    return done.returncode, (done.stdout + done.stderr).splitlines()


@pytest.mark.parametrize("clock", ["virtual", "wall"])
@pytest.mark.parametrize("target", ["host", "cortex_m"])
def test_the_driver_sets_both_chips_and_recovers_from_a_nack(copied, target, clock):
    with daemon(clock=clock) as running, connect(running.urls["tcp"]) as bench:
        arguments = command(target, copied, running.urls["tty"])
        bench.i2c.inject("nack", address=0x36, after=1, count=1)
        assert run(arguments) == (0, ["i2c: nack", "sgm37604a: code 2048", "ocp8178: step 20"])
        assert bench["sgm37604a"].state.current_ma == pytest.approx([12.5] * 4, rel=0.01)
        assert bench["ocp8178"].state.current_ma == pytest.approx([86 / 10])
        assert rules(bench) == []

        bench.i2c.inject("nack")  # a second life on the same TTY, with a fault that stays
        assert run(arguments) == (1, [*["i2c: nack"] * 3, "sgm37604a: failed", "ocp8178: step 20"])


@pytest.mark.parametrize(
    "compiler",
    [
        "gcc -std=c99 -O2",
        "gcc -std=c99 -O0",
        "g++ -x c++ -std=c++11 -O3",
        "avr-gcc -std=c99 -Os -mmcu=atmega328p",
        "arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m0 -mthumb",
    ],
)
def test_it_builds_clean_with_no_c_library_and_no_variables(copied, tmp_path, compiler):
    name, *flags = f"{compiler} -ffreestanding".split()
    built = tmp_path / "backlit.o"
    assert run([need(name), *flags, *STRICT, "-c", copied / "backlit.c", "-o", built]) == (0, [])
    symbols = [line.split()[-2:] for line in run([need("nm"), built])[1]]
    assert ["T", "backlit_connect"] in symbols
    assert not [name for kind, name in symbols if kind in "BbCD"]
    assert not [name for kind, name in symbols if kind == "U" and not name.startswith("_")]


def test_copying_keeps_a_changed_file_unless_forced(tmp_path):
    assert backlit("c-library", cwd=tmp_path).stdout.split() == ["backlit.h", "backlit.c"]
    assert backlit("c-library", tmp_path).returncode == 0
    (tmp_path / "backlit.c").write_text("mine")
    (tmp_path / "backlit.h").unlink()
    refused = backlit("c-library", tmp_path)
    assert (refused.returncode, "--force" in refused.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert backlit("c-library", tmp_path, "--force").returncode == 0
    assert "backlit_connect" in (tmp_path / "backlit.c").read_text()
    assert "is not a folder" in backlit("c-library", tmp_path / "backlit.c").stderr
