"""Removing what has expired. Any number of workers may sweep at once, because each run is claimed first.

A run that this process cannot load is not deleted at first sight. Another process may have the code or the secret
for it, in the middle of a deploy, or this one may be about to register the resource that it names.
"""

import asyncio
import contextlib
import logging
import math
import threading
from collections.abc import AsyncGenerator

from effectful import InvalidContinuation
from effectful.stores import Claim, Store

from ..errors import TooNew
from ..events import trimming
from ..events.streams import Stream
from ..legacy import upgrading
from ..legacy.formats import ALARM, is_reservation
from ..runtime import Runtime, log
from ..schedule import CHORES
from ..state import EXPIRED, Finished
from ..storage import notes
from ..storage.ids import ASIDE, EVENT, NAMED
from ..storage.run import StoredRun
from .ending import Fate, Unloadable, end, note
from .processing import take_due

_GRACE = 3600.0  # seconds that a run which cannot be loaded is kept, unless the idle limit is shorter

forbidden = threading.Event()
"""Set by the `effectful` command before it imports an app, so that the app's start-up sets no work going."""


async def sweep_each(runtime: Runtime, *, runs: bool = True, chores: bool = True) -> AsyncGenerator[Fate, None]:
    """One pass, at the caller's pace, over what has expired and the chores that are due. It runs no step."""
    if forbidden.is_set() and runs:
        return
    await runtime.unlock()
    async with contextlib.aclosing(runtime.store.scan(expired=True)) as expired:
        async for each in expired:
            if each.startswith(ASIDE):
                await _remove_aside(runtime, each)
                yield Fate.ALIVE
            elif runs:
                yield await remove(runtime, each)
            await asyncio.sleep(0)  # a store may answer without ever yielding to requests
    left: list[str] = []
    while chores and (jobs := await take_due(runtime, CHORES, 1, left)):
        try:
            fate = await jobs[0].do()
        except (InvalidContinuation, TooNew):  # it is another app's
            fate = Fate.TAKEN
        if not fate.removed:
            left.append(jobs[0].id)
        yield Fate.ALIVE if fate is Fate.KEPT else fate
        await asyncio.sleep(0)


async def remove(runtime: Runtime, run_id: str, grace: float | None = None) -> Fate:
    """`grace` replaces the usual wait for a run that cannot be loaded. It may be zero or infinite."""
    run, store = StoredRun(runtime, run_id), runtime.store
    grace = min(_GRACE, runtime.limits.idle) if grace is None else grace
    readable = False
    try:
        found = await run.find() is not None
        if not found and run.lapsed and await is_reservation(runtime, run_id):
            await notes.remove_expired(runtime, run_id, run.version)
        if not (found and run.lapsed):
            return Fate.TAKEN
        readable = True
        if runtime.around and not (runtime.host.serves(run.status.home) or isinstance(run.state.phase, Finished)):
            raise Unloadable from LookupError("its route is not among this app's")
        return await end(run, EXPIRED)
    except TooNew:
        return Fate.TAKEN
    except (InvalidContinuation, Unloadable) as error:
        cause = error.__cause__ if isinstance(error, Unloadable) else error
    over, first = await _grace(store, run.id, run.version, grace)
    if not over:
        if first:
            time = "" if math.isinf(grace) else f" for {grace:g} s"
            note(run, logging.WARNING, f"and is kept{time}, because it cannot be unwound here: {cause}")
        return Fate.KEPT
    if readable:
        return await end(run, EXPIRED, drop=True)
    if not await run.claim(run.claims(), ["sweep"]):
        return Fate.TAKEN
    await run.delete()
    note(run, logging.ERROR, f"and was removed without unwinding: {cause}")
    return Fate.DROPPED


async def _remove_aside(runtime: Runtime, entry_id: str) -> None:
    if entry_id.startswith(ALARM):
        return await upgrading.ring(runtime, entry_id)
    if entry_id.startswith(NAMED):
        return
    stream = Stream(runtime, entry_id)
    try:
        if entry_id.startswith(EVENT):
            await stream.read()
        else:
            stream.version, stream.expired, _ = await runtime.store.read(entry_id, ())
    except TooNew:
        return
    except InvalidContinuation:
        if not (await _grace(runtime.store, entry_id, stream.version, _GRACE))[0]:
            return
        log.warning("an event has expired that was sent with another secret, so no run here can have received it")
    if stream.expired and await stream.remove() and stream.old and stream.old.sent and not stream.old.received:
        trimming.note_unreceived(stream.old.name)


async def _grace(store: Store, run_id: str, version: int, seconds: float) -> tuple[bool, bool]:
    """Whether the time of grace is over, and whether it has just begun.

    What has expired cannot be written to, so two claims keep the time: one is the timer, one says it was started.
    """
    if seconds == 0 or math.isinf(seconds):
        return seconds == 0, True
    if not await store.claim(Claim(run_id, "grace", "any"), version, seconds, expired=True):
        return False, False
    started = Claim(run_id, "grace-started", "any")
    if await store.renew(started, seconds):
        return True, False
    await store.claim(started, version, seconds, expired=True)
    return False, True
