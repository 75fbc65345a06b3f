"""Doing whatever is due in a run: its outbox, a step, its expiry, and the releases that it owes."""

import logging

from effectful.stores import Claim, StoreUnavailable
from effectful.stores._indexing import Taken

from .. import machine, outbox, schedule
from ..errors import Expired, Stale, Superseded
from ..events import trimming
from ..events.streams import Stream
from ..runtime import Runtime
from ..state import EXPIRED, TURN, Ending, Failure
from ..steps import waking
from ..steps.holds import Holds
from ..steps.plans import Plan
from ..steps.scopes import absent, inherited
from ..steps.step import follow_on, take_step
from ..storage.claims import Claims
from ..storage.ids import EVENT, random_text
from ..storage.records import STATUS
from ..storage.run import StoredRun
from .ending import Fate, Unloadable, end, note_unloadable


class Job:
    """A run or a stream that is due, with the claim under which it was taken."""

    def __init__(self, runtime: Runtime, taken: Taken, holder: str) -> None:
        self.id = taken.run
        self.abandoned = taken.abandoned
        self._runtime = runtime
        self._snapshot = taken.snapshot
        self.claims = Claims(runtime, runtime.limits.claim, Claim(taken.run, TURN, holder))

    async def do(self) -> Fate:
        """It is still due if this returns TAKEN or KEPT, or raises."""
        async with self.claims:
            if self.id.startswith(EVENT):
                await self.claims.give_up()  # its version is fence enough, and a claim would keep it from expiring
                await (stream := Stream(self._runtime, self.id)).read()
                await trimming.tend(stream)
                return Fate.ALIVE
            run = StoredRun(self._runtime, self.id)
            if await run.find(snapshot=self._snapshot) is None:
                return Fate.TAKEN
            if run.limits.claim > self.claims.seconds:
                self.claims.seconds = run.limits.claim
                await self.claims.renew()
            return await process(run, self.claims, abandoned=self.abandoned)


async def take_due(runtime: Runtime, queue: str, limit: int, skip: list[str]) -> list[Job]:
    holder = random_text(9)
    taken = await runtime.store.take(queue, TURN, holder, runtime.limits.claim, (STATUS,), limit=limit, skip=skip)
    return [Job(runtime, each, holder) for each in taken]


async def process(run: StoredRun, claims: Claims, *, abandoned: bool = False, insist: bool = False) -> Fate:
    """For a run that has just been loaded. `insist` tries what has failed at once, even if it is stuck."""
    if not run.runtime.host.serves(run.status.home):
        return Fate.KEPT
    if not await run.claim(claims, machine.claims(run.state)):
        return Fate.TAKEN
    try:
        if run.state.outbox:
            await outbox.deliver(run)
        if insist and run.state.strays and not isinstance(run.state.phase, Ending):  # a step would pass stuck ones by
            await Holds(run, absent(run), claims).tidy(insist=True)
        if plan := await waking.due(run, insist=insist):
            return await _step(run, plan, claims, abandoned)
        if abandoned and (run.state.strays or isinstance(run.state.phase, Ending)):
            await run.apply(lambda state: machine.count_death(state, run.limits, run.runtime.now()), claims)
        return await _do_chores(run, claims, insist)
    except (Superseded, Expired):
        return Fate.TAKEN


async def _step(run: StoredRun, plan: Plan, claims: Claims, abandoned: bool) -> Fate:
    caller = absent(run)
    try:
        if (destination := await take_step(run, caller, plan, claims, abandoned=abandoned)) is None:
            return Fate.TAKEN
        await claims.give_up()
        if run.state.cause:
            run.log(logging.ERROR, f"is stuck, because no attempt at its step came to an end ({machine.DIED})")
        await follow_on(run, caller, destination)
    except (StoreUnavailable, Superseded):
        raise
    except Exception as error:
        if (failure := run.state.failure) is None:  # that could not be written down
            if not isinstance(error, Expired):
                run.log(logging.ERROR, "failed in a step without a request", error)
            return Fate.TAKEN
        outlook = "will be tried again" if failure.retry_at else "is stuck"
        cause = isinstance(error, Stale) and error.__cause__
        run.log(logging.ERROR, f"failed in a step without a request, and {outlook}", cause or error)
    with inherited(run, caller):
        await caller.run_tasks()
    return Fate.ALIVE


async def _do_chores(run: StoredRun, claims: Claims, insist: bool) -> Fate:
    runtime, now = run.runtime, run.runtime.now()
    ending = isinstance(run.state.phase, Ending)
    if not ending and schedule.may_expire(run.state, runtime.background, now):
        if await outbox.is_attached(run):
            await run.apply(lambda state: state._replace(expires=now + run.limits.idle), claims)
        else:
            ending = True
    if ending and (insist or not isinstance(run.state.phase, Ending) or Failure.is_due(run.state.failure, now)):
        try:
            return await end(run, EXPIRED, claims, insist=insist)
        except Unloadable as error:
            await note_unloadable(run, error.__cause__ or error, claims)
            return Fate.HELD
    version = run.version
    if not (ending or insist):
        await Holds(run, absent(run), claims).tidy()
    if run.version == version and not insist:  # nothing was due after all, so its due time is put right
        await run.update(lambda status: None, claims, last=True)
    return Fate.HELD if ending else Fate.ALIVE
