"""What the code at hand would make of one stored run. It follows the engine's rules in `deploys`, and runs no flow."""

import functools
import inspect
import pickletools
import re
from collections.abc import Collection, Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from effectful import Continuation
from effectful._serialization.codec import skipped_steps
from effectful._serialization.edits.skipping import Skipped
from effectful._serialization.envelope import unseal
from effectful.stores import StoreUnavailable
from effectful.web._http.served import has_route
from effectful.web._runs import UNREADABLE, Expired, Obstacle, Sealed, Summary

from ._discovery import StoredRun
from ._event_names import Renamed, renamed


class Outlook(Enum):
    OVER = auto()
    RESUMES = auto()
    CARRIES_ON = auto()
    STRANDED = auto()


class Forecast(NamedTuple):
    outlook: Outlook
    reason: str = ""
    skipped: Sequence[Skipped] = ()
    renamed: Sequence[Renamed] = ()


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
    if reason := _against_releases(stored, run) or await _against_outbox(stored):
        return Forecast(Outlook.STRANDED, reason)
    if run.cause == "start" and not run.ending:
        reason = await _against_starting(stored)
        return Forecast(Outlook.STRANDED, f"it cannot start: {reason}") if reason else Forecast(Outlook.RESUMES)
    if (newest := await stored.newest()) is None:
        return Forecast(Outlook.RESUMES if run.holds or run.cause else Outlook.OVER)
    if reason := _against_address(stored, run):
        return Forecast(Outlook.STRANDED, reason)
    k = newest if isinstance(newest, Obstacle) else stored.load(newest)
    if isinstance(newest, Obstacle) or not isinstance(k, Continuation):
        return await _carrying_on(stored, run, k if isinstance(k, Obstacle) else UNREADABLE)
    if (when := _goes_on_unattended(stored, run)) and (reason := _against_dependencies(stored, newest)):
        return Forecast(Outlook.STRANDED, f"the code after {when} {reason}")
    arrival = await stored.arrival()
    if arrival and arrival.stream and isinstance(event := stored.value(arrival), Obstacle):
        return Forecast(Outlook.STRANDED, f"the value of its event cannot be loaded: {event.reason}")
    if reason := await _against_results(stored, run, newest):
        return Forecast(Outlook.STRANDED, reason)
    skipped, names = _skipped(stored, newest), () if arrival else renamed(k, run)
    for sealed in [each async for each in stored.behind()][1:] if back else ():
        if isinstance(earlier := stored.load(sealed), Obstacle):
            found = await _carrying_on(stored, run, earlier._replace(reason=f"on going back, {earlier.reason}"))
            return found._replace(skipped=skipped, renamed=names)
    return Forecast(Outlook.RESUMES, skipped=skipped, renamed=names)


def _against_releases(stored: StoredRun, run: Summary) -> str | None:
    for sealed in stored.releases():
        if isinstance(release := stored.load(sealed), Obstacle):
            return f"a hold could not be released: {release.reason}"
        if not stored.served.serves(run):
            return "its route is gone"
        if reason := _against_dependencies(stored, sealed):
            return f"the release of a hold {reason}"
    return None


async def _against_outbox(stored: StoredRun) -> str | None:
    for child in stored.unborn():
        if reason := await _against_starting(child):
            return f"a child that it has spawned cannot start: {reason}"
    obstacle = stored.report()
    return obstacle and f"its parent could not load its result: {obstacle.reason}"


async def _against_starting(child: StoredRun) -> str | None:
    assert child.summary
    offer, sealed, start = child.served.offer(child.summary), await child.function(), await child.arguments()
    if not sealed and not (offer and child.served.serves(child.summary)):
        return "its route is gone"
    flow = child.load(sealed) if sealed else offer and offer.flow
    arguments = child.load(start) if start else UNREADABLE
    if obstacle := next((each for each in (flow, arguments) if isinstance(each, Obstacle)), None):
        return obstacle.reason
    return _against_address(child, child.summary) or _against_arguments(flow, arguments, offer.lent if offer else ())


def _against_arguments(flow: Any, arguments: Any, dependencies: Sequence[str]) -> str | None:
    try:
        inspect.signature(flow).bind(**arguments, **dict.fromkeys(dependencies))
    except TypeError as error:
        return f"the arguments that it was started with no longer fit: {error}"
    return None


def _against_address(stored: StoredRun, run: Summary) -> str | None:
    if run.ending or not (places := stored.served.moved_to(run)):
        return None
    return f"its route has moved to {' and '.join(dict.fromkeys(places))}, so the addresses of its pages lead nowhere"


def _goes_on_unattended(stored: StoredRun, run: Summary) -> str | None:
    """After what a worker may have to resume its newest page."""
    if run.ending or not stored.served.engine.background:
        return None
    if run.committing:
        return "its commit"
    if run.deadline or run.cause == "deadline":
        return "its deadline"
    return "its wait" if run.cause or run.events or run.children or run.until is not None else None


def _against_dependencies(stored: StoredRun, sealed: Sealed) -> str | None:
    """For a record that is loaded without a request."""
    offer = stored.summary and stored.served.offer(stored.summary)
    if not offer or not (used := stored.dependencies_in(sealed)) or not (needed := used & offer.needs_request()):
        return None
    return f"uses `{min(needed)}`, which is a dependency that needs a request, and a worker has none"


async def _against_results(stored: StoredRun, run: Summary, newest: Sealed) -> str | None:
    """The flow can only wait for a child whose handle it has kept."""
    if not run.epoch:  # a spawn would have retired its earlier pages
        return None
    results = await stored.results({*run.children, *_words_in(stored, newest)})
    arrival = await stored.arrival() if run.cause else None
    values = [*map(stored.load, results), arrival and stored.value(arrival)]
    obstacle = next((each for each in values if isinstance(each, Obstacle)), None)
    return obstacle and f"the result of a child cannot be loaded: {obstacle.reason}"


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
    offer = stored.served.offer(run)
    if start and offer and (misfit := _against_arguments(offer.flow, arguments, offer.lent)):
        return stranded(misfit)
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
        if run.cause == "start":
            records += filter(None, [await stored.function(), await stored.arguments()])
        for sealed in records:
            words.update(_words_in(stored, sealed))
    except StoreUnavailable:
        raise
    except Exception:
        return set(functions)
    return set(filter(functools.partial(_is_among, words), functions))


def _words_in(stored: StoredRun, sealed: Sealed) -> Iterator[str]:
    for _, argument, _ in pickletools.genops(unseal(sealed.data, stored.served.engine.secrets, sealed.context)):
        text = argument[:500].decode(errors="replace") if isinstance(argument, bytes) else argument
        if isinstance(text, str):
            yield text


def _is_among(words: set[str], function: str) -> bool:
    """A frame or a closure has an address that starts with it. Pickle stores a global's two names apart."""
    address = re.compile(rf"{re.escape(function)}\b")
    return words.issuperset(function.split(":")) or any(map(address.match, words))
