"""Finding runs by their labels, with no scan."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator
from typing import Any, NamedTuple

from effectful import InvalidContinuation

from ..errors import TooNew
from ..legacy import formats
from ..runtime import Runtime
from ..storage import history, labels
from ..storage.history import Happening
from ..storage.ids import ASIDE
from ..storage.labels import Label
from ..storage.run import StoredRun
from .summaries import Summary, summarise

_AT_ONCE = 10


class Query(NamedTuple):
    """Each that is given must hold. Finished runs are found by their state, their key or their parent."""

    user: str | None = None
    flows: tuple[str, ...] | None = None
    """Their names."""
    key: str | None = None
    parent: str | None = None
    state: str | None = None
    paying: bool = False
    past: bool = False
    """Without a state: those that have finished, ended or expired too."""
    unstuck: bool = False
    """Not the stuck ones, for a list that has had those already."""

    def labels(self) -> list[Label]:
        """The narrowest."""
        if self.key is not None:
            return [Label(labels.KEY, self.key)]
        if self.parent is not None:
            return [Label(labels.PARENT, self.parent)]
        if self.user is not None and self.paying:
            return [Label(labels.PAYER, self.user)]
        if self.user is not None:
            kinds = [labels.USER, labels.PAST_USER] if self.past or self.state else [labels.USER]
            return [Label(kind, self.user) for kind in kinds]
        groups = [labels.UNFINISHED, labels.FINISHED] if self.past else [labels.UNFINISHED]
        groups = [_BY_STATE[self.state]] if self.state in _BY_STATE else groups
        return groups if self.flows is None else [labels.in_flow(each, flow) for each in groups for flow in self.flows]

    def matches(self, run: Summary) -> bool:
        if self.user is not None and self.user not in run.users.values():
            return False
        if (self.flows is not None and run.flow not in self.flows) or (self.paying and not run.paying):
            return False
        if self.key not in (None, run.key) or self.parent not in (None, run.parent):
            return False
        if self.unstuck and run.state == "stuck":
            return False
        if self.state is not None:
            return run.state == self.state
        named = self.key is not None or self.parent is not None
        return self.past or (not run.over and bool(run.newest or run.cause) and (named or not run.finished))


_BY_STATE = {
    "stuck": labels.STUCK,
    "retrying": labels.TROUBLED,
    "ending": labels.TROUBLED,
    "committed": labels.STEPPING,
    "starting": labels.STEPPING,
    "finished": labels.FINISHED,
}


class Found(NamedTuple):
    runs: list[Summary]
    before: str | None
    """Where to go on. None if there is nothing more to look at, and empty if none has been looked at."""


async def read(runtime: Runtime, run_id: str) -> StoredRun | None:
    """None if it is gone, or is not this app's to read."""
    run = StoredRun(runtime, run_id)
    with contextlib.suppress(InvalidContinuation, TooNew):
        if await run.find() is not None:
            return run
    return None


async def find(runtime: Runtime, query: Query, before: str | None = None) -> AsyncGenerator[Summary, None]:
    """The run that began last comes first. `before` is the id of the last one that an earlier call gave."""
    async for run_id in _candidates(runtime, query, before):
        if (run := await read(runtime, run_id)) and query.matches(summary := summarise(run)):
            yield summary


async def find_some(runtime: Runtime, query: Query, before: str | None, limit: int, reads: int) -> Found:
    """As `find`, but it stops after so many `reads`, however few of those runs have fitted."""
    found: list[Summary] = []
    async with contextlib.aclosing(_candidates(runtime, query, before)) as candidates:
        following = await anext(candidates, None)
        while following and reads and len(found) < limit:
            batch: list[str] = []
            while following and len(batch) < min(_AT_ONCE, reads, limit - len(found)):
                batch.append(following)
                following = await anext(candidates, None)
            runs = await asyncio.gather(*(read(runtime, each) for each in batch))
            found += filter(query.matches, (summarise(run) for run in runs if run))
            before, reads = batch[-1], reads - len(batch)
    return Found(found, (before or "") if following else None)


async def _candidates(runtime: Runtime, query: Query, before: str | None) -> AsyncGenerator[str, None]:
    """In descending order, with those of a user's runs that have no labels yet."""
    if query.state == "expired" and (query.user, query.key, query.parent) == (None, None, None):
        # No write marks a run's expiry, so it has no label for that. The store knows which have expired.
        expired = {each async for each in runtime.store.scan(expired=True) if not each.startswith(ASIDE)}
        for run_id in sorted((each for each in expired if before is None or each < before), reverse=True):
            yield run_id
        return
    listed = set() if query.user is None else await formats.listed(runtime, query.user)
    unlabelled = sorted(each for each in listed if before is None or each < before)
    async for run_id in labels.find(runtime, *query.labels(), before=before):
        while unlabelled and unlabelled[-1] >= run_id:
            if (other := unlabelled.pop()) != run_id:
                yield other
        yield run_id
    for run_id in reversed(unlabelled):
        yield run_id


async def family(runtime: Runtime, run_id: str) -> list[Summary]:
    """The run and all its descendants that are stored."""
    run = await read(runtime, run_id)
    found = [summarise(run)] if run else []
    for child in [each async for each in labels.find(runtime, Label(labels.PARENT, run_id))]:
        found += await family(runtime, child)
    return found


async def history_of(run: StoredRun) -> list[Happening]:
    """Oldest first."""
    keys = history.archive_keys(run.status)
    records = (await run.runtime.store.read(run.id, keys)).records if keys else ()
    archived: list[tuple[Any, ...]] = []
    for key, data in zip(keys, records, strict=True):
        with contextlib.suppress(InvalidContinuation):  # a run can outlive the secret of its early days
            archived += run.unseal(key, data) if data else ()
    return [Happening(*each) for each in (*archived, *run.status.history)]
