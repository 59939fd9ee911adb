"""What the chips of one bench share."""

from dataclasses import dataclass, field
from random import Random

from backlit.devices.kit.clock import Clock
from backlit.devices.kit.records import EventStream, ViolationLog


@dataclass
class Context:
    """`resolution_ns` is how far a pulse's length may be off, as in a sampled capture."""

    seed: int = 0
    resolution_ns: int = 0
    events: EventStream = field(default_factory=EventStream)
    clock: Clock = field(default_factory=Clock)
    log: ViolationLog = field(default_factory=ViolationLog)

    def __post_init__(self) -> None:
        self._random = Random(self.seed)

    def dice(self, seed: int | None) -> Random:
        """A source of chance: from `seed`, or else from the bench's."""
        return Random(self._random.getrandbits(64) if seed is None else seed)
