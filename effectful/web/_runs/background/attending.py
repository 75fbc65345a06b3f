"""Doing whatever is due in a run, when an alarm has rung or an event has come."""

import asyncio
import contextlib
import logging

from effectful.stores import Claim, StoreUnavailable

from ..engine import Engine
from ..errors import Expired, Stale, Superseded
from ..steps import waking
from ..steps.attempts import attempt, follow_on
from ..steps.claims import Claims
from ..steps.holds import Holds
from ..storage import schedule
from ..storage.alarms import Alarm
from ..storage.events import Event, Sent
from ..storage.ids import EVENT, random_text
from ..storage.leases import Lease
from ..storage.records import TURN
from ..storage.run import Run
from .ending import EXPIRED, Fate, Unloadable, end, note_unloadable

_UNDONE = (Fate.TAKEN, Fate.KEPT)


async def ring(engine: Engine, alarm: Alarm, *, steps: bool = True, claim: bool = True) -> Fate:
    """The alarm is deleted unless this returns TAKEN or KEPT.

    Without `steps`, only holds and expiry are seen to. The claim only saves work, since each step has its own.
    """
    vault = engine.vault
    async with contextlib.AsyncExitStack() as stack:
        lease = Lease(vault, Claim(alarm.id, "ring", random_text(9)))
        if claim:
            if not await vault.store.claim(lease.claim, 1, vault.limits.claim, expired=True):
                return Fate.TAKEN
            await stack.enter_async_context(lease)
        if alarm.target.startswith(EVENT):
            fate = await _deliver(engine, alarm) if steps else Fate.KEPT
        else:
            run = Run(vault, alarm.target)
            run.ringing = alarm.id
            fate = await _look_in(engine, run, alarm.version, steps=steps)
        if fate not in _UNDONE:
            await vault.store.delete(alarm.id)
            lease.held = False
        return fate


async def _deliver(engine: Engine, alarm: Alarm) -> Fate:
    event, fates = Event(engine.vault, alarm.target), list[Fate | BaseException]()
    async for batch in event.waiters():
        assert event.state.sent
        known = event.state.name, Sent(*event.state.sent)
        looks = [_look_in(engine, Run(engine.vault, run), version, known=known) for run, version in dict(batch).items()]
        fates += [await looks[0]] if len(looks) == 1 else await asyncio.gather(*looks, return_exceptions=True)
        fates[:] = [each for each in fates if isinstance(each, BaseException) or each in _UNDONE][:1]
    if fates:
        if isinstance(fates[0], BaseException):
            raise fates[0]
        return fates[0]
    if event.state.sent:
        await event.mark(delivered=True)
    elif event.value and not event.expired and event.version <= alarm.version and not await event.change(event.state):
        return Fate.TAKEN  # the sender's write has just come
    return Fate.ALIVE


async def _look_in(
    engine: Engine, run: Run, version: int, *, steps: bool = True, known: tuple[str, Sent] | None = None
) -> Fate:
    """Attend to a run that was at `version` when it asked for this, and make sure that it asks again if it must."""
    while await run.find() is not None and not run.lapsed:
        fate = await attend(engine, run, steps=steps, known=known)
        if fate not in (Fate.ALIVE, Fate.HELD):
            return fate
        spent = run.status.alarm is not None and run.status.alarm[0] == run.ringing
        if (run.version > version and not spent) or await run.save(run.status, durable=True):
            return fate
    return Fate.ALIVE


async def attend(
    engine: Engine, run: Run, *, steps: bool = True, insist: bool = False, known: tuple[str, Sent] | None = None
) -> Fate:
    """For a run that has just been loaded. `insist` tries what has failed at once, even if it is stuck."""
    if not engine.host.serves(run.status):
        return Fate.KEPT
    try:
        if plan := await waking.due(run, insist=insist, known=known):
            if not steps:
                return Fate.KEPT
            caller = engine.host.absent(run.status)
            try:
                if (lead := await attempt(engine, run, caller, plan)) is None:
                    return Fate.TAKEN
                await follow_on(engine, run, caller, lead)
            except (StoreUnavailable, Superseded):
                raise
            except Exception as error:
                failure = run.status.failure
                if failure is None and isinstance(error, Expired):
                    raise
                if failure is None:  # that could not be written down
                    run.log(logging.ERROR, "failed in a step without a request", error)
                    return Fate.TAKEN
                outlook = "will be tried again" if failure[1] else "is stuck"
                cause = isinstance(error, Stale) and error.__cause__
                run.log(logging.ERROR, f"failed in a step without a request, and {outlook}", cause or error)
            await engine.host.afterwards(caller)
        return await _keep_house(engine, run, insist)
    except (Superseded, Expired):
        return Fate.TAKEN


async def _keep_house(engine: Engine, run: Run, insist: bool) -> Fate:
    status, vault, now = run.status, run.vault, run.vault.now()
    idle = schedule.is_kept(status, vault.background) and not schedule.owes_a_step(status, vault.background)
    if status.ending or (idle and status.expires <= now):
        if not (insist or schedule.is_due(status.failure, now)) and status.ending:
            return Fate.HELD
        try:
            return await end(engine, run, EXPIRED, insist=insist)
        except Unloadable as error:
            await note_unloadable(run, error.__cause__ or error)
            return Fate.HELD
    if any(insist or schedule.is_due(status.holds[each][2], now) for each in schedule.strays(status)):
        async with Claims(run) as claims:
            if not await claims.take([TURN]):
                return Fate.TAKEN
            await Holds(engine, run, engine.host.absent(status), claims).tidy(insist=insist)
    return Fate.ALIVE
