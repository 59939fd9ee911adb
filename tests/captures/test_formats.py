"""One signal, in each format and as people save it, gives one result."""

import io
import subprocess
import zipfile

import pytest

from support import BACKLIT, need
from support.captures import as_csv, as_dsl, as_session, as_vcd, frame, pulses, rows

BROKEN = frame(8).replace("L10 H10", "L400 H10")
WAVES = {"CTRL": pulses(f"L300 H200 L500 H100 {frame(20)} H500 {BROKEN} H500")}
ROWS = [(time_ns, level) for time_ns, (level,) in rows(WAVES)]
CSV, VCD = as_csv(WAVES), as_vcd(WAVES)


def assert_read(done):
    assert (done.rules, done.state["step"]) == (["eos-timing"], 20), done.err
    assert done["violations"][0]["measured"] == pytest.approx(400, abs=0.1)


def table(heading, row):
    return "\n".join([heading, *(row(time_ns, level) for time_ns, level in ROWS)])


def decimal_commas(text):
    return text.replace(",", ";").replace(".", ",")


TABLES = {
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CSV.encode("utf-16-be"),
    "code page": table("Time [µs],CTRL", lambda t, v: f"{t // 1000},{v}").encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n") + "\r\n\x1a",
    "cr": CSV.replace("\n", "\r"),
    "semicolons": decimal_commas(CSV),
    "sep row": "sep=;\n" + decimal_commas(CSV) + ";\n;\n",
    "quoted commas": table('"Time [s]","CTRL"', lambda t, v: f'"0,{t:09}","{v}"'),
    "titles": "Board 7, run 2\nTime,12:30\n\n# a note\n" + CSV.replace("\n0.0003", "\n# x\n0.0003"),
    "semicolon comments": "; exported today\n" + decimal_commas(CSV) + "; the end\n",
    "commented heading": "# " + CSV,
    "negative": table("Time [s],CTRL", lambda t, v: f"{t / 1e9 - 0.0015:.9f},{v}"),
    "exponents": table("time,ctrl", lambda t, v: f"{t / 1e9:E},{v}.0"),
    "ms": decimal_commas(table("Zeit (ms),CTRL", lambda t, v: f"{t / 1e6},{v}")),
    "ns": table("CTRL time_ns", lambda t, v: f"{v}   {t}"),
    "ps": table("Time [ps],CTRL", lambda t, v: f"{t * 1000},{'HIGH' if v else 'LOW'}"),
    "grouped": table("Time [ns];CTRL", lambda t, v: f"{t:,};{v}".replace(",", ".")),
    "units in cells": table("Time,CTRL", lambda t, v: f"{t / 1000:g} us,{v}"),
    "units row": table("Time,CTRL\nms,", lambda t, v: f"{t / 1e6},{v}"),
    "index column": table(",Time [s],CTRL,V", lambda t, v: f"{t},{t / 1e9},{v},3.29"),
    "empty first column": table(";Time [us];CTRL", lambda t, v: f";{t // 1000};{v}"),
    "epoch": table("Time [s],CTRL", lambda t, v: f"1700000000.{t:09},{v}"),
    "logic 1": table("Time[s], CTRL", lambda t, v: f"{t / 1e9:.15f}, {v}"),
    "logic 2 dates": table("Time [s],CTRL", lambda t, v: f"2024-02-29T23:59:59.{t:09}+01:00,{v}"),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table(check, name):
    assert_read(check(TABLES[name]))


def test_tables_that_need_an_option(check):
    packed = table("Time[s], Data[Hex]", lambda t, v: f"{t / 1e9:.15f}, {v << 3 | 0xA2:X}")
    assert_read(check(packed, "--map", "CTRL=Channel 3"))
    numbered = table("Sample, Channel 0", lambda t, v: f"{t // 250}, {v}")
    assert_read(check(numbered, "--map", "CTRL=0", "--sample-rate", "4MHz"))
    assert_read(check(table("Time,CTRL", lambda t, v: f"{t // 1000},{v}"), "--time-unit", "µs"))
    bare = "\n".join(CSV.splitlines()[1:])
    assert_read(check(bare, "--map", "CTRL=D0"))


SIMULATOR = """$date today $end $version Icarus Verilog $end
$timescale
  100ps
$end
$scope module tb $end
$var reg 4 % port [3:0] $end $var real 1 r vdd $end $var wire 1 # ctrl $end
$scope module dut $end $var wire 1 # CTRL $end $var wire 1000 w wide [999:0] $end $upscope $end
$upscope $end $enddefinitions $end
#0 $dumpvars bx % r0 r x# b0 w $end
"""
DUMPS = {
    "utf-16": VCD.replace("\n", "\r\n").encode("utf-16"),
    "title": "Saved on Monday\n" + VCD,
    "one line": VCD.replace("\n", " " * 2000),
    "µs": as_vcd(WAVES, 1000).replace("1000 ns", "1µs"),
    "negative": as_vcd({"CTRL": [(t - 10**6, v) for t, v in WAVES["CTRL"]]}),
    "simulator": SIMULATOR + "".join(f"#{t * 10}\n{'z1'[v]}#\nr3.3 r\n" for t, v in ROWS),
}


@pytest.mark.parametrize("name", DUMPS)
def test_a_dump(check, name):
    assert_read(check(DUMPS[name]))


def test_a_bit_of_a_vector(check):
    body = "".join(f"#{t * 10}\nb{'1x0' if v else '11'} %\n" for t, v in ROWS)
    assert_read(check(SIMULATOR + body, "--map", "CTRL=tb.port[2]"))


@pytest.mark.parametrize(
    "layout",
    [
        {"version": 1},
        {"chunk_bytes": 200},
        {"bits": [9], "unit_bytes": 2, "chunk_bytes": 1001},
        {"bits": [23], "unit_bytes": 3, "chunk_bytes": 400},
        {"bits": [31], "unit_bytes": 4, "version": 1},
    ],
)
def test_a_session(check, layout):
    assert_read(check(as_session(WAVES, 1_000_000, **layout)))


def test_a_logic_channel_is_preferred_to_an_analog_one_of_the_same_name(check):
    with zipfile.ZipFile(io.BytesIO(SESSION)) as old:
        members = {name: old.read(name) for name in old.namelist()}
    members["metadata"] += b"analog9=CTRL\n"
    assert_read(check(zipped(**members, **{"analog-1-9-1": bytes(400)})))


def test_a_dsview_session(check):
    done = check(as_dsl({"D0": pulses("H1"), **WAVES}, 4_000_000))
    assert_read(done)
    assert done["capture"]["end_ns"] == WAVES["CTRL"][-1][0]


def test_a_line_may_be_as_long_as_the_limit(check):
    heading, first, rest = CSV.split("\n", 2)
    assert_read(check(f"{heading}\n{first:<65536}\n{rest}"))
    assert "line 2: the line is over 65536" in check(f"{heading}\n{first:<65537}\n{rest}").err


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return file.getvalue()


@pytest.mark.parametrize(
    ("capture", "advice"),
    [
        (b"\x17\x08Dtracing6\0", "trace-cmd report"),
        (b"TRACE:\n\x78\x9c\x01\0", "record it without -z"),
        (b":WFMPRE:NR_PT 100000;:WFMPRE:BYT_NR 2;", "Tektronix ISF waveform; save the waveform as"),
        (b"AG10\x9c\x1f\0\0\x01\0", "Keysight binary waveform"),
        (b"\x89PNG\r\n\x1a\n\0", "a picture"),
        (zipped(**{"meta.json": "{}"}), "Export Raw Data"),
        (zipped(**{"xl/workbook.xml": ""}), "a spreadsheet"),
        (zipped(header="device mode = 1"), "File, Export, and CSV"),
        ("i2c-1: Write\ni2c-1: Address write: 36\n", "give the .sr file"),
        ("i2c_write: i2c-1 #0 a=036 f=0000 l=1 [11]\n", "without their times"),
        ("Time[s],Packet ID,Address,Read/Write,Data\n0.1,0,0x36,Write,0x11\n", "decoded export"),
        ("CH1,Start,Increment,\n3.3,\n0.1,\n", "line 2: Rigol's row with the start time"),
        ("[    1.234567] i2c i2c-1: ready\n", "a kernel log"),
        ('name,type,start_time,duration,"mosi"\n"SPI","result",0.1,0.2,3\n', "decoded export"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_of_another_kind_is_named_with_the_way_out(check, capture, advice):
    done = check(capture)
    assert (done.status, advice in done.err) == (2, True), done.err


@pytest.mark.parametrize("hz", [1_000_000, 24_000_000])
@pytest.mark.parametrize(
    "output",
    [
        "srzip", "vcd", "csv", "csv:time=true", "csv:time=true:dedup=true",
        "csv:label=channel:time=true", "csv:label=off", "csv:label=off:time=true:value=;",
    ],
)  # fmt: skip
def test_what_sigrok_itself_writes(check, tmp_path, output, hz):
    source, converted = tmp_path / "source.sr", tmp_path / "converted"
    source.write_bytes(as_session({"D0": pulses("H1"), **WAVES}, hz))
    subprocess.run([need("sigrok-cli"), "-i", source, "-O", output, "-o", converted], check=True)
    done = check(converted.read_bytes())
    assert_read(done)
    assert done["capture"]["sample_period_ns"] == pytest.approx(1e9 / hz)


@pytest.mark.parametrize("output", ["srzip", "vcd", "csv"])
def test_sigroks_own_device_with_an_analog_channel(check, tmp_path, output):
    source, converted = tmp_path / "demo.sr", tmp_path / "converted"
    sigrok = need("sigrok-cli")
    demo = ["-d", "demo", "--samples", "200", "-C", "D0,D1,A0"]
    subprocess.run([sigrok, *demo, "-o", source], check=True)
    printed = subprocess.run([sigrok, "-i", source, "-O", "vcd"], capture_output=True).stdout
    subprocess.run([sigrok, "-i", source, "-O", output, "-o", converted], check=True)
    for capture in (converted.read_bytes(), printed):
        done = check(capture, "--map", "HWEN=D1")
        assert done["capture"]["end_ns"] == 200 * 5000
        assert done["commands"][0]["text"] == "HWEN high"
        assert done["commands"][0]["time_ns"] == 5000


def test_a_capture_can_come_down_a_pipe():
    done = subprocess.run([BACKLIT, "check", "/dev/stdin"], input=CSV.encode(), capture_output=True)
    assert done.returncode == 1
    assert b"eos-timing" in done.stderr


def without(session, name):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(session)) as old, zipfile.ZipFile(file, "w") as new:
        for each in set(old.namelist()) - {name}:
            new.writestr(each, old.read(each))
    return file.getvalue()


SESSION = as_session(WAVES, 1_000_000, chunk_bytes=1000)


@pytest.mark.parametrize(
    ("capture", "cause"),
    [
        ("", "the file is empty"),
        (bytes(range(256)) * 9, "neither text"),
        (b"<SALEAE>\0\0\0\0", "export the capture as CSV"),
        ("Time [s],CTRL\n", "no CSV row"),
        ("Time,CTRL\n0,0\n200,1\n", "line 1: the time column names no unit"),
        ("Time [h],CTRL\n0,0\n200,1\n", "line 1: the time column names no unit"),
        ("CTRL\n0\n1\n", "line 1: there is no time column and no sample rate"),
        ("Sample,CTRL\n0,0\n9,1\n", "line 1: the times are sample numbers"),
        ("Time [s],CTRL\n0,0\n0,0003,1\n", "line 3: '0,0003,1' has 3 cells under 2 headings"),
        ("Time [us];CTRL\n0;0\n3.200;1\n", "line 3: in '3.200', '.' may mark decimals or thou"),
        ("Time [s];CTRL\n0,1;0\n0.2;1\n", "line 3: '0.2' has '.' where the other times have ','"),
        ("Time [s],CTRL\n0.2,0\n0.1,1\n", "line 3: the time goes backwards"),
        ("Time [s],CTRL\n0,0\n0.2,0\n0.4,0\n0.3,1\n", "line 5: the time goes backwards"),
        ("Time [s],CTRL\n0,0\nnan,1\n", "line 3: 'nan' is not a time"),
        ("Time [s],CTRL\n0,0\n1x,0\n2,1\n", "line 3: '1x' is not a time"),
        ("Time [s],CTRL\n#REF!,0\n1,1\n", "line 2: '#REF!' is not a time"),
        ("Time [s],CTRL\n0,0\n1e300,1\n", "line 3: the time '1e300' is over 73 years"),
        ("Time [s],CTRL\n0,0\n1,3.3\n", "line 3: 'CTRL' is '3.3'; a logic level is 0 or 1"),
        ("Time [s],CTRL\n0,0\n1\n", "line 3: 'CTRL' is missing"),
        ("Time [s],CTRL,Time [s],B\n0,0,0,0\n", "line 1: there is more than one time column"),
        ("Time [s],CTRL,CTRL\n0,0,1\n", "CTRL could be any of CTRL, CTRL"),
        ("Time [s],D0\n0,0\n", "Its channels are D0"),
        ("Time [s],SCL\n0,0\n", "I²C needs two channels"),
        ("Time [s],CTRL\n0,0\n" + "1" * 70_000, "line 3: the line is over 65536 characters"),
        (VCD.replace("$timescale 1 ns $end", ""), "line 5: there is no $timescale"),
        (VCD.replace("1 ns", "1 day"), "line 1: $timescale '1day' is not a time"),
        (VCD.replace("#500000", "#5"), "line 10: the time goes backwards"),
        (VCD.replace("1!", "1?"), "line 9: '1?' changes a signal with no $var"),
        (VCD[:60], "line 3: '$var' has no $end"),
        (VCD[: VCD.index("#0")], "there are no samples"),
        (SESSION[:-30], "damaged or cut short"),
        (without(SESSION, "logic-1-2"), "lacks its samples in 'logic-1-2'"),
        (without(SESSION, "metadata"), "not a sigrok session"),
    ],
    ids=lambda value: str(value)[:30].encode("ascii", "ignore").decode().replace("\0", ""),
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(check, capture, cause):
    done = check(capture)
    assert (done.status, done.report) == (2, None)
    assert cause in done.err
    assert "/capture: " in done.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--chip", "ocp817"], "did you mean 'ocp8178'"),
        (["--chip", "ocp8178", "--map", "PWM=CTRL"], "unknown pin 'PWM'; choose from CTRL"),
        (["--map", "CTRL=D5"], "no channel is 'D5'. Its channels are CTRL"),
        (["--map", "CTRL"], "--map takes PIN=CHANNEL"),
        (["--map", "CTRL=CTRL", "CTRL=low"], "gives CTRL twice"),
        (["--chip", "ktd3156"], "no channel is named as a pin is (PWM)"),
        (["--mode", "i2c"], "choose from off, on, pwm, single-wire"),
        (["--sample-rate", "0"], "a sample rate is from 1 Hz"),
        (["--time-unit", "days"], "unknown time unit"),
    ],
)
def test_a_wrong_option_names_the_choices(check, options, cause):
    done = check(CSV, *options)
    assert done.status == 2
    assert cause in done.err


def test_a_pin_that_two_chips_have_needs_the_chips_name(check):
    assert "ktd3156 or sgm37604a; say which with --chip" in check({"PWM": pulses("L9 H9")}).err


def test_the_capture_is_never_overwritten(check, tmp_path):
    assert check(CSV, "--vcd", tmp_path / "capture").status == 2
    assert (tmp_path / "capture").read_text() == CSV
