"""Retry, Cancel and Erase. They have the command's safeguards, and nothing like its `--force`."""

import functools
import logging
from collections.abc import Collection
from enum import Enum
from typing import NamedTuple

from .._http.served import Served, against_unwinding, foreign
from .._http.settings import Settings
from .._runs import Busy, Fate, Obstacle, Summary, find, release_name

ACTIONS = ("retry", "cancel", "erase")

audit = logging.getLogger("effectful.console")


class Outcome(Enum):
    RETRIED = "It was tried again, and is no longer in trouble."
    FAILED_AGAIN = "It was tried again, and is still in trouble."
    NOTHING = "There was nothing to do."
    CANCELLED = "The run has been cancelled and removed."
    CANCELLED_BADLY = "The run failed while it was being unwound, and has been removed. The log has the error."
    HELD = "The run has ended, and is kept until its holds can be released."
    ERASED = "The run has been erased."
    BUSY = "A worker is busy with the run. Try again when its step has ended."
    FOREIGN = "This app cannot do any work for the run, because its route is gone."
    REFUSED = "Nothing has been done."

    @property
    def is_good(self) -> bool:
        return self in (Outcome.RETRIED, Outcome.CANCELLED, Outcome.ERASED)


class Stakes(NamedTuple):
    """What staff must know before a run is cancelled or erased."""

    children: int
    paying: list[tuple[str, str]]
    """The id and the idempotency key of each run that may have been paid for."""
    unloadable: list[str]
    """The ids of those that cannot be unwound here. Why not may quote a stored value, so the command says that."""


class _MayHavePaid(Exception):
    pass


async def stakes(settings: Settings, run: Summary, action: str) -> Stakes:
    """A child that may be paying outlives a parent that is cancelled, but not one that is erased."""
    runs = await settings.engine.family(run.id) if action == "erase" else [run]
    unloadable = []
    for each in runs:
        stored = None if each.finished else await find([Served(settings, None)], each.id)
        if stored and await against_unwinding(stored):
            unloadable.append(each.id)
    return Stakes(max(len(runs) - 1, 0), [(each.id, each.paying) for each in runs if each.paying], unloadable)


async def holds(settings: Settings, run: Summary) -> list[str | None]:
    """The name of the function that releases each. None if that cannot be loaded."""
    stored = await find([Served(settings, None)], run.id)
    loaded = [stored.load(sealed) for sealed in stored.releases()] if stored and stored.summary else []
    return [None if isinstance(each, Obstacle) else release_name(each[0]) for each in loaded]


async def act(settings: Settings, run: Summary, action: str, keys: Collection[str], who: str) -> Outcome:
    """`keys` are the idempotency keys that staff say they have looked up."""
    said = "It did not come to an end."
    try:
        outcome = await (_retry(settings, run) if action == "retry" else _remove(settings, run, action, keys))
        said = outcome.value
        return outcome
    finally:
        paid = f" with the idempotency key {run.paying}" if run.paying in keys and run.paying else ""
        details = {"flow": run.route, "run": run.id, "step": run.place, "action": action, "staff": who}
        audit.warning("%r asked to %s flow %s run %s%s. %s", who, action, run.route, run.id, paid, said, extra=details)


async def _retry(settings: Settings, run: Summary) -> Outcome:
    stored = await find([Served(settings, None)], run.id)
    if stored is None or stored.expired or not (run.failures or run.cause or run.overdue_since):
        return Outcome.NOTHING
    if foreign(stored):
        return Outcome.FOREIGN
    try:
        fate = await settings.engine.retry(run.id)
    except Busy:
        return Outcome.BUSY
    if (after := await settings.engine.summary(run.id)) is None:
        return Outcome.CANCELLED_BADLY if fate is Fate.FAILED else Outcome.RETRIED
    return Outcome.FAILED_AGAIN if after.failures or after.cause else Outcome.RETRIED


async def _remove(settings: Settings, run: Summary, action: str, keys: Collection[str]) -> Outcome:
    engine, veto = settings.engine, functools.partial(_veto, keys)
    if (await stakes(settings, run, action)).unloadable:
        return Outcome.REFUSED
    try:
        if action == "erase":
            return Outcome.ERASED if await engine.erase(run.id, veto) else Outcome.NOTHING
        fate = await engine.cancel(run.id, veto)
    except _MayHavePaid:
        return Outcome.REFUSED
    except Busy:
        held = any(each.failed_releases for each in await engine.family(run.id))
        return Outcome.HELD if held else Outcome.BUSY
    outcomes = {None: Outcome.NOTHING, Fate.HELD: Outcome.HELD, Fate.FAILED: Outcome.CANCELLED_BADLY}
    return outcomes.get(fate, Outcome.CANCELLED)


def _veto(keys: Collection[str], run: Summary) -> None:
    if run.paying and run.paying not in keys:
        raise _MayHavePaid
