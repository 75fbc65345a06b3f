"""What has happened to a run, for those who support it. It has places in the code, and no answers.

The latest few entries are in the status. Earlier ones move, a batch at a time, to a ring of records.
"""

from typing import NamedTuple

from .records import HISTORY
from .status import Status

_BATCH = 8
_RING = 32


class Happening(NamedTuple):
    at: float
    kind: str
    place: str = ""
    detail: str = ""
    times: int = 1
    """How often it has happened in a row. `at` is the last time."""


def note(status: Status, at: float, kind: str, detail: str = "") -> None:
    earlier, times = status.history, 1
    if earlier and earlier[-1][1:4] == (kind, status.place, detail):
        earlier, times = earlier[:-1], earlier[-1][4] + 1
    status.history = (*earlier, (at, kind, status.place, detail, times))


def overflow(status: Status) -> dict[str, object]:
    """Take a batch out of the status if it is full, and return the record for that."""
    if len(status.history) <= _BATCH:
        return {}
    record: dict[str, object] = {f"{HISTORY}{status.archived % _RING}": status.history[:-1]}
    status.history, status.archived = status.history[-1:], status.archived + 1
    return record


def archive_keys(status: Status) -> list[str]:
    """Oldest first."""
    return [f"{HISTORY}{number % _RING}" for number in range(max(status.archived - _RING, 0), status.archived)]
