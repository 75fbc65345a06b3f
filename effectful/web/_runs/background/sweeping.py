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

from ..engine import Engine
from ..storage.alarms import Alarm
from ..storage.entries import Entry
from ..storage.events import Event
from ..storage.ids import ALARM, ASIDE, EVENT
from ..storage.run import Run, TooNew
from ..storage.vault import log
from .attending import ring
from .ending import EXPIRED, Fate, Unloadable, end, note

_GRACE = 3600.0  # seconds that a run which cannot be loaded is kept, unless the idle limit is shorter

forbidden = threading.Event()
"""Set by the `effectful` command before it imports an app, so that the app's start-up sets no work going."""


async def sweep(engine: Engine, limit: int | None) -> int:
    """Remove up to `limit` expired runs, and return how many there were."""
    if limit is not None and limit < 1:
        raise ValueError(f"sweep() takes a positive limit, or None, not {limit!r}")
    if forbidden.is_set():
        return 0
    removed = 0
    async with contextlib.aclosing(sweep_each(engine)) as fates:
        async for fate in fates:
            removed += fate.removed
            if limit is not None and removed >= limit:
                break
    return removed


async def sweep_each(engine: Engine, *, alarms: bool = True) -> AsyncGenerator[Fate, None]:
    """One pass over what has expired, at the caller's pace. It runs no step."""
    await engine.vault.unlock()
    async with contextlib.aclosing(engine.vault.store.scan(expired=True)) as expired:
        async for each in expired:
            if not each.startswith(ASIDE):
                yield await remove(engine, each)
            elif alarms or not each.startswith(ALARM):
                yield await remove_aside(engine, each)
            await asyncio.sleep(0)  # a store may answer without ever yielding to requests


async def remove(engine: Engine, run_id: str, grace: float | None = None) -> Fate:
    """`grace` replaces the usual wait for a run that cannot be loaded. It may be zero or infinite."""
    run, store = Run(engine.vault, run_id), engine.vault.store
    grace = min(_GRACE, engine.vault.limits.idle) if grace is None else grace
    readable = False
    try:
        if await run.find() is None or not run.lapsed:
            return Fate.TAKEN
        readable = True
        if not engine.host.serves(run.status) and engine.around and not run.status.finished:
            raise Unloadable from LookupError("its route is not among this app's")
        return await end(engine, run, EXPIRED)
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
        return await end(engine, run, EXPIRED, drop=True)
    if not await run.claim("sweep"):
        return Fate.TAKEN
    await run.delete()
    note(run, logging.ERROR, f"and was removed without unwinding: {cause}")
    return Fate.DROPPED


async def remove_aside(engine: Engine, entry_id: str) -> Fate:
    """An alarm, an event or a list. Only an alarm can end a run."""
    vault = engine.vault
    entry = (Event if entry_id.startswith(EVENT) else Entry)(vault, entry_id)
    try:
        if entry_id.startswith(ALARM):
            fate = await ring(engine, Alarm.named(entry_id), steps=False)
            return Fate.ALIVE if fate is Fate.KEPT else fate
        await entry.peek()
    except TooNew:
        return Fate.ALIVE
    except InvalidContinuation:
        if entry_id.startswith(ALARM) or not (await _grace(vault.store, entry.id, entry.version, _GRACE))[0]:
            return Fate.ALIVE
        if isinstance(entry, Event):
            log.warning("an event has expired that was sent with another secret, so no run here can have received it")
    if entry.expired:
        await entry.remove()
    return Fate.ALIVE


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
