"""Ending a run that has expired or is cancelled: unwind its newest page, release its holds, and delete it.

Its `finally` blocks run once, and again only if the worker or the store fails in between. A run stays for as long as
one of its holds cannot be released.
"""

import asyncio
import logging
from enum import Enum, auto

from effectful import Continuation, InvalidContinuation, StaleContinuation
from effectful.stores import StoreUnavailable

from ..engine import Caller, Engine, Loan
from ..steps.claims import Claims
from ..steps.holds import Holds
from ..steps.step import running
from ..storage import schedule
from ..storage.records import STATE, TURN, WAKE
from ..storage.run import Run

_UNWINDING = 60.0  # seconds that one flow's `finally` blocks may take

EXPIRED, CANCELLED = "expired", "was cancelled"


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
    engine: Engine, run: Run, why: str, *, insist: bool = False, drop: bool = False, force: bool = False
) -> Fate:
    """`insist` tries stuck releases too. So does `drop`, which also goes on if the run cannot be loaded, instead of
    raising `Unloadable`. `force` gives up on its holds.
    """
    status = run.status
    keys = ["sweep"] if run.lapsed else [TURN, WAKE, *(status.pending or ())[:1]]
    async with Claims(run) as claims:
        if not await claims.take(keys):
            return Fate.TAKEN
        caller, turn = engine.host.absent(status), claims.leases.get(TURN)
        if not status.ending:
            await run.update(
                lambda each: each._replace(
                    ending=why, epoch=each.epoch + 1, wait=None, deadline=None, verdict=None, failure=None
                ),
                turn,
            )
        if status.wait and status.wait[0] and why == EXPIRED:
            note(run, logging.WARNING, f"and never received the event {status.wait[0]!r}")
        try:
            fate = await _unwind(engine, run, caller)
        except Unloadable as error:
            if not drop:
                raise
            note(run, logging.ERROR, f"and was removed without unwinding: {error.__cause__}")
            fate = Fate.DROPPED
        if key := run.status.paying:  # the last trace of a payment that may have been made
            level = logging.ERROR if run.status.pending else logging.WARNING  # many a buyer just walks away
            note(run, level, f"after its commit, with the idempotency key {key} and no outcome")
        if run.status.holds:
            await run.update(
                lambda each: each._replace(newest="", inside=(), pending=None, paying="", failure=None), turn
            )
            await Holds(engine, run, caller, claims).tidy(insist=insist or drop or run.lapsed)
        if run.status.holds:
            if not force:
                return Fate.HELD
            note(run, logging.ERROR, "and was removed with a hold that could not be released")
        await run.delete()
        for lease in claims.leases.values():
            lease.held = False
    return fate


async def _unwind(engine: Engine, run: Run, caller: Caller) -> Fate:
    key = STATE + run.status.newest
    if run.status.finished or (state := await run.read(key)) is None:
        return Fate.FINISHED

    async def unwind(loan: Loan) -> None:
        try:
            with loan._replace(values={**_unavailable(loan), **(loan.values or {})}).in_force():
                k: Continuation = run.unseal(key, state)
        except (InvalidContinuation, StaleContinuation) as error:
            raise Unloadable from error
        async with asyncio.timeout(_UNWINDING):
            with running.bind(None):
                await k.aclose()

    try:
        await engine.within(run, caller, unwind)
    except (StoreUnavailable, Unloadable):
        raise
    except (Exception, asyncio.CancelledError) as error:  # a `finally` may await something that was cancelled
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        note(run, logging.ERROR, "and failed while unwinding", error)
        return Fate.FAILED
    note(run, logging.INFO, "and was unwound")
    return Fate.UNWOUND


class Unavailable:
    """Most flows have no `finally` that uses the request's values, and those are unwound without them."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *_: object) -> bool:
        raise LookupError(f"`{self._name}` is a dependency that needs a request, and there is none here")

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return self._refuse()

    __bool__ = __eq__ = __hash__ = __iter__ = __getitem__ = __call__ = _refuse

    def __str__(self) -> str:
        return str(self._refuse())


def _unavailable(loan: Loan) -> dict[str, object]:
    return {name: Unavailable(name) for name in loan.attended_only}


async def note_unloadable(run: Run, error: BaseException) -> None:
    """For a run that the store keeps: it is tried again like a step, and in the end is stuck."""
    vault = run.vault
    failure = schedule.failed(run.status.failure, error, vault.limits, vault.now())
    await run.update(lambda status: status._replace(failure=failure))
    note(run, logging.ERROR, f"and is kept, because it cannot be unwound here: {error}")


def note(run: Run, level: int, event: str, error: BaseException | None = None) -> None:
    run.log(level, f"{run.status.ending or EXPIRED} at {run.status.place or '?'}, {event}", error)
