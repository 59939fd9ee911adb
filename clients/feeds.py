"""Where `serve`, `watch` and `demo` get their updates: a bench, or every bench on a broker.

An update is a JSON object with `bench` and `kind`. The kind is `status`, `state`, `broker`, or an
event's.
"""

import asyncio
import json
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from backlit.clients import connect, sample_driver
from backlit.emulator import Bench, BenchInterface, Event
from backlit.emulator.bench.handles import ops_of
from backlit.emulator.bench.local import local_ops
from backlit.emulator.bench.ops import Hint, Ops
from backlit.emulator.mqtt.options import MqttOptions
from backlit.emulator.new_hints import NewHints, follow_hints
from backlit.emulator.text import error_text

Update = dict[str, Any]
Show = Callable[[Update], None]

_KINDS = frozenset(("violation", "withdrawn", "fault", "mode", "set", "added", "restored"))
_OWN_KINDS = (
    "state",
    "status",
    "removed",
    "broker",
    "driver",
    "transfer",
)  # never taken from an event topic
_RETRY_S = 0.5
_DRIVER_RETRY_S = 1.0
_LAST_POLL_S = 2.0


def _status(bench: str, word: str) -> Update:
    return {"bench": bench, "kind": "status", "status": word}


def _state(bench: str, device: str, state: Mapping[str, Any]) -> Update:
    head = {"bench": bench, "device": device, "kind": "state"}
    return {**head, **state, **head}


def _hint(bench: str, hint: Hint, time_ns: int) -> Update:
    return {
        "bench": bench,
        "time_ns": time_ns,
        "kind": "hint",
        **hint,
        "device": hint["device"] or "",
    }


@contextmanager
def reporting(bench: Bench, show: Show, *, transfers: bool) -> Iterator[None]:
    """Show the violations and hints of a bench on this event loop, as they happen."""
    ops = local_ops(bench)

    def on_event(event: Event) -> None:
        if event.kind in ("violation", "withdrawn", "restored"):
            show({"bench": ops.name, **event.as_dict()})
        elif transfers and event.kind == "i2c":
            head = {"bench": ops.name, "time_ns": event.time_ns, "device": event.device}
            show(head | {"kind": "transfer", "transfer": event.data})

    for each in bench.violations:
        on_event(Event(each.time_ns, "violation", each.device, each.as_dict()))
    unsubscribe = bench.subscribe(on_event)
    hints = asyncio.create_task(
        follow_hints(ops, lambda hint: show(_hint(ops.name, hint, ops.now_ns())))
    )
    try:
        yield
    finally:
        hints.cancel()
        unsubscribe()


class _BenchFeed:
    """Asks a bench what is new. It never moves the clock, and the bench never waits for it."""

    def __init__(self, show: Show) -> None:
        self._show = show
        self._name = ""
        self._cursor: int | None = None
        self._hints = NewHints()
        self._states: dict[str, dict[str, Any]] = {}

    def poll(self, ops: Ops) -> None:
        info = ops.info()
        if self._cursor is None:
            self._name, self._cursor = info["name"], ops.events(-1)[1]
            self._show(_status(self._name, "online"))
        head = {"bench": self._name}
        events, self._cursor, lost = ops.events(self._cursor)
        if lost:
            self._show(head | {"device": "", "kind": "dropped", "count": lost})
        for event in events:
            if event.kind in _KINDS or (event.kind == "i2c" and event.data["faults"]):
                self._show(head | event.as_dict())
        for device in self._states.keys() - set(info["devices"]):
            del self._states[device]
            self._show(head | {"device": device, "kind": "removed", "time_ns": info["time_ns"]})
        for device in info["devices"]:
            try:
                state = ops.state(device).as_dict()
            except LookupError:  # another client has just removed it
                continue
            if state != self._states.get(device):
                self._states[device] = state
                self._show(_state(self._name, device, state | {"time_ns": info["time_ns"]}))
        for hint in self._hints.take(ops.hints()):
            self._show(_hint(self._name, hint, info["time_ns"]))

    def lost(self) -> None:
        if self._cursor is not None:
            self._show(_status(self._name, "offline"))
        self._cursor, self._states = None, {name: {} for name in self._states}


async def follow_daemon(
    open_bench: Callable[[], BenchInterface], show: Show, interval_s: float
) -> None:
    """Follow a daemon for ever. It has to be there at first; later it may go and come back."""
    stop = threading.Event()
    ended: Future[None] = Future()
    ended.set_running_or_notify_cancel()

    def work() -> None:
        try:
            _poll_daemon(open_bench, show, interval_s, stop)
        except Exception as error:
            ended.set_exception(error)

    # In a thread, so that a silent daemon holds up neither Ctrl-C nor `--for`.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        await asyncio.wrap_future(ended)
    except asyncio.CancelledError:
        stop.set()
        thread.join(_LAST_POLL_S)
        if ended.done():
            ended.result()
        raise


def _poll_daemon(
    open_bench: Callable[[], BenchInterface], show: Show, interval_s: float, stop: threading.Event
) -> None:
    feed, was_there = _BenchFeed(show), False
    while True:
        try:
            with open_bench() as bench:
                while True:
                    start_s = time.monotonic()
                    feed.poll(ops_of(bench))
                    was_there = True
                    # However large the bench, at most half of its time goes on us.
                    if stop.wait(max(interval_s, time.monotonic() - start_s)):
                        return
        except OSError:
            if not was_there:
                raise
            feed.lost()
        if stop.wait(_RETRY_S):
            return


async def follow_demo(
    name: str, urls: Mapping[str, str], token: str | None, interval_s: float, show: Show
) -> None:
    """Follow the demo's daemon, while the sample driver works on it."""
    stop = threading.Event()
    port = urls.get("tty", urls["tcp"])  # a system may have no pseudo-terminals
    threading.Thread(target=_drive, args=(name, port, token, show, stop), daemon=True).start()
    try:
        await follow_daemon(lambda: connect(urls["tcp"], token=token), show, interval_s)
    finally:
        stop.set()


def _drive(name: str, port: str, token: str | None, show: Show, stop: threading.Event) -> None:
    """Tour the chips again and again. Other clients may break them meanwhile, and are meant to."""

    def say(text: str, **more: int) -> None:
        show({"bench": name, "kind": "driver", "text": text, **more})

    while not stop.is_set():
        try:
            with connect(port, token=token) as bench:
                while not stop.is_set():
                    for remark in sample_driver.tour(bench):
                        say(remark, time_ns=bench.now_ns)
        except (OSError, ValueError, LookupError) as error:
            say(f"starting again after an error: {error_text(error)}")
            stop.wait(_DRIVER_RETRY_S)


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def read_message(topic: str, payload: bytes) -> Update | None:
    """The update in a message. Anyone may publish on a broker, so it may be none."""
    match topic.split("/"):
        case ["backlit", bench, "status"] if payload in (b"online", b"offline"):
            return _status(bench, payload.decode())
        case ["backlit", bench, "event"]:
            return read_message(f"backlit/{bench}//event", payload)
        case ["backlit", bench, device, "state"] if not payload:
            return {"bench": bench, "device": device, "kind": "removed"}
        case ["backlit", bench, device, "state" | "event" as leaf]:
            try:
                data = json.loads(payload, parse_float=_finite, parse_constant=_finite)
            except (ValueError, RecursionError):
                return None
            if not isinstance(data, dict):
                return None
            if leaf == "state":
                return _state(bench, device, data)
            if isinstance(data.get("kind"), str) and data["kind"] not in _OWN_KINDS:
                return {"bench": bench, **data} | {"bench": bench, "device": device}
    return None


async def follow_broker(options: MqttOptions, show: Show) -> None:
    """Follow every bench on a broker for ever. It has to be there at first."""
    from backlit.emulator.mqtt.address import broker_from
    from backlit.emulator.mqtt.session import MqttSession, stay_connected

    broker = broker_from(options)
    connected: bool | None = None

    async def work(session: MqttSession) -> None:
        nonlocal connected
        if connected is False:
            show({"bench": "", "kind": "broker", "status": "online"})
        connected = True
        session.subscribe(["backlit/#"])
        while True:
            await session.wait()
            if session.refusals:
                raise ValueError(f"{broker.url} does not let this user read backlit/#")
            while session.inbox:
                message = session.inbox.popleft()
                if update := read_message(message.topic, message.payload):
                    show(update)

    def on_outage(reason: str) -> None:
        nonlocal connected
        if connected is None:
            raise ConnectionError(f"no connection to {broker.url}: {reason}")
        if connected:
            show({"bench": "", "kind": "broker", "status": "offline"})
        connected = False

    await stay_connected(broker, work, on_outage, wake=asyncio.Event())
