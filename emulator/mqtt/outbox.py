"""What a bench has still to publish. All of it is bounded, however long the broker is away."""

import asyncio
import json
import logging
from collections import OrderedDict, deque
from collections.abc import Iterable
from typing import Any

from backlit.devices import Event
from backlit.emulator.bench.ops import MAX_DEVICES, LocalOps
from backlit.emulator.mqtt.home_assistant import Discovery
from backlit.emulator.mqtt.session import MqttMessage

MAX_EVENTS = 1000
MAX_RESULT_BYTES = 16 * 2**20  # of all the results that wait
_MAX_ANSWER_BYTES = 1_000_000  # which fits in a packet
# Nineteen rounds fit in a second, and one more state may be late from the round before.
_ROUND_S = 0.055
_KINDS = frozenset(("violation", "withdrawn", "fault", "mode", "set", "added", "removed"))

_log = logging.getLogger("backlit.mqtt")


class Outbox:
    """Events wait in a queue. States do not: a chip is only marked, and read when its turn comes.

    `wake` is set whenever `take` may have something new.
    """

    def __init__(
        self, ops: LocalOps, root: str, discovery: Discovery | None, wake: asyncio.Event
    ) -> None:
        self._ops = ops
        self._root = root
        self._discovery = discovery
        self._wake = wake
        self._loop = asyncio.get_running_loop()
        self._events: deque[Event] = deque()
        self._results: deque[bytes] = deque()
        self._result_bytes = 0
        self._again: deque[MqttMessage] = deque()  # sent on a connection that broke
        self._dropped: dict[str, int] = {}  # and not yet reported, by device
        self._dropped_total = 0
        self._changed: set[str] = set()  # since the last round
        self._due: OrderedDict[str, None] = OrderedDict()
        self._to_announce: OrderedDict[str, None] = OrderedDict()
        self._published: dict[str, dict[str, Any] | None] = {}  # None: to be sent even if the same
        self._round: asyncio.TimerHandle | None = None
        self._round_at_s = 0.0
        self._sources = deque(
            (self._take_state, self._take_event, self._take_result, self._take_discovery)
        )

    def on_event(self, event: Event) -> None:
        """The bench's listener. It runs for every edge, so most calls must end at once."""
        if event.device not in self._changed:
            self._mark(event.device)
        if event.kind in _KINDS:
            self.post(event)
            if event.kind in ("added", "removed"):
                self._forget_or_announce(event.device)
        elif event.kind == "restored":
            self.post(event._replace(data={}))
            for device in {*self._published, *self._due, *event.data["devices"]}:
                self._mark(device)
                self._forget_or_announce(device)

    def post(self, event: Event) -> None:
        if len(self._events) >= MAX_EVENTS:
            self.count_dropped(self._events.popleft().device)
        self._events.append(event)
        self._wake.set()

    def answer(self, result: dict[str, Any]) -> None:
        """Queue the result of a call."""
        payload = _json(result)
        if len(payload) > _MAX_ANSWER_BYTES:
            error = f"the result is over {_MAX_ANSWER_BYTES} bytes; ask for it over the bridge"
            head = {key: value for key, value in result.items() if key == "id"}
            payload = _json(head | {"ok": False, "error": error})
        self._results.append(payload)
        self._result_bytes += len(payload)
        while self._result_bytes > MAX_RESULT_BYTES:
            self._take_result()
            self.count_dropped("")
        self._wake.set()

    def count_dropped(self, device: str) -> None:
        if not self._dropped_total:
            _log.warning("MQTT: the broker is not taking the events; some are being dropped")
        if device not in self._dropped and len(self._dropped) >= MAX_DEVICES:
            device = next(iter(self._dropped))
        self._dropped[device] = self._dropped.get(device, 0) + 1
        self._dropped_total += 1

    def start_over(self) -> None:
        """Send everything that the broker should hold, as it may hold nothing."""
        self._published = dict.fromkeys([*self._published, *self._ops.device_names()])
        self._due = OrderedDict.fromkeys(self._published)
        self._round_at_s = self._loop.time() + _ROUND_S
        self.announce()

    def announce(self) -> None:
        if self._discovery:
            self._to_announce.update(dict.fromkeys(self._ops.device_names()))

    def clear_if_gone(self, device: str) -> None:
        """The broker holds a state for `device`, perhaps from an earlier run."""
        if device not in self._ops.device_names() and len(self._published) < 2 * MAX_DEVICES:
            self._published[device] = self._due[device] = None

    def put_back(self, messages: Iterable[MqttMessage]) -> None:
        """Take back what the broker did not acknowledge."""
        for message in messages:
            if not message.retained:
                self._again.append(message)
            elif message.topic.endswith("/state"):
                self._published[message.topic.split("/")[2]] = None

    def take(self) -> MqttMessage | None:
        """The next message. Each kind takes its turn, so that none starves another."""
        for _ in range(len(self._sources)):
            self._sources.rotate(-1)
            if message := self._sources[-1]():
                return message
        return None

    def flush(self) -> None:
        """Make every changed state due now, with no further round."""
        if self._round:
            self._round.cancel()
        self._start_round()

    def close(self) -> None:
        if self._round:
            self._round.cancel()
        if self._dropped_total:
            _log.warning("MQTT: %d events were dropped", self._dropped_total + len(self._events))

    def _mark(self, device: str) -> None:
        self._changed.add(device)
        if self._round is None:
            self._round = self._loop.call_at(self._round_at_s, self._start_round)

    def _start_round(self) -> None:
        self._round, self._round_at_s = None, self._loop.time() + _ROUND_S
        changed, self._changed = self._changed, set()
        for device in sorted(changed):
            if device in self._ops.device_names() or device in self._published:
                self._due[device] = None
            else:
                self._due.pop(device, None)
        self._wake.set()

    def _forget_or_announce(self, device: str) -> None:
        if not self._discovery:
            return
        if device in self._ops.device_names() or device in self._published:
            self._to_announce[device] = None
        else:
            self._to_announce.pop(device, None)

    def _take_state(self) -> MqttMessage | None:
        while self._due:
            device, _ = self._due.popitem(last=False)
            topic = f"{self._root}/{device}/state"
            now_ns = self._ops.now_ns()
            if device not in self._ops.device_names():
                self._published.pop(device, None)
                return MqttMessage(topic, b"", retained=True)
            if self._ops.busy_until_ns(device) > now_ns:
                self._mark(device)  # a ramp moves on with no event
            state = self._ops.state(device).as_dict()
            if state != self._published.get(device):
                self._published[device] = state
                return MqttMessage(topic, _json(state | {"time_ns": now_ns}), retained=True)
        return None

    def _take_event(self) -> MqttMessage | None:
        if self._again:
            return self._again.popleft()
        if self._dropped:
            device, count = self._dropped.popitem()
            data = {"count": count, "total": self._dropped_total}
            event = Event(self._ops.now_ns(), "dropped", device, data)
        elif self._events:
            event = self._events.popleft()
        else:
            return None
        where = f"{self._root}/{event.device}" if event.device else self._root
        return MqttMessage(f"{where}/event", _json(event.as_dict()))

    def _take_result(self) -> MqttMessage | None:
        if not self._results:
            return None
        payload = self._results.popleft()
        self._result_bytes -= len(payload)
        return MqttMessage(f"{self._root}/result", payload)

    def _take_discovery(self) -> MqttMessage | None:
        if not (self._discovery and self._to_announce):
            return None
        return self._discovery.message(self._to_announce.popitem(last=False)[0])


def _json(value: dict[str, Any]) -> bytes:
    return json.dumps(value, ensure_ascii=False).encode(errors="replace")
