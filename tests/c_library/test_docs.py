import re
import subprocess

from support import ROOT, need
from support.console import check_console_blocks
from support.daemon import daemon

PAGE = (ROOT / "docs" / "c-library.md").read_text("utf-8")


def test_the_commands_print_what_the_page_shows(tmp_path):
    need("make", "cc", "arm-none-eabi-gcc", "qemu-system-arm")
    with daemon(clock="wall") as running:
        page = PAGE.replace("/tmp/backlit", running.urls["tty"])
        check_console_blocks(page, "c", tmp_path, {"BACKLIT_CONNECT": running.urls["tcp"]})


def test_the_program_reads_a_register(copied, tmp_path):
    [example] = re.findall(r"^```c\n(.*?)^```", PAGE, re.M | re.S)
    (tmp_path / "main.c").write_text(example)
    flags = ["-Wall", "-Wextra", "-Werror", f"-I{copied}"]
    subprocess.run([need("cc"), *flags, "main.c", copied / "backlit.c"], cwd=tmp_path, check=True)
    with daemon() as running:
        output = subprocess.check_output(
            f"./a.out <> {running.urls['tty']}", shell=True, cwd=tmp_path
        )
    assert output == b"ok 0x65\n"
