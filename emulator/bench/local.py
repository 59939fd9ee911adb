"""The bench in this process."""

from collections.abc import Callable
from os import PathLike
from typing import Self

from backlit.devices import Event
from backlit.emulator.bench.engine import Engine
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.ops import LocalOps


class Bench(BenchInterface):
    """An empty bench. It is not thread-safe.

    `seed` seeds the faults that strike by chance. `resolution_ns` is how far a pulse's length may
    be off, as in a sampled capture: timing rules allow for it.
    """

    def __init__(
        self, name: str = "bench", clock: str = "virtual", *, seed: int = 0, resolution_ns: int = 0
    ) -> None:
        self._engine = Engine(name, clock, seed, resolution_ns)
        super().__init__(self._engine)

    @classmethod
    def load(
        cls, path: str | PathLike[str], *, clock: str | None = None, default_clock: str = "virtual"
    ) -> Self:
        """The bench of a TOML file. `clock` overrides the file's, which overrides the default."""
        from backlit.emulator.bench import benchfile

        with benchfile.reading(path, default_clock) as top:
            bench = cls(top["name"], clock or top["clock"], seed=top["seed"])
            benchfile.set_up(bench._engine, top, bench._engine.schedule)
        return bench

    @classmethod
    def demo(cls, *, clock: str = "virtual") -> Self:
        """One of each chip, named after it."""
        bench = cls("demo", clock)
        with bench._engine.setting_up():
            bench.add("sgm37604a", wiring={"HWEN": 4, "PWM": 9}, pull_up=["HWEN"])
            bench.add("ocp8178", wiring={"CTRL": 7})
            bench.add("ktd3156", wiring={"PWM": 5})
            bench.add("sc656", wiring={"ENM": 6, "ENS": 11})
        return bench

    def subscribe(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        """Call `listener` with each event; it must not use the bench. Returns the way to stop."""
        return self._engine.subscribe(listener)


def local_ops(bench: Bench) -> LocalOps:
    """The operations behind a bench in this process, for Backlit's own adapters."""
    return bench._engine
