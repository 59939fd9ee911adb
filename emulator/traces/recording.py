"""Where a recorder's events come from: a bench as it runs, or its log of recent ones."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from os import PathLike
from typing import Any, TextIO

from backlit.devices import Event
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.bench.ops import Ops
from backlit.emulator.traces.recorder import Recorder

_POLL_S = 0.02


@contextmanager
def record_vcd(bench: BenchInterface, path: str | PathLike[str]) -> Iterator[None]:
    """Trace all that happens inside the block. The file is written as it ends, however it ends."""
    ops = ops_of(bench)
    with open(path, "w", encoding="ascii", newline="\n") as stream:
        start_ns = ops.now_ns()
        with closing(Recorder(start_ns)) as recorder:
            cursor, fresh = ops.events(-1)[1], not (start_ns or ops.info().get("powered_ns"))
            for name in bench:
                recorder.begin(ops.device_info(name), ops.state(name).as_dict(), fresh)
            try:
                with following(bench, cursor, recorder.feed, recorder.lost, recorder.cut_off):
                    yield
            finally:
                _finish(ops, recorder, stream)


def write_vcd(bench: BenchInterface, stream: TextIO) -> None:
    """Write the trace of the bench's latest events, as many as it keeps."""
    ops = ops_of(bench)
    with ops.hold() if isinstance(bench, Bench) else nullcontext():
        events, _, lost = ops.events(0)
        start_ns = _first_ns(events) if lost else 0
        with closing(Recorder(start_ns)) as recorder:
            if lost:
                recorder.note(warning=f"the {lost} events before {start_ns} ns were not kept")
                _begin_late(ops, recorder, events)
            for event in events:
                recorder.feed(event)
            _finish(ops, recorder, stream)


def following(
    bench: BenchInterface,
    cursor: int,
    feed: Callable[[Event], None],
    lost: Callable[[int], None],
    cut_off: Callable[[OSError], None] = lambda error: None,
) -> AbstractContextManager[None]:
    """Inside this, `feed` gets each event after `cursor`.

    For a daemon's bench, `lost` gets the count of missed events, and `cut_off` a lost connection.
    """
    if isinstance(bench, Bench):
        return _listening(bench, cursor, feed)
    return _polling(ops_of(bench), cursor, feed, lost, cut_off)


@contextmanager
def _listening(bench: Bench, cursor: int, feed: Callable[[Event], None]) -> Iterator[None]:
    for event in ops_of(bench).events(cursor)[0]:  # a wall clock has moved on meanwhile
        feed(event)
    unsubscribe = bench.subscribe(feed)
    try:
        yield
    finally:
        local_ops(bench).sync()
        unsubscribe()


@contextmanager
def _polling(
    ops: Ops, cursor: int, feed: Callable[[Event], None], lost: Callable[[int], None],
    cut_off: Callable[[OSError], None],
) -> Iterator[None]:  # fmt: skip
    """Fetch a daemon's events from a thread, before its log forgets them."""
    done = threading.Event()

    def fetch() -> None:
        nonlocal cursor
        events, cursor, missed = ops.events(cursor)
        if missed:
            lost(missed)
        for event in events:
            feed(event)

    def poll() -> None:
        try:
            while not done.wait(_POLL_S):
                fetch()
            fetch()
        except OSError as error:
            cut_off(error)

    thread = threading.Thread(target=poll, name="backlit-trace", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _finish(ops: Ops, recorder: Recorder, stream: TextIO) -> None:
    try:
        info, violations = ops.info(), ops.violations()
        for name in info["devices"]:
            recorder.complete(ops.device_info(name))
    except OSError:  # the daemon has gone; what came from it until then is still worth having
        recorder.write(stream, 0, ())
        return
    if info["clock"] == "wall":
        recorder.note(warning="the bench was on the wall clock, which may have stamped edges late")
    recorder.write(stream, info["time_ns"], violations)


def _first_ns(events: Sequence[Event]) -> int:
    """When the first of the events began."""
    first_ns = events[0].time_ns
    for event in events:
        if event.kind == "i2c":
            return min(first_ns, int(event.data["start_ns"]))
    return first_ns


def _begin_late(ops: Ops, recorder: Recorder, events: Sequence[Event]) -> None:
    """Work out how things stood before `events`, as far as they and the present tell."""
    firsts: dict[tuple[str, str], Event] = {}
    for event in events:
        on_pin = event.kind in ("pin", "pwm")
        firsts.setdefault((event.device, event.data["pin"] if on_pin else event.kind), event)
    for name in ops.info()["devices"]:
        if (name, "added") in firsts:
            continue
        info = ops.device_info(name)
        pins: dict[str, Any] = info["pins"]
        for pin in pins:
            if first := firsts.get((name, pin)):
                pins[pin] = 1 - first.data["level"] if first.kind == "pin" else None
        if (name, "fault") in firsts:
            info["injected"] = []
        state = None if (name, "mode") in firsts else ops.state(name).as_dict()
        recorder.begin(info, state, fresh=False)
