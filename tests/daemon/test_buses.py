"""A bench with two buses, through the commands, MQTT and the adapters."""

import json
import queue
import shlex

import pytest
from i2cdriver import I2CDriver
from pymata4.pymata4 import Pymata4

from backlit.clients import connect
from backlit.clients.cli import main
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread, Options
from support.mqtt import Listener, published


@pytest.fixture
def two(tmp_path):
    """Two chips at one address. Only `second` has 0x42 in register 0x19."""
    path = tmp_path / "two.toml"
    chip = 'chip = "sgm37604a"\npull_up = ["HWEN"]\n'
    path.write_text(f'name = "two"\n[devices.first]\n{chip}[devices.second]\n{chip}bus = 2\n')
    bench = Bench.load(path)
    bench.advance(ms=10)
    bench.bus(2).write(0x36, [0x19, 0x42])
    return bench


def test_the_commands(two, capsys):
    with DaemonThread(two) as served:

        def run(line):
            main([*shlex.split(line), "--connect", served.urls["tcp"]])
            return "".join(capsys.readouterr())

        assert run("i2c scan --bus 2") == "0x36  second\n"
        assert run("i2c read 0x36 0x19") == "0xff\n"
        assert run("i2c read 0x36 0x19 --bus 2") == run("i2c read second 0x19") == "0x42\n"
        assert [0x19, 0x42] in json.loads(run("i2c dump second --json"))["registers"]
        assert "on bus 2, not on bus 1" in run("i2c read second 0x19 --bus 1")
        assert "bus 3" in run("i2c scan --bus 3")
        assert run("i2c speed 100k --bus 2") == "100 kHz\n" != run("i2c speed")
        assert run("fault i2c-2 nack").startswith("injected: i2c-2 nack")
        assert (
            "not acknowledged" in run("i2c read second 0")
            and run("i2c read first 0x19") == "0xff\n"
        )
        assert "injected: i2c-2 nack" in run("status")
        assert run("fault --clear") == "nothing is injected\n"


def test_mqtt(two):
    with published(bench=two) as (_, url), Listener(url) as listener:
        read = {"op": "write_read", "address": 0x36, "data": "19", "count": 1, "bus": 2}
        assert listener.call("backlit/two", read)["result"] == "42"
        assert listener.command("backlit/two/i2c-2", {"inject": "nack"})["ok"]
        assert listener.call("backlit/two", read)["failure"] == "nack"


def test_the_adapters(two, tmp_path):
    options = Options(i2cdriver=tmp_path / "i2cdriver", firmata=tmp_path / "firmata", adapter_bus=2)
    with DaemonThread(two, options) as served, connect(served.urls["tcp"]) as bench:
        driver = I2CDriver(served.urls["i2cdriver"])
        with driver.ser:
            driver.ser.timeout = 30
            assert driver.regrd(0x36, 0x19) == 0x42
        assert (bench.i2c.speed_hz, bench.bus(2).speed_hz) == (400_000, 100_000)
        board, replies = Pymata4(served.urls["firmata"], arduino_wait=0), queue.Queue()
        try:
            board.i2c_read(0x36, 0x19, 1, replies.put)
            assert replies.get(timeout=30)[1:4] == [0x36, 0x19, 0x42]
        finally:
            board.shutdown()


def test_an_adapter_on_a_bus_that_does_not_exist_is_refused(tmp_path):
    options = Options(i2cdriver=tmp_path / "i2cdriver", adapter_bus=2)
    with pytest.raises(LookupError, match="bus 2"):
        DaemonThread(Bench.demo(), options).__enter__()
