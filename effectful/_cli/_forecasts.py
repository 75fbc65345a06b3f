"""What the code at hand would make of one stored run. It follows the engine's rules in `deploys`, and runs no flow."""

import functools
import inspect
import pickletools
import re
from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

from effectful import Continuation
from effectful._serialization.codec import skipped_steps
from effectful._serialization.edits.skipping import Skipped
from effectful._serialization.envelope import unseal
from effectful.stores import StoreUnavailable
from effectful.web._runs import deploys
from effectful.web._runs.answers.trails import trail_to
from effectful.web._runs.background.inspection import UNREADABLE, Obstacle, Stored, has_route, tried
from effectful.web._runs.errors import Expired
from effectful.web._runs.steps.sealing import DRAWING
from effectful.web._runs.storage import events
from effectful.web._runs.storage.records import EVENT, START, STATE

from ._discovery import offer_for


class Outlook(Enum):
    OVER = auto()
    RESUMES = auto()
    CARRIES_ON = auto()
    STRANDED = auto()


class Forecast(NamedTuple):
    outlook: Outlook
    reason: str = ""
    skipped: Sequence[Skipped] = ()


async def forecast(stored: Stored, *, back: bool = False) -> Forecast:
    try:
        return await _forecast(stored, back)
    except StoreUnavailable:
        raise
    except Exception as error:  # at one of the library's own records
        if isinstance(error, Expired) and await stored.run.find() is None:
            return Forecast(Outlook.OVER)
        return Forecast(Outlook.STRANDED, UNREADABLE.reason)


async def _forecast(stored: Stored, back: bool) -> Forecast:
    run, newest = stored.run, await stored.newest()
    for hold in run.status.holds if stored.status else ():
        if isinstance(release := stored.release(hold), Obstacle):
            return Forecast(Outlook.STRANDED, f"a hold could not be released: {release.reason}")
        if not stored.served.serves(run.status):
            return Forecast(Outlook.STRANDED, "its route is gone")
    if newest is None:
        return Forecast(Outlook.RESUMES if run.status.holds else Outlook.OVER)
    if isinstance(newest, Obstacle):
        return await _carrying_on(stored, newest)
    if isinstance(event := await _event(stored), Obstacle):
        return Forecast(Outlook.STRANDED, f"the value of its event cannot be loaded: {event.reason}")
    skipped = await _skipped(stored, STATE + run.status.newest)
    if back:
        for key, state in [each async for each in stored.behind()][1:]:
            if isinstance(earlier := stored.load(key, state), Obstacle):
                found = await _carrying_on(stored, earlier._replace(reason=f"on going back, {earlier.reason}"))
                return found._replace(skipped=skipped)
    return Forecast(Outlook.RESUMES, skipped=skipped)


async def _event(stored: Stored) -> object:
    """The one that has been sent and not yet taken, if any."""
    status, vault = stored.run.status, stored.run.vault
    if not (name := status.wait and status.wait[0]):
        return None
    if status.verdict:
        data = status.verdict[1] if status.verdict[0] == EVENT else None
    else:
        data = (sent := await events.find(vault, name)) and sent.data
    return tried(lambda: events.value_of(vault, name, data)) if data else None


async def _carrying_on(stored: Stored, obstacle: Obstacle) -> Forecast:
    def stranded(because: str) -> Forecast:
        return Forecast(Outlook.STRANDED, f"{obstacle.reason}, and {because}")

    run, status = stored.run, stored.run.status
    if not obstacle.stale or stored.expired or status.ending:
        return Forecast(Outlook.STRANDED, obstacle.reason)
    if not deploys.may_carry_on(run):
        return stranded("it is past a commit, a wait or a deadline")
    if not has_route(status):
        return stranded("it has no route at which to carry on")
    arguments = stored.load(START, data) if (data := await run.read(START)) else {}
    if arguments is None or isinstance(arguments, Obstacle):
        return stranded("the arguments that it was started with are lost")
    reason = obstacle.reason
    if status.deadline or status.holds:
        reason += (
            f"; it gets stuck unless its visitor is back before {'its deadline' if status.deadline else 'it expires'}"
        )
    for given in reversed(await trail_to(run, await run.read_page(status.newest))):
        earlier = stored.load(STATE + given.page, await run.read(STATE + given.page) or b"")
        if isinstance(earlier, Continuation):
            return Forecast(Outlook.CARRIES_ON, reason, await _skipped(stored, STATE + given.page))
        if not earlier.stale:
            return stranded(f"at an earlier page {earlier.reason}")
    if data and (offer := offer_for(stored.served.engine, status)):
        try:
            inspect.signature(offer.flow).bind(**arguments, **dict.fromkeys(offer.lent))
        except TypeError as error:
            return stranded(f"the arguments that it was started with no longer fit: {error}")
    return Forecast(Outlook.CARRIES_ON, reason)


async def _skipped(stored: Stored, key: str) -> list[Skipped]:
    run = stored.run
    if (state := await run.read(key)) is None:
        return []
    with stored.served.loan(run.status).in_force():
        return skipped_steps(state, secret=run.vault.secrets, context=f"{run.id} {key}")


async def needed(stored: Stored, functions: Collection[str]) -> set[str]:
    """Those of the functions, each as `module:qualname`, that the run waits in or keeps as a value.

    The records are searched and not loaded, so that it does not matter whether they still load. In doubt it says yes.
    """
    run, status = stored.run, stored.status
    if status is None:
        return set(functions)
    records = [(DRAWING, hold[0]) for hold in status.holds.values()]
    words: set[str] = set()
    try:
        if not status.finished:
            records += [each async for each in stored.behind()]
        for key, data in records:
            for _, argument, _ in pickletools.genops(unseal(data, run.vault.secrets, f"{run.id} {key}")):
                text = argument[:500].decode(errors="replace") if isinstance(argument, bytes) else argument
                if isinstance(text, str):
                    words.add(text)
    except StoreUnavailable:
        raise
    except Exception:
        return set(functions)
    return set(filter(functools.partial(_is_among, words), functions))


def _is_among(words: set[str], function: str) -> bool:
    """A frame or a closure has an address that starts with it. Pickle stores a global's two names apart."""
    address = re.compile(rf"{re.escape(function)}\b")
    return words.issuperset(function.split(":")) or any(map(address.match, words))
