"""A store in this process's memory."""

import threading
import time
from collections.abc import AsyncGenerator, Callable, Collection, Mapping, Sequence

from ._indexing import Index, Taken
from ._memory_index import MemoryIndex
from ._protocol import Claim, Snapshot
from ._rules import RunState, minute


class MemoryStore:
    """For tests and trials: other workers cannot see its runs, and they end with the process.

    `clock` gives the time in seconds, by default `time.time()`.
    """

    def __init__(self, *, clock: Callable[[], float] | None = None) -> None:
        self._clock = clock or (lambda: time.time())
        self._lock = threading.Lock()  # Event loops on several threads may share a store.
        self._states: dict[str, RunState] = {}
        self._records: dict[str, dict[str, bytes]] = {}
        self._expiring: dict[int, set[str]] = {}
        self._index = MemoryIndex()

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        with self._lock:
            state = self._states.get(run)
            if state is None:
                return Snapshot(0, False, [None] * len(keys))
            records = self._records[run]
            return Snapshot(state.version, state.expires <= self._clock(), [records.get(key) for key in keys])

    async def write(
        self,
        run: str,
        version: int,
        records: Mapping[str, bytes | None],
        *,
        keep: float,
        claim: Claim | None = None,
        release: bool = False,
        durable: bool = False,
        index: Index | None = None,
    ) -> bool:
        with self._lock:
            now = self._clock()
            if not self._change(run, lambda state: state.write(now, version, keep, claim, release)):
                return False
            stored = self._records.setdefault(run, {})
            for key, value in records.items():
                if value is None:
                    stored.pop(key, None)
                else:
                    stored[key] = bytes(value)
            if index is not None:
                self._reindex(run, index, now)
            return True

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        with self._lock:
            return self._claim(self._clock(), claim, version, seconds, expired)

    async def renew(self, claim: Claim, seconds: float) -> bool:
        with self._lock:
            return self._change(claim.run, lambda state: state.renew(self._clock(), claim, seconds))

    async def delete(self, run: str) -> None:
        with self._lock:
            if run in self._states:
                self._forget_expiry(run, self._states.pop(run).expires)
                del self._records[run]
                self._index.unschedule(run)
                self._index.label(run, ())

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        with self._lock:
            now = self._clock()
            runs = [
                run
                for due, group in self._expiring.items()
                if not expired or due <= minute(now)
                for run in group
                if (self._states[run].expires <= now) == expired
            ]
        for run in runs:
            yield run

    async def take(
        self,
        queue: str,
        key: str,
        holder: str,
        seconds: float,
        keys: Sequence[str],
        *,
        limit: int,
        skip: Collection[str] = (),
    ) -> list[Taken]:
        taken: list[Taken] = []
        expired = []
        with self._lock:
            now = self._clock()
            for run in self._index.due(queue, now):
                if len(taken) >= limit:
                    break
                state, claim = self._states[run], Claim(run, key, holder)
                abandoned = state.anothers(claim)
                if state.expires <= now:
                    expired.append(run)
                elif run not in skip and self._claim(now, claim, state.version, seconds, False):
                    records = [self._records[run].get(each) for each in keys]
                    taken.append(Taken(run, Snapshot(state.version, False, records), abandoned))
            for run in expired:  # They cannot come back, and would be in the way each time.
                self._index.unschedule(run)
        return taken

    async def find(self, labels: Collection[str], *, limit: int, before: str | None = None) -> list[str]:
        with self._lock:
            return self._index.find(labels, limit, before)

    async def wake(self, labels: Collection[str], queue: str) -> int:
        with self._lock:
            now = self._clock()
            runs = [run for run in self._index.find(labels, len(self._states), None) if self._states[run].expires > now]
            for run in reversed(runs):
                self._states[run].version += 1
                self._index.wake(run, queue, now)
            return len(runs)

    async def aclose(self) -> None:
        """There is nothing to release, and the runs stay."""

    def _claim(self, now: float, claim: Claim, version: int, seconds: float, expired: bool) -> bool:
        return self._change(claim.run, lambda state: state.claim(now, claim, version, seconds, expired))

    def _change(self, run: str, rule: Callable[[RunState], bool]) -> bool:
        state = self._states.get(run) or RunState()
        expires = state.expires
        if not rule(state):
            return False
        if run in self._states:
            self._forget_expiry(run, expires)
        self._states[run] = state
        self._expiring.setdefault(minute(state.expires), set()).add(run)
        return True

    def _reindex(self, run: str, index: Index, now: float) -> None:
        if index.due is None:
            self._index.unschedule(run)
        else:
            self._index.schedule(run, index.due.queue, now + index.due.seconds)
        if index.labels is not None:
            self._index.label(run, index.labels)

    def _forget_expiry(self, run: str, expires: float) -> None:
        due = minute(expires)
        self._expiring[due].remove(run)
        if not self._expiring[due]:
            del self._expiring[due]
