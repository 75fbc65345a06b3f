"""Converting what no request or event would otherwise touch: when its alarm of format 2 rings, or all at once."""

import contextlib

from effectful import InvalidContinuation

from .. import machine
from ..errors import TooNew
from ..events.streams import Stream
from ..runtime import Runtime, log
from ..storage.ids import ASIDE, EVENT
from ..storage.records import FORMAT
from ..storage.run import StoredRun
from . import formats
from .formats import ALARM, LIST, alarm_target

_SAMPLE = 100
_SETTLED = 60.0  # seconds within which a run is written once it has been listed


async def upgrade(runtime: Runtime, entry_id: str) -> bool:
    """Write a run or an event in the present format, which gives it its due time. False if that has to wait."""
    if entry_id.startswith(EVENT):
        await (stream := Stream(runtime, entry_id)).read()
        return stream.old is None or stream.expired or await stream.save(stream.head, durable=True)
    run = StoredRun(runtime, entry_id)
    if await run.find() is None or run.lapsed or run.format == FORMAT:
        return True
    if not runtime.host.serves(run.status.home):
        return False
    async with run.claims() as claims:  # an earlier worker may be in the middle of a step
        if not await run.claim(claims, machine.claims(run.state)):
            return False
        ready = runtime.background and run.status.due is not None and run.status.due <= runtime.now()
        return await run.save(run.status.copy(), {}, claims, last=True, durable=True, ready=ready)


async def ring(runtime: Runtime, alarm_id: str) -> None:
    """An alarm is an empty entry that expires when its run or event needs a worker."""
    with contextlib.suppress(InvalidContinuation, TooNew):  # it is another app's
        if await upgrade(runtime, alarm_target(alarm_id)):
            await runtime.store.delete(alarm_id)


async def ring_all(runtime: Runtime) -> int:
    """Returns how many expired entries had to be looked at."""
    seen = 0
    async with contextlib.aclosing(runtime.store.scan(expired=True)) as expired:
        async for each in expired:
            seen += 1
            if each.startswith(ALARM):
                await ring(runtime, each)
    return seen


async def upgrade_all(runtime: Runtime) -> int:
    """Convert every live run and event, and remove the alarms and lists. Returns how many have to wait."""
    left = 0
    async with contextlib.aclosing(runtime.store.scan(expired=False)) as ids:
        async for each in ids:
            with contextlib.suppress(InvalidContinuation, TooNew):
                if each.startswith(EVENT) or _may_be_an_old_run(each):
                    left += not await upgrade(runtime, each)
    for expired in (False, True):
        async with contextlib.aclosing(runtime.store.scan(expired=expired)) as ids:
            async for each in ids:
                if each.startswith(ALARM):
                    await ring(runtime, each)
                elif each.startswith(LIST):
                    await _prune(runtime, each)
    return left


async def _prune(runtime: Runtime, list_id: str) -> None:
    """Format 2 leaves a run on a list whenever a worker dies between the two writes."""
    spent = set()
    for run_id, (_, listed_at) in (await formats.listing(runtime, list_id))[1].items():
        run = StoredRun(runtime, run_id)
        with contextlib.suppress(InvalidContinuation, TooNew):
            gone = await run.find() is None and listed_at + _SETTLED < runtime.now()
            if gone or run.format == FORMAT:
                spent.add(run_id)
    await formats.strike_off(runtime, list_id, spent)


async def has_old_runs(runtime: Runtime) -> bool:
    """It looks once, at a sample, so that this costs the same with any number of runs."""
    if runtime.has_old_runs is None:
        async with contextlib.aclosing(runtime.store.scan(expired=False)) as ids:
            sample = [each for _ in range(_SAMPLE) if (each := await anext(ids, None))]
        runtime.has_old_runs = any([await _is_old(runtime, each) for each in sample if _may_be_an_old_run(each)])
    return runtime.has_old_runs


async def _is_old(runtime: Runtime, run_id: str) -> bool:
    with contextlib.suppress(InvalidContinuation, TooNew):
        return await (run := StoredRun(runtime, run_id)).find() is not None and run.format < FORMAT
    return False


async def warn_of_old_runs(runtime: Runtime) -> None:
    if await has_old_runs(runtime):
        log.warning(
            "the store has runs of an earlier release. They go on, but flows.runs() and the console do not find them "
            "by flow or state until `effectful upgrade` has converted them."
        )


def _may_be_an_old_run(entry_id: str) -> bool:
    return not entry_id.startswith(ASIDE) and formats.may_be_old(entry_id)
