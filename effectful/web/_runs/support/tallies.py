"""How many runs were left at each place of a flow, by day. They are kept only for an app that has a console.

A tally has places in the code and numbers, and nothing of any run or user. It is written after what it counts, so a
crash may lose a count and never doubles one.
"""

import contextlib
from collections import Counter
from typing import Any, NamedTuple

from effectful import InvalidContinuation
from effectful.stores import StoreUnavailable

from ..runtime import Runtime
from ..storage import notes
from ..storage.ids import TALLY
from ..storage.run import StoredRun
from .spelling import title_in_code

DAYS = 30

_FORMAT = 1
_DAY = 24 * 3600
_PLACES = 100  # in a day. Any more are counted together, without a place.


class Departure(NamedTuple):
    place: str
    title: str | None
    """As the code spells it."""
    how: str
    """One of unanswered, expired and deadline."""


class Departures(NamedTuple):
    counts: Counter[Departure]
    pages: dict[str, int]
    """For each place, the fewest pages that a run has taken to get there."""
    days: int = DAYS


async def count(run: StoredRun, *, deadline: bool = False) -> None:
    """The run has expired, or else a deadline has passed, at the place where it stands."""
    runtime, status = run.runtime, run.status
    if not (runtime.tallying and status.place):
        return
    how = "deadline" if deadline else "expired" if status.state.answered else "unanswered"
    departure = status.place, title_in_code(status.title, status.place), how
    with contextlib.suppress(StoreUnavailable):
        while not await _add(runtime, runtime.digests(TALLY, status.flow)[-1], departure, status.pages):
            pass


async def _add(runtime: Runtime, tally_id: str, departure: tuple[Any, ...], pages: int) -> bool:
    version, expired, (data,) = await runtime.store.read(tally_id, (notes.VALUE,))
    if expired:
        await notes.remove_expired(runtime, tally_id, version)
        return False
    days = _recent(runtime, tally_id, data)
    today = days.setdefault(int(runtime.now() // _DAY), {})
    if departure not in today and len(today) >= _PLACES:
        departure = "", None, departure[-1]
    number, fewest = today.get(departure, (0, pages))
    today[departure] = number + 1, min(fewest, pages)
    records = {notes.VALUE: runtime.seal(tally_id, notes.VALUE, (_FORMAT, days))}
    return await runtime.store.write(tally_id, version, records, keep=DAYS * _DAY)


def _recent(runtime: Runtime, tally_id: str, data: bytes | None) -> dict[int, dict[tuple[Any, ...], tuple[int, int]]]:
    try:
        written_in, days = runtime.unseal(tally_id, notes.VALUE, data) if data else (_FORMAT, {})
    except InvalidContinuation:  # its secret has been dropped
        return {}
    first = runtime.now() // _DAY - DAYS + 1
    return {day: counts for day, counts in days.items() if day >= first} if written_in == _FORMAT else {}


async def read(runtime: Runtime, flow: str) -> Departures:
    found = Departures(Counter(), {})
    for tally_id in runtime.digests(TALLY, flow):
        (data,) = (await runtime.store.read(tally_id, (notes.VALUE,))).records
        for day in _recent(runtime, tally_id, data).values():
            for fields, (number, pages) in day.items():
                departure = Departure(*fields)
                found.counts[departure] += number
                found.pages[departure.place] = min(pages, found.pages.get(departure.place, pages))
    return found
