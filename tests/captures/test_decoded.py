"""Files that hold events in place of edges: kernel traces, and Saleae's decoded I²C."""

import pytest

from support.captures import frame, messages, pulses

EXCHANGE = [(0x36, False, "1105"), (0x36, False, "1f"), (0x36, True, "10")]
I2C_EVENTS = [
    "i2c_write: i2c-1 #0 a=036 f=0000 l=2 [11-05]",
    "i2c_result: i2c-1 n=1 ret=1",
    "i2c_write: i2c-1 #0 a=036 f=0000 l=1 [1f]",
    "i2c_read: i2c-1 #1 a=036 f=0001 l=1",
    "i2c_reply: i2c-1 #1 a=036 f=0001 l=1 [10]",
    "i2c_result: i2c-1 n=2 ret=2",
]
SMBUS_EVENTS = [
    "smbus_write: i2c-1 a=036 f=0000 c=11 BYTE_DATA l=1 [05]",
    "smbus_result: i2c-1 a=036 f=0000 c=11 BYTE_DATA wr res=0",
    "smbus_read: i2c-1 a=036 f=0000 c=1f BYTE_DATA",
    "smbus_reply: i2c-1 a=036 f=0000 c=1f BYTE_DATA l=1 [10]",
    "smbus_result: i2c-1 a=036 f=0000 c=1f BYTE_DATA rd res=0",
]
# On an adapter with no SMBus of its own, each call shows as both kinds of event.
EMULATED = [
    SMBUS_EVENTS[0],
    *I2C_EVENTS[:2],
    *SMBUS_EVENTS[1:3],
    *I2C_EVENTS[2:],
    *SMBUS_EVENTS[3:],
]
STYLES = {
    "ftrace": ("# tracer: nop\n#\n", "   kworker/0:1-45      [001] .....  {:11.6f}: {}"),
    "trace-cmd": ("cpus=4\n", "  kworker/0:1-45    [001]  {:.9f}: {}"),
    "Android": ("TRACE:\n# tracer: nop\n", " Binder:92_3-98  ( 9229) [002] d..1 {:.6f}: {}"),
    "trace_pipe": ("", "<...>-7 [000] .... {:.6f}: {}"),
}


def log(events, style="ftrace", step_s=0.0003):
    heading, line = STYLES[style]
    timed = [
        each if isinstance(each, tuple) else (n * step_s, each) for n, each in enumerate(events)
    ]
    if style == "trace-cmd":
        timed = [(time_s, event.replace(": ", ":            ")) for time_s, event in timed]
    return heading + "".join(line.format(100 + time_s, event) + "\n" for time_s, event in timed)


def assert_exchange(done):
    assert messages(done) == EXCHANGE, done.err
    assert (done.status, done.rules, done.state["status"]) == (0, [], "on")
    assert [(each["captured"], each["model"]) for each in done["differences"]] == [(0x10, 0)]
    assert done["capture"]["not_judged"] == ["i2c-clock", "i2c-timing"]
    assert "i2c-clock and i2c-timing were not judged" in done.err


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    "events", [I2C_EVENTS, SMBUS_EVENTS, EMULATED], ids=["i2c", "smbus", "both"]
)
def test_a_kernel_trace(check, events, style):
    assert_exchange(check(log([*events, "sched_wakeup: comm=sh pid=1"], style)))


def test_a_trace_with_no_results(check):
    assert_exchange(check(log([each for each in I2C_EVENTS if "result" not in each])))


@pytest.mark.parametrize(
    ("event", "sent"),
    [
        ("c=19 WORD_DATA l=2 [80-01]", "198001"),
        ("c=19 I2C_BLOCK_DATA l=3 [02-80-01]", "198001"),
        ("c=19 BLOCK_DATA l=2 [01-0f]", "19010f"),
        ("c=19 BYTE l=0 []", "19"),
        ("c=0 QUICK l=0 []", ""),
    ],
)
def test_the_bytes_of_each_smbus_protocol(check, event, sent):
    done = check(log([f"smbus_write: i2c-1 a=036 f=0000 {event}"]))
    assert messages(done) == [(0x36, False, sent)]


@pytest.mark.parametrize(("result", "shown"), [(-6, "NACK"), (-121, "NACK"), (-110, "error -110")])
def test_a_failed_write_does_not_reach_the_model(check, result, shown):
    done = check(log([I2C_EVENTS[0], f"i2c_result: i2c-1 n=1 ret={result}"]))
    assert (done.state["status"], shown in done.out) == ("standby", True)
    assert [each["hint"] for each in done["hints"]] == ["no-acknowledge"] * (shown == "NACK")


def test_the_chips_bus_is_found_among_others(check):
    touch = ["i2c_write: i2c-0 #0 a=038 f=0000 l=1 [02]", "i2c_result: i2c-0 n=1 ret=1"]
    assert_exchange(check(log([touch[0], I2C_EVENTS[0], touch[1], *I2C_EVENTS[1:]])))
    twice = log([*I2C_EVENTS, touch[0].replace("038", "036")])
    assert "I2C could be any of i2c-1, i2c-0; pick one with --map I2C=" in check(twice).err
    assert_exchange(check(twice, "--map", "I2C=i2c-1"))


def test_an_enable_line_is_followed(check):
    enable = ["gpio_value: 516 set 1", "gpio_direction: 516 out (0)"]
    done = check(log([*I2C_EVENTS[:2], "gpio_value: 516 set 0"], step_s=1), "--map", "HWEN=516")
    assert [each["status"] for each in done["light"]] == ["standby", "on", "off"]
    late = check(log([*I2C_EVENTS[:2], *enable]), "--map", "HWEN=gpio516")
    assert (late["differences"][0]["model"], late.state["status"]) == ("NACK", "standby")


@pytest.mark.parametrize(("end_us", "rules"), [(10, []), (361, []), (400, ["eos-timing"])])
def test_single_wire_frames_from_gpio_events(check, end_us, rules):
    train = frame(20).replace("L10 H10", f"L{end_us} H10")
    wave = pulses(f"L3000 H200 L500 H100 {train} H500")[:-1]
    events = [(time_ns / 1e9, f"gpio_value: 23 set {level}") for time_ns, level in wave]
    done = check(log([*events, (0.01, "gpio_value: 9 get 1")]), "--chip", "ocp8178")
    assert (done.rules, done.state["step"]) == (rules, 31 if rules else 20)
    assert "a limit missed by under 2 µs was not judged" in done.err


def test_a_busy_trace_pipe_that_was_interrupted(check):
    events = ["sched_wakeup: comm=sh pid=1"] * 150 + I2C_EVENTS + I2C_EVENTS[:1]
    done = check(log(events, "trace_pipe")[:-8])
    assert_exchange(done)
    assert "line 157 is cut short" in done.err


def test_a_ten_bit_address_that_nobody_answers(check):
    probe = ["i2c_write: i2c-1 #0 a=2a5 f=0010 l=1 [00]", "i2c_result: i2c-1 n=1 ret=-6"]
    assert messages(check(log(I2C_EVENTS + probe))) == [*EXCHANGE, (0x2A5, False, "")]


def test_lost_events_are_pointed_out(check):
    assert "events were lost" in check(log(I2C_EVENTS) + "CPU:1 [LOST 57 EVENTS]\n").err


def packets(write, read, data=("0x11", "0x05", "0x1F", "0x10"), ids=(0, 0, 1, 2)):
    rows = zip((1000, 1090, 2000, 2200), ids, (write, write, write, read), data, strict=True)
    ends = ["Write,ACK"] * 3 + ["Read,NAK"]
    lines = [f"{us / 1e6},{n},{a},{d},{end}" for (us, n, a, d), end in zip(rows, ends, strict=True)]
    return "\n".join(["Time [s],Packet ID,Address,Data,Read/Write,ACK/NAK", *lines, ""])


EXPORTS = {
    "7-bit": packets("0x36", "0x36"),
    "8-bit": packets("0x6C", "0x6D"),
    "decimal": packets("54", "54", ("17", "5", "31", "16")),
    "binary": packets("0b011 0110", "0b011 0110", ("0b0001 0001", "0b101", "0b11111", "0b10000")),
    "ASCII": packets("6", "6", ("'17'", "'5'", "'31'", "'16'")),
    "ASCII and hex": packets(
        "l (0x6C)", "m (0x6D)", [f"'1' (0x{n})" for n in (11, "05", "1F", 10)]
    ),
    "no packet numbers": packets("0x36", "0x36", ids=(0, 0, 0, 0)),
    "semicolons": packets("0x36", "0x36").replace(",", ";").replace(".", ","),
    "Logic 2": """name,type,start_time,duration,"ack","address","read","data"
"I2C","start",0.001,2e-09,,,,
"I2C","address",0.00101,8e-05,true,0x36,false,
"I2C","data",0.0011,8e-05,true,,,0x11
"Async Serial","data",0.00115,8e-05,,,,0x41
"I2C","data",0.0012,8e-05,true,,,0x05
"I2C","stop",0.0013,2e-09,,,,
"I2C","address",0.002,8e-05,true,0x36,false,
"I2C","data",0.0021,8e-05,true,,,0x1F
"I2C","address",0.0022,8e-05,true,0x36,true,
"I2C","data",0.0023,8e-05,false,,,0x10
""",
    "Logic 1 list": """Time [s], Analyzer Name, Decoded Protocol Result
0.0010,I2C,Setup Write to [0x6C] + ACK
0.0011,I2C,0x11 + ACK
0.0012,I2C,0x05 + ACK
0.0020,I2C,Setup Write to [0x6C] + ACK
0.0021,I2C,0x1F + ACK
0.0022,I2C,Setup Read to [0x6D] + ACK
0.0023,I2C,0x10 + NAK
""",
}


@pytest.mark.parametrize("name", EXPORTS)
def test_a_saleae_export(check, name):
    assert_exchange(check(EXPORTS[name]))


def test_an_8_bit_address_that_nobody_answers_is_the_drivers_mistake(check):
    done = check("Time [s],Packet ID,Address,Data,Read/Write,ACK/NAK\n0.1,,0x6C,,Write,NAK\n")
    assert messages(done) == [(0x6C, False, "")]
    assert "0x6C is the 8-bit form of 0x36" in done.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (log([(1, I2C_EVENTS[0]), (0, I2C_EVENTS[1])]), "line 4: the time goes backwards"),
        (log(["sched_wakeup: comm=sh"]), "no I²C, SMBus or GPIO events; record them with"),
        (
            log(["i2c_write: [FAILED TO PARSE] addr=54"]),
            "line 3: '[FAILED TO PARSE] addr=54' is not",
        ),
        (log(I2C_EVENTS).replace("100.", "100"), "line 3: the time '100000000' is not in seconds"),
        (packets("0x36", "0x36").replace("0x05", "0x105"), "line 3: '0x105' is not a byte"),
        (packets("0x36", "0x36").replace("Read,", "Both,"), "line 5: 'Both' is neither read nor"),
        (packets("0x36", "0x36").replace("0.002,", "0.0,"), "line 4: the time goes backwards"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_cannot_be_read_is_refused_with_the_cause(check, text, cause):
    done = check(text)
    assert (done.status, cause in done.err) == (2, True), done.err


def test_the_advice_for_a_log_of_other_chips_names_a_bus(check):
    events = [each.replace("a=036", "a=038") for each in I2C_EVENTS[:2]]
    done = check(log([*events, *(each.replace("i2c-1", "i2c-2") for each in events)]))
    assert "--map 'I2C=i2c-1'" in done.err
