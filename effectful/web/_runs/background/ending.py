"""Ending a run that has expired or is cancelled: unwind its newest page, release its holds, and delete it.

Its `finally` blocks run once, and again only if the worker or the store fails in between. A run stays for as long as
one of its holds cannot be released.
"""

import asyncio
import contextlib
import logging
from enum import Enum, auto

from effectful import Continuation, InvalidContinuation, StaleContinuation
from effectful.stores import StoreUnavailable

from .. import machine, outbox
from ..callers import Caller, Dependencies, Unavailable
from ..errors import in_words
from ..state import EXPIRED, Ending, Waiting
from ..steps.holds import Holds
from ..steps.scopes import absent, within
from ..steps.step import running
from ..storage.claims import Claims
from ..storage.records import STATE, Kind
from ..storage.run import StoredRun
from ..support import tallies

_UNWINDING = 60.0  # seconds that one flow's `finally` blocks may take


class Fate(Enum):
    """What became of a run that was attended to."""

    FINISHED = auto()  # removed, with nothing to unwind
    UNWOUND = auto()
    FAILED = auto()  # removed, though its unwinding raised or took too long
    DROPPED = auto()  # removed without unwinding, because it cannot be loaded
    KEPT = auto()  # it cannot be loaded, and is left for a worker that can
    HELD = auto()  # it has ended, but one of its holds could not be released
    TAKEN = auto()  # somebody else is at it
    ALIVE = auto()

    @property
    def removed(self) -> bool:
        return self in (Fate.FINISHED, Fate.UNWOUND, Fate.FAILED, Fate.DROPPED)


class Unloadable(Exception):
    """Its `__cause__` says why."""


async def end(
    run: StoredRun,
    why: str,
    claims: Claims | None = None,
    *,
    insist: bool = False,
    drop: bool = False,
    force: bool = False,
    keep: bool = False,
) -> Fate:
    """`insist` tries stuck releases too. So does `drop`, which also goes on if the run cannot be loaded, instead of
    raising `Unloadable`. `force` gives up on its holds. With `keep`, the caller deletes it.
    """
    async with contextlib.nullcontext(claims) if claims else run.claims() as held:
        if not await run.claim(held, ["sweep"] if run.lapsed else machine.claims(run.state)):
            return Fate.TAKEN
        caller, phase, fate = absent(run), run.state.phase, Fate.FINISHED
        if not isinstance(phase, Ending):
            outbox.note_end(status := run.status.copy(), why, run.runtime.now())
            if run.lapsed:
                run.status = status
            elif not await run.save(status, {}, held, durable=True):  # whoever asked for this must look again
                return Fate.TAKEN
        if isinstance(phase, Waiting) and phase.names and why == EXPIRED:
            note(run, logging.WARNING, f"and never received the event {' or '.join(map(repr, phase.names[:5]))}")
        if run.state.outbox:
            await outbox.deliver(run)
        if isinstance(phase := run.state.phase, Ending) and not phase.unwound:
            fate = await _unwind(run, caller, drop)
            if run.state.holds or run.state.outbox or keep:
                await run.apply(machine.unwound, held)
        await Holds(run, caller, held).let_go([*reversed([*run.state.holds])], insist=insist or drop or run.lapsed)
        if run.state.holds and force:
            note(run, logging.ERROR, "and was removed with a hold that could not be released")
        elif run.state.holds:
            return Fate.HELD
        if run.state.outbox:  # one of its children is in the middle of a step
            return Fate.TAKEN
        if not keep:
            await run.delete()
            held.held.clear()
    if not keep and isinstance(phase := run.state.phase, Ending) and phase.why == EXPIRED:
        await tallies.count(run)
    return fate


async def _unwind(run: StoredRun, caller: Caller, drop: bool) -> Fate:
    newest = await run.resumable(run.state.newest)
    fate = Fate.UNWOUND

    async def unwind(dependencies: Dependencies) -> None:
        assert newest and newest.continuation
        absent_ones = {name: Unavailable(name) for name in dependencies.attended_only}
        try:
            with dependencies._replace(values={**absent_ones, **(dependencies.values or {})}).in_force():
                k: Continuation = run.unseal(STATE + newest.id, newest.continuation)
        except (InvalidContinuation, StaleContinuation) as error:
            raise Unloadable from error
        async with asyncio.timeout(_UNWINDING):
            with running.bind(None):
                await k.aclose()

    try:
        if newest is None or newest.continuation is None:
            return Fate.FINISHED
        await within(run, caller, unwind)
        note(run, logging.INFO, "and was unwound")
    except Unloadable as error:
        if not drop:
            raise
        note(run, logging.ERROR, f"and was removed without unwinding: {error.__cause__}")
        fate = Fate.DROPPED
    except StoreUnavailable:
        raise
    except (Exception, asyncio.CancelledError) as error:  # a `finally` may await something that was cancelled
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        note(run, logging.ERROR, "and failed while unwinding", error)
        fate = Fate.FAILED
    if key := run.state.paying:  # the last trace of a payment that may have been made
        walked_away = newest and newest.page.kind != Kind.CHECKPOINT  # as many a buyer does
        level = logging.WARNING if walked_away else logging.ERROR
        note(run, level, f"after its commit, with the idempotency key {key} and no outcome")
    return fate


async def note_unloadable(run: StoredRun, error: BaseException, claims: Claims) -> None:
    """For a run that the store keeps: it is tried again like a step, and in the end is stuck."""
    text, now = in_words(error)[:500], run.runtime.now()
    await run.apply(lambda state: machine.fail_unwinding(state, text, run.limits, now), claims)
    note(run, logging.ERROR, f"and is kept, because it cannot be unwound here: {error}")


def note(run: StoredRun, level: int, event: str, error: BaseException | None = None) -> None:
    why = phase.why if isinstance(phase := run.state.phase, Ending) else EXPIRED
    run.log(level, f"{why} at {run.status.place or '?'}, {event}", error)
