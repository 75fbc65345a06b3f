"""Starting a run, with or without a key."""

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from effectful import Dynamic, InvalidContinuation, NotSerializable

from . import machine
from .background.ending import end
from .callers import Caller
from .errors import NotYours, Superseded
from .legacy import formats, upgrading
from .limits import Limits
from .runtime import Runtime
from .state import CANCELLED, TURN, Ending, Finished, Starting, State
from .steps.plans import Destination, Plan
from .steps.sealing import INHERITED
from .steps.step import follow_on, take_step
from .storage import labels
from .storage.claims import Patience
from .storage.records import START
from .storage.run import StoredRun
from .storage.status import Status

_LONGEST_KEY = 1000


class Start(NamedTuple):
    route: str
    """For operators."""
    arguments: Mapping[str, object] | None
    """None if the caller can work them out. Others are kept, in case the run has to carry on from the start."""
    inherited: Sequence[tuple[str, object]] = ()
    key: str | None = None
    lasting: bool = False
    """A finished run keeps the key too, for as long as it is stored."""
    limits: Limits | None = None


class Started(NamedTuple):
    destination: Destination
    new: bool = True


def checked_key(key: object) -> str | None:
    text = None if key is None else str(key)
    if text is not None and (" at 0x" in text or len(text) > _LONGEST_KEY):
        raise TypeError(f"a run's key is a text of up to {_LONGEST_KEY:,} characters, not {text[:100]!r}")
    return text


def current_bindings(inherit: Sequence[Dynamic[Any]]) -> list[tuple[str, object]]:
    """Those of the caller's that a new run inherits."""
    return [(each.name, value) for each in inherit for value in itertools.islice(each.values(), 1)]


def prepare(run: StoredRun, caller: Caller, start: Start) -> None:
    now = run.runtime.now()
    status = Status(
        State(), start.route, caller.flow, now, start.key, browser=caller.browser, home=caller.home, updated=now
    )
    status.limits = dataclasses.asdict(start.limits) if start.limits else None
    status.own(caller.browser, caller.user)
    if start.inherited:
        status.inherited = run.seal(INHERITED, list(start.inherited))
    run.assume(status)
    status.state = State(expires=now + min(run.limits.idle, run.limits.unanswered), answered=not caller.present)
    if start.arguments is not None:
        try:
            run.first_records[START] = run.seal(START, start.arguments)
        except NotSerializable:
            run.first_records[START] = run.seal(START, None)


async def start(run: StoredRun, caller: Caller, start: Start) -> Started:
    """With a key, `run` may become the one that has it already."""
    if start.key is not None:
        return await _start_once(run, caller, start)
    prepare(run, caller, start)
    try:
        destination = await take_step(run, caller, Plan(None, arguments=start.arguments))
    except Superseded:  # it has committed or waits, and a worker has taken that over
        await run.load()
        return Started(Destination(run.state.newest))
    assert destination
    return Started(await follow_on(run, caller, destination) if destination.page_id else destination)


async def _start_once(run: StoredRun, caller: Caller, start: Start) -> Started:
    """Each starter stores its run, with the key as a label, and then looks for rivals. Of two at once, at least one
    sees the other. Whoever sees one withdraws, and tries again after a pause.
    """
    runtime = run.runtime
    patience = Patience(runtime.limits.wait)
    assert start.key is not None
    while True:
        if start.lasting and await upgrading.has_old_runs(runtime):
            await formats.reserve_key(runtime, start.route, start.key)
        rivals = await _rivals(runtime, caller, start)
        if started := [each for each in rivals if not isinstance(each.state.phase, Starting)]:
            _check_owner(started[0], caller)
            run.become(started[0].id)
            await run.find()
            return Started(Destination(run.state.newest), new=False)
        with contextlib.suppress(Superseded):
            for rival in rivals:  # this gets through only if its starter has died or failed
                await end(rival, CANCELLED, drop=True)
            if not rivals and (destination := await _try_to_start(run, caller, start)):
                return Started(await follow_on(run, caller, destination))
        await patience.wait()


async def _try_to_start(run: StoredRun, caller: Caller, start: Start) -> Destination | None:
    run.become(run.runtime.new_run_id())
    prepare(run, caller, start)
    async with run.claims() as claims:
        if not (await run.save(run.status.copy(), durable=start.lasting) and await run.claim(claims, [TURN])):
            return None
        if any(each.id != run.id for each in await _rivals(run.runtime, caller, start)):
            await run.delete()
            return None
        return await take_step(run, caller, Plan(None, arguments=start.arguments), claims)


async def _rivals(runtime: Runtime, caller: Caller, start: Start) -> list[StoredRun]:
    """The flow's runs that have the key. A finished one that gives it up is closed, so Back cannot reopen it."""
    assert start.key is not None
    labelled = [each async for each in labels.find(runtime, labels.Label(labels.KEY, start.key))]
    found = []
    for run_id in [*labelled, *formats.keyed_ids(runtime, start.route, start.key)]:
        run = StoredRun(runtime, run_id)
        with contextlib.suppress(InvalidContinuation):  # its secret has been dropped
            while await run.find() is not None and runtime.host.same_flow(run.status.home, caller.home):
                if run.is_over or isinstance(run.state.phase, Ending):
                    break
                if start.lasting or not isinstance(run.state.phase, Finished):
                    found.append(run)
                    break
                status = run.status.copy()
                status.state = machine.close(run.state)
                if status.state == run.state or await run.save(status, durable=True):
                    break
    return found


def _check_owner(run: StoredRun, caller: Caller) -> None:
    users = run.status.users
    if not caller.present:
        allowed = caller.user in users.values() if caller.user is not None else "" not in users
    else:
        allowed = caller.user in users.values() if users else caller.browser == run.status.browser
    if not allowed:
        raise NotYours("Somebody else has begun this already.")
