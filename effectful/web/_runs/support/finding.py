"""Finding runs by their labels, with no scan."""

import contextlib
from collections.abc import AsyncGenerator, AsyncIterator
from typing import NamedTuple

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


class Query(NamedTuple):
    """Each that is given must hold. Finished runs are found by their state, their key or their parent."""

    user: str | None = None
    flows: tuple[str, ...] | None = None
    """Their names."""
    key: str | None = None
    parent: str | None = None
    state: str | None = None
    paying: bool = False

    def labels(self) -> list[Label]:
        """The narrowest."""
        if self.key is not None:
            return [Label(labels.KEY, self.key)]
        if self.parent is not None:
            return [Label(labels.PARENT, self.parent)]
        if self.user is not None and self.paying:
            return [Label(labels.PAYER, self.user)]
        if self.user is not None:
            kinds = [labels.USER] if self.state is None else [labels.USER, labels.PAST_USER]
            return [Label(kind, self.user) for kind in kinds]
        if self.state in _BY_STATE:
            return [_BY_STATE[self.state]]
        return [labels.UNFINISHED] if self.flows is None else [Label(labels.FLOW, each) for each in self.flows]

    def matches(self, run: Summary) -> bool:
        if self.user is not None and self.user not in run.users.values():
            return False
        if (self.flows is not None and run.flow not in self.flows) or (self.paying and not run.paying):
            return False
        if self.key not in (None, run.key) or self.parent not in (None, run.parent):
            return False
        if self.state is not None:
            return run.state == self.state
        named = self.key is not None or self.parent is not None
        return not run.over and bool(run.newest or run.cause) and (named or not run.finished)


_BY_STATE = {
    "stuck": labels.STUCK,
    "retrying": labels.TROUBLED,
    "ending": labels.TROUBLED,
    "finished": labels.FINISHED,
    "committed": labels.STEPPING,
    "starting": labels.STEPPING,
}


async def read(runtime: Runtime, run_id: str) -> StoredRun | None:
    """None if it is gone, or is not this app's to read."""
    run = StoredRun(runtime, run_id)
    with contextlib.suppress(InvalidContinuation, TooNew):
        if await run.find() is not None:
            return run
    return None


async def find(runtime: Runtime, query: Query, before: str | None = None) -> AsyncGenerator[Summary, None]:
    """The run that began last comes first. `before` is the id of the last one that an earlier call gave."""
    unlabelled = set() if query.user is None else await formats.listed(runtime, query.user)
    async for run_id in _candidates(runtime, query, before):
        unlabelled.discard(run_id)
        if (run := await read(runtime, run_id)) and query.matches(summary := summarise(run)):
            yield summary
    for run_id in sorted((each for each in unlabelled if before is None or each < before), reverse=True):
        if (run := await read(runtime, run_id)) and query.matches(summary := summarise(run)):
            yield summary


async def _candidates(runtime: Runtime, query: Query, before: str | None) -> AsyncIterator[str]:
    """No write marks a run's expiry, so it has no label for that. The store knows which have expired."""
    if query.state == "expired" and (query.user, query.key, query.parent) == (None, None, None):
        expired = [each async for each in runtime.store.scan(expired=True) if not each.startswith(ASIDE)]
        for run_id in sorted({each for each in expired if before is None or each < before}, reverse=True):
            yield run_id
    else:
        async for run_id in labels.find(runtime, *query.labels(), before=before):
            yield run_id


async def history_of(run: StoredRun) -> list[Happening]:
    """Oldest first."""
    keys = history.archive_keys(run.status)
    records = (await run.runtime.store.read(run.id, keys)).records if keys else ()
    archived = [each for key, data in zip(keys, records, strict=True) if data for each in run.unseal(key, data)]
    return [Happening(*each) for each in (*archived, *run.status.history)]
