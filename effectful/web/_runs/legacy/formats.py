"""Reading the statuses, pages, events and users' lists of earlier formats, and keeping earlier workers off ours.

Format 1 has the status under another key. Format 2 has it as a tuple, with the phase spread over its fields, and keeps
alarms and each user's list of runs as entries of their own.
"""

import ast
import contextlib
import operator
import re
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, NamedTuple

from effectful import InvalidContinuation
from effectful.stores import StoreUnavailable

from ..errors import TooNew
from ..runtime import FOREVER, Runtime
from ..state import (
    Arrival,
    AtPage,
    Cause,
    Deadline,
    Ending,
    Failure,
    Finished,
    Phase,
    Starting,
    State,
    Stepping,
    Stuck,
    Waiting,
)
from ..storage.ids import random_text
from ..storage.records import Page
from ..storage.status import Status, unpack_hold

ALARM = "~a"
LIST = "~u"
ENTRY = "v"  # the one record of an event or a list
ANY_STREAM = "?"

_FIRST_STATUS = "run"
_RESERVED = "reserved"
_WAKE = "wake"  # the claim under which a worker of format 2 resumes a wait
_NEW_RUN = re.compile(r"r[0-9a-f]{11}.{10}")


class _Status(NamedTuple):
    """Format 1 has the fields up to `undelivered`."""

    format: int
    route: str
    epoch: int = 0
    newest: str = ""
    browser: str = ""
    place: str = ""
    updated: float = 0.0
    pending: tuple[str, str] | None = None
    answered: bool = False
    finished: bool = False
    pages: int = 0
    size: int = 0
    users: Mapping[str, str] = {}
    files: Mapping[str, Any] = {}
    undelivered: Mapping[str, Any] = {}
    home: tuple[Any, ...] = ()
    expires: float = 0.0
    paying: str = ""
    wait: tuple[str | None, float | None] | None = None
    deadline: float | None = None
    verdict: tuple[str, Any] | None = None
    handover: bool = False
    failure: tuple[int, float | None, str] | None = None
    holds: Mapping[str, Any] = {}
    inside: tuple[str, ...] = ()
    ending: str = ""
    alarm: tuple[str, float] | None = None
    listed: tuple[str, ...] = ()
    branched: bool = False
    late: str = ""


async def first_status(runtime: Runtime, run_id: str) -> tuple[Any, ...] | None:
    data, reserved = (await runtime.store.read(run_id, (_FIRST_STATUS, _RESERVED))).records
    try:
        fields: tuple[Any, ...] | None = runtime.unseal(run_id, _FIRST_STATUS, data) if data and not reserved else None
    except StoreUnavailable:  # the signpost
        raise TooNew("a run has just been written in a later format") from None
    return fields


def status(fields: tuple[Any, ...], runtime: Runtime) -> Status:
    old = _Status(*fields)
    if old.format == 1:
        limits = runtime.limits
        old = old._replace(
            finished=old.finished and not old.place,
            paying=old.pending[1] if old.pending else "",
            expires=old.updated + (limits.idle if old.answered else min(limits.idle, limits.unanswered)),
            branched=True,
        )
    state = State(
        _phase(old),
        old.epoch,
        old.newest,
        old.expires,
        old.answered,
        commits=int(bool(old.paying)),
        paying=old.paying,
        holds={name: unpack_hold(hold) for name, hold in old.holds.items()},
        inside=old.inside,
        turn=_WAKE if old.wait or old.verdict or old.deadline else "",
    )
    same = "route", "browser", "users", "home", "undelivered", "updated", "place", "pages", "size", "files"
    fields_kept = {name: getattr(old, name) for name in (*same, "branched", "late")}
    return Status(
        state,
        flow=old.home[1] if old.home else old.route,
        started=old.updated,
        due=old.alarm and old.alarm[1],
        **fields_kept,
    )


def _phase(old: _Status) -> Phase:
    failure = old.failure and Failure(*old.failure)
    deadlines = (Deadline(old.deadline),) if old.deadline else ()
    name, until = old.wait or (None, None)
    if old.ending:
        return Ending(old.ending, not old.newest, failure)
    if old.pending:
        return _owed(Cause(Cause.COMMIT, old.pending[1]), old.pending[0], old.pending[0], failure)
    if old.verdict:
        kind, detail = old.verdict
        arrival = Arrival(name or "", old.updated, detail, ANY_STREAM) if kind == Cause.EVENT else None
        return _owed(Cause(kind, detail if kind == Cause.BUTTON else "", arrival), _WAKE, None, failure)
    if old.wait:
        names = () if name is None else (name,)
        return Waiting(old.updated, names, until=until, deadlines=deadlines, handover=old.handover)
    return Finished() if old.finished else AtPage(deadlines) if old.newest else Starting()


def _owed(cause: Cause, claim: str, outcome: str | None, failure: Failure | None) -> Stepping | Stuck:
    if failure is None:
        return Stepping(cause, claim, outcome)
    if failure.retry_at is None:
        return Stuck(cause, claim, outcome, failure.attempts, failure.error)
    return Stepping(cause, claim, outcome, failure.attempts, retry_at=failure.retry_at, error=failure.error)


def page(fields: tuple[Any, ...]) -> Page:
    if len(fields) == 5:  # format 1 has no parent, and read all answers without regard to a language
        return Page(*fields)._replace(parent=fields[3], given=fields[4] and {**fields[4], "_language": [""]})
    return Page(*fields)


def may_be_old(run_id: str) -> bool:
    """By its id alone."""
    return not _NEW_RUN.fullmatch(run_id)


def keyed_ids(runtime: Runtime, route: str, key: str) -> list[str]:
    """Format 2 made the id of a run from its key."""
    return sorted(each[:22] for each in runtime.digests("", f"{route} {key}"))


# Earlier workers


class _Call:
    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


_TOO_NEW = StoreUnavailable("a later release has written this run, and only a worker of that release can serve it")
_SIGNPOST = _Call(operator.methodcaller("throw", _TOO_NEW), _Call(ast.walk, None))


def signpost(runtime: Runtime, entry_id: str, key: str = _FIRST_STATUS) -> dict[str, bytes]:
    """A record for where an earlier format has a status or an event. Unpickling it raises `StoreUnavailable`.

    Without it a worker of format 1 would call the run expired, and in time delete it, and one of format 2 would store
    an event without waking those who wait for it. With it they answer 503, and leave the entry alone.
    """
    return {key: runtime.seal(entry_id, key, _SIGNPOST)}


async def reserve_key(runtime: Runtime, route: str, key: str) -> None:
    """A worker of format 2 cannot see our runs' keys. With a signpost where it looks, it starts no second run.

    The write fails if that worker's run is there already, or an earlier reservation.
    """
    run_id = keyed_ids(runtime, route, key)[0]
    records = {**signpost(runtime, run_id), _RESERVED: b"1"}
    await runtime.store.write(run_id, 0, records, keep=runtime.limits.idle, durable=True)


async def is_reservation(runtime: Runtime, run_id: str) -> bool:
    return (await runtime.store.read(run_id, (_RESERVED,))).records[0] is not None


# Events and lists


class OldEvent(NamedTuple):
    name: str
    waiters: int = 0
    wanted_until: float = 0.0
    sent: tuple[float, bytes] | None = None
    delivered: bool = False
    received: bool = False


def event(runtime: Runtime, entry_id: str, data: bytes) -> OldEvent:
    return OldEvent(*runtime.unseal(entry_id, ENTRY, data)[1])


async def waiters(runtime: Runtime, entry_id: str, count: int) -> set[str]:
    found = set()
    for start in range(0, count, 12):
        keys = [f"w:{number}" for number in range(start, start + 12)]
        records = (await runtime.store.read(entry_id, keys)).records
        found |= {runtime.unseal(entry_id, key, data)[0] for key, data in zip(keys, records, strict=True) if data}
    return found


async def set_alarm(runtime: Runtime, run_id: str, version: int) -> None:
    """It rings at once, and goes on ringing until the run has been converted or has left its wait."""
    await runtime.store.write(f"{ALARM}{version}.{random_text(6)}.{run_id}", 0, {}, keep=0, durable=True)


def alarm_target(alarm_id: str) -> str:
    return alarm_id.split(".", 2)[2]


async def listing(runtime: Runtime, entry_id: str) -> tuple[int, dict[str, tuple[int, float]]]:
    """The list's version, and for each run its own version and the time when it was listed."""
    version, expired, (data,) = await runtime.store.read(entry_id, (ENTRY,))
    with contextlib.suppress(InvalidContinuation):  # its secret has been dropped
        return version, runtime.unseal(entry_id, ENTRY, data)[1] if data and not expired else {}
    return version, {}


async def listed(runtime: Runtime, user: str) -> set[str]:
    """The user's unfinished runs that have no labels yet, and perhaps some more."""
    return {run for each in runtime.digests(LIST, user) for run in (await listing(runtime, each))[1]}


async def delist(runtime: Runtime, run_id: str, users: Iterable[str]) -> None:
    """If this fails the list has one too many, which does no harm."""
    for entry_id in [each for user in set(users) for each in runtime.digests(LIST, user)]:
        with contextlib.suppress(StoreUnavailable):
            await strike_off(runtime, entry_id, {run_id})


async def strike_off(runtime: Runtime, entry_id: str, run_ids: Set[str]) -> None:
    """A list that is left empty expires."""
    while True:
        version, runs = await listing(runtime, entry_id)
        if run_ids.isdisjoint(runs):
            return
        others = {run_id: each for run_id, each in runs.items() if run_id not in run_ids}
        records = {ENTRY: runtime.seal(entry_id, ENTRY, (2, others))}
        if await runtime.store.write(entry_id, version, records, keep=FOREVER if others else 0):
            return


async def remove_list(runtime: Runtime, user: str) -> None:
    for entry_id in runtime.digests(LIST, user):
        await runtime.store.delete(entry_id)
