"""The stored form of the events under one name. One version orders them all."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from effectful import InvalidContinuation
from effectful.stores._indexing import Due, Index

from .. import machine
from ..errors import TooNew
from ..legacy import formats
from ..runtime import FOREVER, Runtime, log
from ..schedule import CHORES, STEPS
from ..storage import labels, notes
from ..storage.ids import EVENT, random_text
from ..storage.records import FORMAT
from ..storage.run import StoredRun

_HEAD = "head"
_NUMBER = "e:"  # + its number: an Event
_ID = "i:"  # + a digest: there is an event with that id

_LONGEST_NAME = 1000
_OWNERS = 16
_SLACK = 30 * 24 * 3600.0  # for workers that are down when it is to be trimmed
MORE_RUNS, MORE_USERS = "more runs", "more users"


class Event(NamedTuple):
    at: float
    data: bytes
    id_key: str | None = None
    """The record of its id, if it is one of a series."""
    receiver: str = ""
    """The first run that was given it."""


class Head(NamedTuple):
    born: str = ""
    """Tells it from an earlier stream of the same name, whose numbers also began at zero."""
    name: str = ""
    first: int = 0
    """The number of the oldest event that is kept."""
    end: int = 0
    """That of the next to be sent."""
    announced: int = 0
    """The runs that were waiting have been woken for all before this one."""
    lapsed: int = 0
    """All before this one are older than `Limits.idle`, and have been logged if nobody had received them."""
    last_at: float = 0.0
    plain_at: float | None = None
    """When the latest event without an id was sent."""
    plain: int = 0
    """Its number."""
    series: bool = False
    trim_at: float | None = None
    wanted_until: float = 0.0
    owners: tuple[str, ...] = ()
    """The runs and users that have had to do with it, for erasure."""
    home: str = ""
    """If it only leads to the stream, which is under another secret's digest of the name."""
    aliases: tuple[str, ...] = ()
    """Those that lead here."""

    def owned_by(self, owners: Iterable[str]) -> "Head":
        both = dict.fromkeys([*self.owners, *owners])
        runs = [each for each in both if each.startswith("run ")]
        users = [each for each in both if each.startswith("user ")]
        more = [MORE_RUNS] * (len(runs) > _OWNERS) + [MORE_USERS] * (len(users) > _OWNERS)
        dropped = {*runs[_OWNERS:], *users[_OWNERS:]}
        return self._replace(owners=tuple(dict.fromkeys([*(each for each in both if each not in dropped), *more])))


class Stream:
    def __init__(self, runtime: Runtime, stream_id: str) -> None:
        self.runtime = runtime
        self.id = stream_id
        self.version = 0
        self.expired = False
        self.head = Head(random_text(6))
        self.records: dict[str, Any] = {}
        """Those that have been read or written, unsealed."""
        self.old: formats.OldEvent | None = None
        """If it is still in format 2."""

    def copy(self) -> "Stream":
        other = copy.copy(self)
        other.records = dict(self.records)
        return other

    async def read(self, *keys: str) -> None:
        """The head, and some other records as of the same instant."""
        runtime = self.runtime
        self.version, self.expired, (head, old, *others) = await runtime.store.read(
            self.id, (_HEAD, formats.ENTRY, *keys)
        )
        self.old, self.head = None, Head(random_text(6))
        if head is not None:
            written_in, fields = runtime.unseal(self.id, _HEAD, head)
            if written_in > FORMAT:
                raise TooNew(f"an event is in format {written_in}, which only a later release can serve")
            self.head = Head(*fields)
        self.records = {key: self._unsealed(key, data) for key, data in zip(keys, others, strict=True)}
        if head is None and old is not None:
            self._convert(formats.event(runtime, self.id, old))

    def _unsealed(self, key: str, data: bytes | None) -> Any:
        """The head is sealed anew at each write, but the other records may outlast their secret."""
        try:
            return data and self.runtime.unseal(self.id, key, data)
        except InvalidContinuation:
            if key.startswith(_NUMBER):
                log.error("an event of %r is passed over, since its secret has been dropped", self.head.name)
            return (*Event(0.0, b"", receiver="?"),)  # as old as can be, so it is trimmed away

    def _convert(self, old: formats.OldEvent) -> None:
        self.old, self.head = old, self.head._replace(wanted_until=old.wanted_until)
        if old.sent:
            at, data = old.sent
            trim_at = at + self.runtime.limits.idle
            self.head = Head(repr(at), old.name, end=1, last_at=at, plain_at=at, trim_at=trim_at)
            self.records[number_key(0)] = (*Event(at, data, None, "?" * old.received),)

    async def event(self, number: int) -> Event | None:
        """None if it has been trimmed away meanwhile."""
        if (key := number_key(number)) not in self.records:
            (data,) = (await self.runtime.store.read(self.id, (key,))).records
            self.records[key] = self._unsealed(key, data)
        return Event(*fields) if (fields := self.records[key]) else None

    async def save(self, head: Head, records: Mapping[str, object | None] = {}, *, durable: bool = False) -> bool:
        """False, and nothing is written, if it has changed since it was read."""
        runtime, now = self.runtime, self.runtime.now()
        if self.old:
            await self._label_waiters(self.old)
            records = {number_key(0): self.records.get(number_key(0)), **records}
        plain = {key: tuple(value) if isinstance(value, tuple) else value for key, value in records.items()}
        sealed = {key: None if value is None else runtime.seal(self.id, key, value) for key, value in plain.items()}
        sealed[_HEAD] = runtime.seal(self.id, _HEAD, (FORMAT, tuple(head)))
        if self.old or not self.version:
            sealed |= formats.signpost(runtime, self.id, formats.ENTRY)
        owners = [labels.Label(labels.OWNER, owner) for owner in head.owners]
        digests = labels.digests(runtime, owners) if head.owners != self.head.owners else None
        index = Index(self._due(head, now), digests)
        keep = self._keep(head, now)
        if not await runtime.store.write(self.id, self.version, sealed, keep=keep, durable=durable, index=index):
            return False
        self.version, self.head, self.old = self.version + 1, head, None
        self.records |= plain
        return True

    def _due(self, head: Head, now: float) -> Due | None:
        if head.announced < head.end:  # in case the sender dies before it has woken the waiters
            return Due(STEPS, 0 if self.old else self.runtime.limits.claim)
        return None if head.trim_at is None else Due(CHORES, min(max(head.trim_at - now, 0), FOREVER))

    def _keep(self, head: Head, now: float) -> float:
        """It is trimmed away before this, unless no worker can read it."""
        limits = self.runtime.limits
        if head.home:
            return FOREVER
        until = head.last_at + max(limits.idle, limits.unreceived) + _SLACK if head.first < head.end else 0
        return min(max(until - now, head.wanted_until - now, 0), FOREVER)

    async def _label_waiters(self, old: formats.OldEvent) -> None:
        """Format 2 lists them here instead. Writing one gives it its label, and has a worker look for the event.

        That worker also puts its due time right, which a script that only sends cannot know. A run that is in the
        middle of a step gets an alarm instead, since writing it would make an earlier worker's step run twice.
        """
        for run_id in () if old.delivered else await formats.waiters(self.runtime, self.id, old.waiters):
            run = StoredRun(self.runtime, run_id)
            if await run.find() is None or run.format == FORMAT or run.lapsed:
                continue
            async with run.claims() as claims:
                free = await run.claim(claims, machine.claims(run.state))
                if not (free and await run.save(run.status.copy(), {}, claims, last=True, durable=True, ready=True)):
                    await formats.set_alarm(self.runtime, run_id, run.version)

    async def remove(self) -> bool:
        """False if it has changed since it was read."""
        store = self.runtime.store
        self.runtime.written.pop(EVENT + self.head.name, None)
        if not self.expired:  # deleting is unconditional, so it is first put beyond any sender's reach
            empty = {_HEAD: self.runtime.seal(self.id, _HEAD, (FORMAT, (*Head(random_text(6)),)))}
            if not await store.write(self.id, self.version, empty, keep=0, index=Index(None)):
                return False
            self.version += 1
        if removed := await notes.remove_expired(self.runtime, self.id, self.version):
            for alias in self.head.aliases:
                await store.delete(alias)
        return removed


def number_key(number: int) -> str:
    return f"{_NUMBER}{number}"


def id_key(digest: str) -> str:
    return _ID + digest


async def open_stream(runtime: Runtime, name: str, *keys: str, writing: bool = True) -> Stream:
    """With several secrets the name has several digests. One has the stream, and the others lead to it."""
    ids = runtime.digests(EVENT, name)
    while True:
        entries = [await _read(runtime, each, keys, writing) for each in ids]
        if len(entries) == 1 and not entries[0].head.home:
            return entries[0]
        stream = min(entries, key=lambda each: (not each.head.home, not each.head.end, each.id))
        for _ in ids:
            if stream.head.home:
                stream = await _read(runtime, stream.head.home, keys, writing)
        aliases = [each for each in entries if each.id != stream.id]
        stream.head = stream.head._replace(aliases=tuple({*stream.head.aliases, *(each.id for each in aliases)}))
        unused = [each for each in aliases if not each.head.end or each.head.born == stream.head.born]
        stray = [each for each in unused if writing and not each.head.home]
        if all([await each.save(Head(home=stream.id), durable=True) for each in stray]):
            return stream


async def _read(runtime: Runtime, stream_id: str, keys: tuple[str, ...], writing: bool) -> Stream:
    """What has expired cannot be written, so that is removed first."""
    await (stream := Stream(runtime, stream_id)).read(*keys)
    while stream.expired:
        if not writing:
            return Stream(runtime, stream_id)
        await stream.remove()
        await stream.read(*keys)
    return stream


def checked_name(name: object, function: str) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{function}() takes the name of an event, a string, not {type(name).__name__}")
    if not 0 < len(name) <= _LONGEST_NAME:
        raise ValueError(f"the name of an event has 1 to {_LONGEST_NAME:,} characters, not {len(name):,}")
    return str.__str__(name)


def owners_of(run: StoredRun) -> list[str]:
    """The empty user stands for anybody who is not signed in."""
    return [f"run {run.id}", *(f"user {user}" for user in run.status.users.values() or [""])]
