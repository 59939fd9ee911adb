"""What `serve` prints while it runs."""

import json
import subprocess

import pytest

from backlit.clients import connect
from backlit.emulator import I2cError
from support import BACKLIT, backlit, wait_for
from support.daemon import daemon


@pytest.mark.parametrize("flags", [(), ("-v",)])
def test_violations_and_hints_are_printed_once_and_transfers_on_request(flags):
    with daemon("--name", "desk", *flags) as running, connect(running.urls["tcp"]) as bench:
        bench["ktd3156"].pin("PWM").drive(1)
        bench["ocp8178"].set(junction_c=200)
        for _ in range(3):
            with pytest.raises(I2cError):
                bench.i2c.write(0x6C, b"\x11")
        wait_for(lambda: "hint no-acknowledge" in running.output)
        bench.i2c.write_read(0x36, b"\x11", 1)
        bench.reset()
        output = wait_for(lambda: "was reset" in running.output and running.output)
    assert output.count("absolute-maximum: ocp8178") == 1
    assert output.count("0x6C is the 8-bit form of 0x36") == 1
    assert ("0x36 write 11, read 65" in output) == bool(flags)
    assert "nothing-touched" not in output and "still starting" not in output


def test_wiring_from_the_command_line_outlasts_a_reset():
    with daemon("--wire", "sgm37604a PWM=high") as running, connect(running.urls["tcp"]) as bench:
        bench.reset()
        assert bench["sgm37604a"].pin("PWM").read() == 1


def test_a_name_that_would_break_a_topic_is_refused():
    done = backlit("serve", "--name", "a/b", "--tcp", "off", "--http", "off", "--mqtt", "off")
    assert done.returncode == 2 and "--name 'a/b' must not hold" in done.stderr


@pytest.mark.parametrize("closed", [False, True])
def test_output_that_nobody_reads_does_not_stop_the_daemon(tmp_path, closed):
    ready = tmp_path / "ready"
    command = [BACKLIT, "serve", "-v", "--tcp", "127.0.0.1:0", "--http", "off", "--mqtt", "off"]
    command += ["--clock", "virtual", "--ready-file", ready]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            while b"Ctrl-C" not in process.stdout.readline():
                assert process.poll() is None
            if closed:
                process.stdout.close()
            with connect(json.loads(ready.read_text())["tcp"]) as bench:
                for _ in range(4000):  # their lines would fill a pipe three times
                    assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"
        finally:
            process.terminate()
        assert (process.wait(30), process.stderr.read()) == (0, b"")
