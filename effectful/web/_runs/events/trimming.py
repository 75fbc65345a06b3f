"""What is due in a stream: waking the waiters of a sender that died, and removing events that nobody can be given."""

from ..runtime import log
from ..storage import labels
from ..storage.ids import run_ids_from
from .sending import announce
from .streams import Event, Stream, number_key

_AT_ONCE = 100


async def tend(stream: Stream) -> None:
    """For a stream that has just been read. If a write fails it is still due."""
    if stream.head.announced < stream.head.end:
        return await announce(stream)
    head, limits, now = stream.head, stream.runtime.limits, stream.runtime.now()
    first, lapsed, times = head.first, max(head.lapsed, head.first), []
    removed: dict[str, None] = {}
    unheard: list[int] = []
    while event := await _among_the_next(stream, lapsed, max(head.lapsed, head.first)):
        if event.at + limits.idle > now:
            times.append(event.at + limits.idle)
            break
        unheard += [lapsed] * (not event.receiver)
        lapsed += 1
    while first < lapsed and (event := await _among_the_next(stream, first, head.first)):
        if await _is_wanted(stream, event):
            times.append(min(now + limits.idle, event.at + limits.unreceived))
            break
        removed |= dict.fromkeys(filter(None, [number_key(first), event.id_key]))
        first += 1
    if _AT_ONCE in (first - head.first, lapsed - max(head.lapsed, head.first)):
        times.append(now)
    awaited = first == head.end and await labels.exists(stream.runtime, labels.Label(labels.AWAITS, head.name))
    if first == head.end and not awaited:
        done = await stream.remove()
    else:
        until = max(head.wanted_until, now + limits.idle)
        trimmed = head._replace(first=first, lapsed=lapsed, trim_at=min(times, default=None), wanted_until=until)
        done = await stream.save(trimmed, removed)
    for number in unheard if done else ():
        note_unreceived(head.name, kept=number >= first)


def note_unreceived(name: str, *, kept: bool = False) -> None:
    still = ". It stays for the runs that began before it" if kept else ""
    log.warning("the event %r has expired, and no run ever received it%s", name, still)


async def _among_the_next(stream: Stream, number: int, start: int) -> Event | None:
    return await stream.event(number) if number < min(stream.head.end, start + _AT_ONCE) else None


async def _is_wanted(stream: Stream, event: Event) -> bool:
    runtime = stream.runtime
    if event.at + runtime.limits.unreceived <= runtime.now():
        return False
    if await labels.exists(runtime, labels.Label(labels.AWAITS, stream.head.name)):  # workers may be behind
        return True
    lasts = event.id_key is not None or not event.receiver
    return lasts and await labels.exists(runtime, labels.UNFINISHED, before=run_ids_from(event.at + 0.002))
