"""Looking for what a waiting run can be given: the next event of each name, and the ends of its children.

An event is there for a wait that began within `Limits.idle` of it. For a run that was alive when it was sent it stays
longer, up to `Limits.unreceived`, if it is one of a series or no other run has received it.
"""

import asyncio

from ..legacy.formats import ANY_STREAM
from ..state import Arrival, Waiting
from ..storage.ids import EVENT
from ..storage.records import RESULT
from ..storage.run import StoredRun
from .streams import Event, Stream, number_key, open_stream, owners_of

_FRESH = 5.0  # seconds for which a stream that this process has written stands in for the store's


async def arrivals(run: StoredRun, wait: Waiting, *, new: bool = False, writing: bool = True) -> list[Arrival]:
    """`new`: the wait has only just been stored, so most likely nothing is there."""
    found = await _ended_children(run, wait)
    for start in range(0, len(wait.names), 16):
        looks = [_next_event(run, wait, name, new, writing) for name in wait.names[start : start + 16]]
        found += filter(None, [await looks[0]] if len(looks) == 1 else await asyncio.gather(*looks))
    return [_marked(run, wait, arrival) for arrival in found]


def value_of(run: StoredRun, arrival: Arrival) -> object:
    assert arrival.data
    return run.runtime.unseal(EVENT, arrival.name, arrival.data) if arrival.stream else run.unseal(RESULT, arrival.data)


def _marked(run: StoredRun, wait: Waiting, arrival: Arrival) -> Arrival:
    receipt = run.state.receipts.get(arrival.name)
    return arrival._replace(repeat=bool(receipt and receipt.is_for(arrival) and wait.site in receipt.sites))


async def _ended_children(run: StoredRun, wait: Waiting) -> list[Arrival]:
    ended = [child for child in wait.children if child not in run.state.children]
    if not ended:
        return []
    records = (await run.runtime.store.read(run.id, [RESULT + child for child in ended])).records
    results = [data and run.unseal(RESULT + child, data) for child, data in zip(ended, records, strict=True)]
    return [Arrival(child, *(result or (wait.since, None))) for child, result in zip(ended, results, strict=True)]


def _just_sent(run: StoredRun, name: str) -> Stream | None:
    at, stream = run.runtime.written.get(EVENT + name, (0, None))
    return stream.copy() if stream and run.runtime.now() < at + _FRESH else None


async def _next_event(run: StoredRun, wait: Waiting, name: str, new: bool, writing: bool) -> Arrival | None:
    runtime, receipt = run.runtime, run.state.receipts.get(name)
    wanted = receipt.number + 1 if receipt else 0
    if (
        new
        and not receipt
        and len(ids := runtime.digests(EVENT, name)) == 1
        and await _want(run, Stream(runtime, *ids))
    ):
        return None
    known = _just_sent(run, name)
    if known and known.records.get(number_key(wanted)) and (arrival := await _look(run, wait, name, known)):
        return arrival
    while True:
        stream = await open_stream(runtime, name, number_key(wanted), writing=writing)
        if arrival := await _look(run, wait, name, stream):
            return arrival
        if not writing or (stream.version and not stream.old) or await _want(run, stream):
            return None


async def _want(run: StoredRun, stream: Stream) -> bool:
    """Store it without events, which keeps a sender of format 2 from passing the waiter by. False if it was there."""
    until = max(stream.head.wanted_until, run.state.expires)
    return await stream.save(stream.head.owned_by(owners_of(run))._replace(wanted_until=until))


async def _look(run: StoredRun, wait: Waiting, name: str, stream: Stream) -> Arrival | None:
    head, receipt, limits = stream.head, run.state.receipts.get(name), run.runtime.limits
    given = receipt.number if receipt and receipt.stream in (head.born, ANY_STREAM) else -1

    def is_there(event: Event) -> bool:
        waited_for = event.id_key is not None or event.receiver in ("", run.id)
        kept = waited_for and run.status.started <= event.at > wait.since - limits.unreceived
        return kept or event.at > wait.since - limits.idle

    oldest = min(wait.since - limits.idle, max(run.status.started, wait.since - limits.unreceived))
    numbers = range(await _first_since(stream, max(given + 1, head.first), oldest), head.end)
    again = [given] if given >= head.first and not head.series else []  # without ids, the first value stays
    for candidates in (numbers, again):
        for number in candidates:
            if (event := await stream.event(number)) and is_there(event):
                kept_until = event.at + max(limits.idle, limits.unreceived)
                return Arrival(name, event.at, event.data, head.born, number, head.series, kept_until=kept_until)
    return None


async def _first_since(stream: Stream, low: int, time: float) -> int:
    """By bisection, so that a new run does not read all of a long series that was before its time."""
    high, middle = stream.head.end, low
    while low < high:
        event = await stream.event(middle)
        low, high = (low, middle) if event and event.at >= time else (middle + 1, high)
        middle = (low + high) // 2
    return low


async def note_received(run: StoredRun, arrival: Arrival) -> None:
    stream = _just_sent(run, arrival.name)
    while True:
        stream = stream or await open_stream(run.runtime, arrival.name, number_key(arrival.number))
        if arrival.stream not in (stream.head.born, ANY_STREAM) or not (event := await stream.event(arrival.number)):
            return
        head = stream.head.owned_by(owners_of(run))
        records = {} if event.receiver else {number_key(arrival.number): event._replace(receiver=run.id)}
        if (not records and head == stream.head) or await stream.save(head, records):
            if EVENT + arrival.name in run.runtime.written:  # for the others that it has woken
                run.runtime.written[EVENT + arrival.name] = run.runtime.written[EVENT + arrival.name][0], stream
            return
        stream = None
