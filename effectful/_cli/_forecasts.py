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
from effectful.web._runs import UNREADABLE, Expired, Obstacle, Sealed, Summary

from ._discovery import StoredRun, has_route


class Outlook(Enum):
    OVER = auto()
    RESUMES = auto()
    CARRIES_ON = auto()
    STRANDED = auto()


class Forecast(NamedTuple):
    outlook: Outlook
    reason: str = ""
    skipped: Sequence[Skipped] = ()


async def forecast(stored: StoredRun, *, back: bool = False) -> Forecast:
    try:
        return await _forecast(stored, back)
    except StoreUnavailable:
        raise
    except Exception as error:  # at one of the library's own records
        if isinstance(error, Expired) and not await stored.exists():
            return Forecast(Outlook.OVER)
        return Forecast(Outlook.STRANDED, UNREADABLE.reason)


async def _forecast(stored: StoredRun, back: bool) -> Forecast:
    if (run := stored.summary) is None:
        return Forecast(Outlook.STRANDED, UNREADABLE.reason)
    for sealed in stored.releases():
        if isinstance(release := stored.load(sealed), Obstacle):
            return Forecast(Outlook.STRANDED, f"a hold could not be released: {release.reason}")
        if not stored.served.serves(run):
            return Forecast(Outlook.STRANDED, "its route is gone")
    if (newest := await stored.newest()) is None:
        return Forecast(Outlook.RESUMES if run.holds or run.cause else Outlook.OVER)
    k = newest if isinstance(newest, Obstacle) else stored.load(newest)
    if isinstance(newest, Obstacle) or not isinstance(k, Continuation):
        return await _carrying_on(stored, run, k if isinstance(k, Obstacle) else UNREADABLE)
    if (arrival := await stored.arrival()) and isinstance(event := stored.value(arrival), Obstacle):
        return Forecast(Outlook.STRANDED, f"the value of its event cannot be loaded: {event.reason}")
    skipped = _skipped(stored, newest)
    for sealed in [each async for each in stored.behind()][1:] if back else ():
        if isinstance(earlier := stored.load(sealed), Obstacle):
            found = await _carrying_on(stored, run, earlier._replace(reason=f"on going back, {earlier.reason}"))
            return found._replace(skipped=skipped)
    return Forecast(Outlook.RESUMES, skipped=skipped)


async def _carrying_on(stored: StoredRun, run: Summary, obstacle: Obstacle) -> Forecast:
    def stranded(because: str) -> Forecast:
        return Forecast(Outlook.STRANDED, f"{obstacle.reason}, and {because}")

    if not obstacle.stale or stored.expired or run.ending:
        return Forecast(Outlook.STRANDED, obstacle.reason)
    if run.epoch:
        return stranded("it is past a commit, a wait or a deadline")
    if not has_route(run):
        return stranded("it has no route at which to carry on")
    arguments = stored.load(start) if (start := await stored.arguments()) else {}
    if arguments is None or isinstance(arguments, Obstacle):
        return stranded("the arguments that it was started with are lost")
    reason = obstacle.reason
    if run.deadline or run.holds:
        reason += (
            f"; it gets stuck unless its visitor is back before {'its deadline' if run.deadline else 'it expires'}"
        )
    for sealed in [each async for each in stored.answered()]:
        if isinstance(earlier := stored.load(sealed), Continuation):
            return Forecast(Outlook.CARRIES_ON, reason, _skipped(stored, sealed))
        if not earlier.stale:
            return stranded(f"at an earlier page {earlier.reason}")
    if start and (offer := stored.served.offer(run)):
        try:
            inspect.signature(offer.flow).bind(**arguments, **dict.fromkeys(offer.lent))
        except TypeError as error:
            return stranded(f"the arguments that it was started with no longer fit: {error}")
    return Forecast(Outlook.CARRIES_ON, reason)


def _skipped(stored: StoredRun, sealed: Sealed) -> list[Skipped]:
    with stored.placeholders().in_force():
        return skipped_steps(sealed.data, secret=stored.served.engine.secrets, context=sealed.context)


async def needed(stored: StoredRun, functions: Collection[str]) -> set[str]:
    """Those of the functions, each as `module:qualname`, that the run waits in or keeps as a value.

    The records are searched and not loaded, so that it does not matter whether they still load. In doubt it says yes.
    """
    if (run := stored.summary) is None:
        return set(functions)
    records = stored.releases()
    words: set[str] = set()
    try:
        if not run.finished:
            records += [each async for each in stored.behind()]
        for sealed in records:
            plain = unseal(sealed.data, stored.served.engine.secrets, sealed.context)
            for _, argument, _ in pickletools.genops(plain):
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
