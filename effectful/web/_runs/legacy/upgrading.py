"""Converting what no request or event would otherwise touch: the runs and events that have an alarm of format 2."""

import contextlib

from effectful import InvalidContinuation

from .. import machine
from ..errors import TooNew
from ..events.streams import Stream
from ..runtime import Runtime
from ..storage.ids import ASIDE, EVENT
from ..storage.records import FORMAT
from ..storage.run import StoredRun
from .formats import ALARM, alarm_target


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
    """Convert every live run and event, so that all are found by their labels. Returns how many have to wait."""
    left = 0
    async with contextlib.aclosing(runtime.store.scan(expired=False)) as ids:
        async for each in ids:
            with contextlib.suppress(InvalidContinuation, TooNew):
                if each.startswith(EVENT) or not each.startswith(ASIDE):
                    left += not await upgrade(runtime, each)
    return left
