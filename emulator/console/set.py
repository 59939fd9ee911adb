"""Change a chip's parameters, or list them."""

from collections.abc import Sequence

from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.console import Answer
from backlit.emulator.text import key_values, pairs_text, state_text


def answer(bench: BenchInterface, name: str, words: Sequence[str]) -> Answer:
    values, device = key_values(words), bench[name]
    if values:
        device.set(**values)
    params, state = device.info["params"], device.state.as_dict()
    if values:
        lines = [f"{device.name}  {state_text(state)}"]
    else:
        lines = [pairs_text({name: value}) for name, value in params.items()]
    return Answer({"device": device.name, "params": params, "state": state}, lines)
