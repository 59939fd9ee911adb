import errno
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator.hosts.linux.sysfs import parse_integer
from backlit.emulator.hosts.linux.system import ErrnoError
from support import need, rules

START = "cd /sys/class/pwm/pwmchip0; echo {0} > export; cd pwm{0}; echo {1} > period; "


def waves(host):
    return [(e.time_ns, e.data["period_ns"], e.data["high_ns"]) for e in host.of("pwm")]


def test_the_kernels_refusals(host):
    steps = [
        ("export", "64", errno.ENODEV), ("export", "five", errno.EINVAL),
        ("unexport", "5", errno.ENODEV), ("pwm5/period", "1", errno.ENOENT),
        ("export", "5\n", 0), ("export", "5", errno.EBUSY), ("npwm", "1", errno.EACCES),
        ("pwm5/enable", "1", errno.EINVAL), ("pwm5/duty_cycle", "1", errno.EINVAL),
        ("pwm5/period", "0", errno.EINVAL), ("pwm5/period", "-1", errno.EINVAL),
        ("pwm5/period", "4e4", errno.EINVAL), ("pwm5/period", "9" * 20, errno.ERANGE),
        ("pwm5/period", "0x9c40\n", 0), ("pwm5/duty_cycle", "40001", errno.EINVAL),
        ("pwm5/duty_cycle", "20000.0", errno.EINVAL), ("pwm5/duty_cycle", "20000", 0),
        ("pwm5/period", "19999", errno.EINVAL), ("pwm5/enable", "2", errno.EINVAL),
        ("pwm5/polarity", "inverted", errno.EINVAL), ("pwm5/duty", "1", errno.EACCES),
        ("pwm5/enable", "1", 0),
    ]  # fmt: skip
    output = host.python(f"""
        import os
        os.chdir("/sys/class/pwm/pwmchip0")
        def attempt(action, *arguments):
            try:
                action(*arguments)
                print(0)
            except OSError as error:
                print(error.errno)
        def write(name, text):
            with open(name, "w") as file:
                file.write(text)
        for name, text, _ in {steps!r}:
            attempt(write, name, text)
        attempt(open, "export")
        stale = os.open("pwm5/period", os.O_WRONLY)
        write("unexport", "5")
        attempt(os.write, stale, b"50000")
        attempt(os.stat, "pwm5")
        attempt(os.remove, "export")
    """)
    last = [errno.EACCES, errno.ENODEV, errno.ENOENT, errno.EPERM]
    assert list(map(int, output.split())) == [code for _, _, code in steps] + last
    assert [wave[1:] for wave in waves(host)] == [(40_000, 20_000)]
    host.bench.advance(s=1)
    assert host.bench["ktd3156"].state.status == "on"  # neither unexport nor exit stops it


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_a_shell_moves_about_the_tree(host, shell):
    (host.folder / "export").write_text("mine\n")
    script = """
        home=$PWD
        ls /sys/class | grep -x pwm
        echo /dev/i2c-* /dev/gpiochip* /sys/class/pwm/*
        cd /sys/class/pwm; cd pwmchip0
        echo 5 | tee export
        rm export 2>/dev/null || echo kept
        (cd pwm5; echo 40000 > ../pwm5/period; env pwd; ls; cat period ./polarity)
        printf 100 > "$home/value"; cat "$home/value" > pwm5/duty_cycle
        chmod a+w pwm5/enable; ls -l pwm5 > /dev/null; test -w pwm5/enable
        find /sys/class/pwm -name 'duty*' -exec cat {} +
        cd ../../../../dev; ls i2c-1 null
        cd "$home"; cat export
    """
    assert host.sh(script, shell).split() == [
        "pwm", "/dev/i2c-1", "/dev/gpiochip0", "/sys/class/pwm/pwmchip0", "5", "kept",
        "/sys/class/pwm/pwmchip0/pwm5", "duty_cycle", "enable", "period", "polarity", "40000",
        "normal", "100", "i2c-1", "null", "mine",
    ]  # fmt: skip


def test_busybox(host):
    script = START.format(5, 40000) + "echo 100 | cat > duty_cycle; sleep 9; echo 1 > enable"
    host.run(need("busybox"), "sh", "-ec", script)
    assert waves(host) == [(9_000_000_000, 40_000, 100)]


def test_periphery_and_a_file_that_stays_open(host):
    output = host.python("""
        import os, time
        from periphery import PWM
        pwm = PWM(0, 5)
        pwm.frequency, pwm.duty_cycle, pwm.polarity = 25e3, 0.25, "inversed"
        pwm.enable()
        with open("/sys/class/pwm/pwmchip0/pwm5/duty_cycle", "r+") as file:
            for text in ("20000", "4000"):
                time.sleep(1)
                file.seek(0), file.write(text), file.flush(), file.truncate(), file.seek(0)
                print(file.read())
            time.sleep(1)
            os.writev(file.fileno(), [b"80", b"00", b"\\n"])
        print(pwm.duty_cycle)
    """)
    assert output.split() == ["20000", "4000", "0.2"]
    assert [high_ns for _, _, high_ns in waves(host)] == [30_000, 20_000, 36_000, 32_000]


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_rewriting_cuts_no_period_short(host, clock):
    host.reset(clock)
    script = (
        START.format(6, 40000) + "echo 2000 > duty_cycle; echo 1 > enable; "
        "for n in 1 2 3 4 5 6 7 8 9 10 11 12; do sleep 0.0000403; echo $((n * 3000)) > duty_cycle; "
        "done; sleep 0.0000401; echo 0 > enable"
    )
    host.sh(script)
    host.bench.settle()
    start_ns = waves(host)[0][0]
    assert len(waves(host)) == 13
    assert {(time_ns - start_ns) % 40_000 for time_ns, _, _ in waves(host)} == {0}
    stop_ns, level = host.edges("ENM")[-1]
    assert level == 0
    assert not 0 < (stop_ns - start_ns) % 40_000 < 36_000
    assert rules(host.bench) == []


def test_disabling_round_each_change_keeps_whole_periods(host):
    script = (
        START.format(5, 40000) + "for n in 1 2 3 4 5 6 7 8 9 10 11 12; do echo 0 > enable; "
        "echo $((n * 3000)) > duty_cycle; echo 1 > enable; done"
    )
    host.sh(script)
    assert {time_ns % 40_000 for time_ns, _, _ in waves(host)} == {0}
    assert waves(host)[-1][2] == 36_000


def test_a_timer_that_has_stopped_starts_at_once(host):
    script = "echo 1 > enable; echo 0 > enable; sleep 1.5; echo 40000 > period; "
    host.sh(START.format(5, 10**9) + script + "echo 20000 > duty_cycle; echo 1 > enable; sleep 1")
    assert waves(host) == [(1_500_000_000, 40_000, 20_000)]


def test_a_wrong_frequency_is_named(host):
    host.sh(START.format(9, 1000000) + "echo 500000 > duty_cycle; echo 1 > enable; sleep 1")
    assert rules(host.bench) == ["pwm-frequency"]


@given(st.binary(max_size=30) | st.from_regex(rb"\A[-+]?(0x)?[0-9a-f]{0,25}\n?\Z"))
def test_any_text_is_a_number_in_range_or_a_refusal(text):
    try:
        value = parse_integer(text, 0, 2**32 - 1)
    except ErrnoError as refusal:
        assert refusal.code in (errno.EINVAL, errno.ERANGE)
    else:
        assert value == int(re.sub(rb"^\+?0(?=\d)", b"0o", text), 0) < 2**32
