"""What the formats share that hold decoded events in place of samples."""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice

from backlit.emulator.captures.capture import MAX_CHANNELS, Capture, Change, Channel, Message
from backlit.emulator.captures.source import CaptureError, Spool

_BATCH_CHANGES = 1024


class EventLog(Capture):
    """No header lists its channels. So `keep` reads all of it, and keeps the events on disk."""

    def key_of(self, name: str) -> int:
        """The key of a channel, which is added if it is new."""
        if name not in self._keys:
            if len(self._keys) >= MAX_CHANNELS:
                raise CaptureError(None, f"there are over {MAX_CHANNELS} channels")
            self._keys[name] = len(self.channels)
            self.channels.append(Channel(len(self.channels), name))
        return self._keys[name]

    def keep(self, changes: Iterable[Change]) -> None:
        self._keys: dict[str, int] = {}
        self._spool: Spool[list[Change]] = self.source.spool()
        stream = iter(changes)
        first_ns = None
        while batch := list(islice(stream, _BATCH_CHANGES)):
            self._spool.append(batch)
            for time_ns, key, event in batch:
                if isinstance(event, Message):
                    time_ns = event.start_ns
                    addresses = self.buses.setdefault(key, {})
                    addresses[event.address] = (
                        addresses.get(event.address) or event.acknowledged > 0
                    )
                first_ns = time_ns if first_ns is None else min(first_ns, time_ns)
            self.start_ns, self.end_ns = first_ns or 0, max(self.end_ns, batch[-1][0])

    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        return (each for each in chain.from_iterable(self._spool) if each[1] in keys)
