"""An update of a bench as a line of text."""

from backlit.clients.feeds import Update
from backlit.devices.kit.clock import S
from backlit.emulator.text import (
    fault_text,
    hint_text,
    one_line,
    pairs_text,
    state_text,
    transfer_text,
    violation_text,
)

_HEAD = ("bench", "device", "kind", "time_ns")
# Anyone may publish on a broker, so an update's fields may be missing, or of any type.
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


def fields(update: Update) -> Update:
    return {key: value for key, value in update.items() if key not in _HEAD}


def _words(update: Update) -> str:
    match update:
        case {"kind": "state"}:
            return state_text(fields(update))
        case {"kind": "status" | "broker", "status": word}:
            return f"{'the broker is ' if update['kind'] == 'broker' else ''}{word}"
        case {"kind": "violation"}:
            return violation_text(update)
        case {"kind": "withdrawn", "rule": rule}:
            return f"{rule} is withdrawn: it was a secondary violation, caused by another"
        case {"kind": "fault", "fault": fault, "active": active, "arguments": arguments}:
            what = fault_text({**arguments, "fault": fault})
            return f"{'injected' if active else 'cleared'} {what}"
        case {"kind": "i2c", "faults": faults}:
            return f"a transfer met {', '.join(faults)}"
        case {"kind": "transfer", "transfer": transfer}:
            return transfer_text(transfer)
        case {"kind": "hint"}:
            return hint_text({**update, "device": None})
        case {"kind": "restored"}:
            return "the bench was reset, or a snapshot was restored"
        case {"kind": "mode", "faults": faults}:
            modes = [str(value) for key, value in fields(update).items() if key != "faults"]
            return f"now {', '.join([*modes, *faults])}"
        case {"kind": "set", "params": params}:
            return f"set {pairs_text(params)}"
        case {"kind": "command", "ok": ok}:
            return "command obeyed" if ok else f"command refused: {update['error']}"
        case {"kind": "dropped", "count": count}:
            return f"{count} event(s) were dropped"
        case {"kind": "driver", "text": text}:
            return f"driver: {text}"
    return f"{update['kind']} {pairs_text(fields(update))}".rstrip()


def line_of(update: Update) -> str | None:
    """An update in words, or None if it is malformed."""
    try:
        when = f"{update['time_ns'] / S:.3f} s" if "time_ns" in update else ""
        where = "/".join(filter(None, (update["bench"], update.get("device"))))
        return one_line(f"{when:>10}  {where:<14}  {_words(update)}")
    except MALFORMED:
        return None
