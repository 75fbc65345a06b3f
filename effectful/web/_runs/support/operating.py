"""What an app or an operator does to a run: retry, cancel and erase it."""

import contextlib
from collections.abc import Callable

from effectful import InvalidContinuation

from ..background.ending import Fate, end
from ..background.processing import process
from ..errors import Busy, Superseded
from ..events.streams import MORE_RUNS, MORE_USERS, Stream
from ..legacy import formats
from ..runtime import Runtime, log
from ..state import CANCELLED, Finished
from ..storage import labels
from ..storage.claims import Patience
from ..storage.ids import ASIDE, EVENT, RUN
from ..storage.labels import Label
from ..storage.run import StoredRun
from . import finding
from .summaries import Summary, summarise

Veto = Callable[[Summary], None]
"""A step that is under way is waited for, and may commit. So this is asked before each attempt, and may raise."""


async def retry(run: StoredRun) -> Fate:
    """One more attempt at whatever the run owes, now. If that fails, the run is as stuck as it was."""
    patience = Patience(run.limits.wait)
    while await run.find() is not None:
        async with run.claims() as claims:
            if (fate := await process(run, claims, insist=True)) is not Fate.TAKEN:
                return fate
        await patience.wait()
    return Fate.FINISHED


async def cancel(run: StoredRun, veto: Veto, *, force: bool = False, erasing: bool = False) -> Fate | None:
    """None if there is no such run, or if it has finished."""
    patience = Patience(run.limits.wait)
    while RUN.fullmatch(run.id) and await run.find() is not None:
        if isinstance(run.state.phase, Finished) and not (run.state.holds or erasing):
            break
        veto(summarise(run))
        with contextlib.suppress(Superseded):
            if (fate := await end(run, CANCELLED, drop=True, force=force, keep=erasing)) is not Fate.TAKEN:
                return fate
        await patience.wait()
    return None


async def erase(runtime: Runtime, run_id: str, veto: Veto, *, force: bool = False) -> int:
    """Returns how many runs have been removed.

    The run is ended first, so that it cannot act on the end of its children. Whatever a failure leaves is found
    again by the run's id or by its user.
    """
    if not RUN.fullmatch(run_id):
        return 0
    for each in await finding.family(runtime, run_id):  # so that a veto leaves everything as it was
        veto(each)
    run = StoredRun(runtime, run_id)
    if (fate := await cancel(run, veto, force=force, erasing=True)) is Fate.HELD:
        raise Busy(f"The run {run_id} has ended, and is kept until a hold of it can be released.")
    children = [each async for each in labels.find(runtime, Label(labels.PARENT, run_id))]
    removed = sum([await erase(runtime, child, veto, force=force) for child in children])
    if fate is not None:  # it no longer counts as sharing its events
        await run.delete()
    await _erase_owned(runtime, Label(labels.OWNER, f"run {run_id}"))
    return removed + (fate is not None)


async def runs_of(runtime: Runtime, user: str) -> list[str]:
    """All that are stored. Those of earlier formats have no labels, but can be told by their ids."""
    found = [each async for each in labels.find(runtime, Label(labels.USER, user), Label(labels.PAST_USER, user))]
    for expired in (False, True):
        async with contextlib.aclosing(runtime.store.scan(expired=expired)) as ids:
            async for each in ids:
                old = not each.startswith(ASIDE) and formats.may_be_old(each) and await finding.read(runtime, each)
                if old and user in old.status.users.values():
                    found.append(each)
    return list(dict.fromkeys(found))


async def erase_user(runtime: Runtime, user: str, veto: Veto, *, force: bool = False) -> int:
    run_ids = await runs_of(runtime, user)
    for run_id in run_ids:  # so that a veto leaves everything as it was
        for each in await finding.family(runtime, run_id):
            veto(each)
    removed = 0
    for run_id in run_ids:
        try:
            removed += await erase(runtime, run_id, veto, force=force)
        except InvalidContinuation:  # it has the user's label, but its secret has been dropped
            await runtime.store.delete(run_id)
            removed += 1
    await _erase_owned(runtime, Label(labels.OWNER, f"user {user}"))
    await formats.remove_list(runtime, user)
    return removed


async def _erase_owned(runtime: Runtime, owner: Label) -> None:
    for entry_id in [each async for each in labels.find(runtime, owner)]:
        if not entry_id.startswith(EVENT):
            await runtime.store.delete(entry_id)
            continue
        stream = Stream(runtime, entry_id)
        await stream.read()
        while stream.version and not await _disown(stream, owner.value):
            await stream.read()


async def _disown(stream: Stream, owner: str) -> bool:
    """Events that a run of somebody else's has had, or waits for, are that run's too, and stay."""
    runtime, head = stream.runtime, stream.head
    others = tuple(each for each in head.owners if each != owner)
    runs = [each.removeprefix("run ") for each in others if each.startswith("run ")]
    others_too = owner.startswith("run ") or any(each.startswith("user ") or each == MORE_USERS for each in others)
    shared = MORE_RUNS in others and others_too  # those cannot be looked up
    shared = shared or any([(await runtime.store.read(each, ())).version for each in runs])
    if stream.expired or not (shared or await labels.exists(runtime, Label(labels.AWAITS, head.name))):
        last = await stream.event(head.end - 1) if head.first < head.end else None
        if (removed := await stream.remove()) and last and not last.receiver:
            log.warning("an event that no run had received has been erased with the run or user that it belonged to")
        return removed
    return await stream.save(head._replace(owners=others))
