"""Storing an event, and waking the runs that wait for it."""

import asyncio
import contextlib
import hashlib
import random
import uuid
from collections.abc import Sequence

from effectful import EffectError
from effectful.stores import StoreUnavailable

from ..errors import TooMuch
from ..runtime import Runtime, log
from ..schedule import STEPS
from ..storage import labels
from ..storage.ids import EVENT
from .streams import Event, Head, Stream, id_key, number_key, open_stream

_LONGEST_ID = 1000


def checked_id(event_id: object) -> str | None:
    if event_id is None:
        return None
    if isinstance(event_id, bool) or not isinstance(event_id, str | int | uuid.UUID):
        raise TypeError(f"id= takes a string, a whole number or a UUID, not {type(event_id).__name__}")
    text = str.__str__(event_id) if isinstance(event_id, str) else str(event_id)
    if not 0 < len(text) <= _LONGEST_ID:
        raise ValueError(f"the id of an event has 1 to {_LONGEST_ID:,} characters, not {len(text):,}")
    return text


def sealed_value(runtime: Runtime, name: str, value: object) -> bytes:
    if runtime.observer:
        runtime.observer.sending(name)
    data = runtime.seal(EVENT, name, value)
    if len(data) > runtime.limits.state_size:
        raise TooMuch("state_size", runtime.limits.state_size)
    return data


async def check_room(runtime: Runtime, name: str, unsent: int) -> None:
    """For an event that goes through an outbox, whose delivery cannot refuse it any more."""
    head = (await open_stream(runtime, name, writing=False)).head
    if head.end - head.first + unsent >= runtime.limits.series:
        raise TooMuch("series", runtime.limits.series)


async def send(
    runtime: Runtime, name: str, data: bytes, event_id: str | None, *, owners: Sequence[str] = (), limited: bool = True
) -> bool:
    """False if it is a repeat."""
    while True:
        stream, key = await _opened(runtime, name, event_id)
        head, now = stream.head, runtime.now()
        if key is None:
            repeat = head.plain_at is not None and now < head.plain_at + runtime.limits.idle
        else:
            repeat = stream.records.get(key) is not None
        if repeat:  # it is written again, since its first sender may never have had it confirmed
            stored = await stream.save(head, durable=True)
        elif limited and head.end - head.first >= runtime.limits.series:
            raise TooMuch("series", runtime.limits.series)
        else:
            stored = await _append(stream, head.owned_by(owners)._replace(name=name), data, key)
        if stored:
            break
        await asyncio.sleep(random.uniform(0, 0.005))
    if repeat and key is None:
        await _note_if_different(stream, data)
    with contextlib.suppress(StoreUnavailable):  # the stream is due for this
        await announce(stream, put_off=runtime.has_worker())
    return not repeat


async def _opened(runtime: Runtime, name: str, event_id: str | None) -> tuple[Stream, str | None]:
    """And the record of the id. That is a digest which no secret goes into, so that it outlasts any of them."""
    if event_id is None:
        return await open_stream(runtime, name), None
    text = f"{len(name)} {name} {event_id}".encode(errors="surrogatepass")
    key = id_key(hashlib.blake2b(text, digest_size=16).hexdigest())
    return await open_stream(runtime, name, key), key


async def _append(stream: Stream, head: Head, data: bytes, key: str | None) -> bool:
    at, number = max(stream.runtime.now(), head.last_at), head.end
    lapses = at + stream.runtime.limits.idle
    head = head._replace(end=number + 1, last_at=at, trim_at=min(head.trim_at or lapses, lapses))
    records: dict[str, object] = {number_key(number): Event(at, data, key)}
    if key is None:
        return await stream.save(head._replace(plain_at=at, plain=number), records, durable=True)
    return await stream.save(head._replace(series=True), records | {key: True}, durable=True)


async def announce(stream: Stream, *, put_off: bool = False) -> None:
    """Wake the waiters, and write that down. If that fails, whoever came between has left it due, or does this as well.

    With `put_off` it is written when this process gives a run the event. Should another do that, it stays due.
    """
    runtime, head = stream.runtime, stream.head
    if head.announced < head.end:
        woken = await runtime.store.wake(labels.digests(runtime, [labels.Label(labels.AWAITS, head.name)]), STEPS)
        if woken and put_off:
            stream.head = head._replace(announced=head.end)
        else:
            await stream.save(head._replace(announced=head.end))
        if woken:
            runtime.remember(EVENT + head.name, (runtime.now(), stream))
            await runtime.announce()


async def _note_if_different(stream: Stream, data: bytes) -> None:
    runtime, name = stream.runtime, stream.head.name
    if (first := await stream.event(stream.head.plain)) is None:
        return
    try:
        values = [runtime.unseal(EVENT, name, each) for each in (first.data, data)]
    except EffectError:
        return
    with contextlib.suppress(Exception):  # an app's own __eq__
        if values[0] == values[1] or (type(values[0]) is type(values[1]) and vars(values[0]) == vars(values[1])):
            return
    log.warning("the event %r has a value already, so a different one was dropped. For a series, pass id=.", name)
