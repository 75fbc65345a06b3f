"""A store in this process's memory."""

import threading
import time
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence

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
        self._due: dict[int, set[str]] = {}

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
    ) -> bool:
        return self._change(run, lambda state, now: state.write(now, version, keep, claim, release), records)

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        return self._change(claim.run, lambda s, now: s.claim(now, claim, version, seconds, expired), {})

    async def renew(self, claim: Claim, seconds: float) -> bool:
        return self._change(claim.run, lambda state, now: state.renew(now, claim, seconds), {})

    async def delete(self, run: str) -> None:
        with self._lock:
            if run in self._states:
                self._unindex(run, self._states.pop(run).expires)
                del self._records[run]

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        with self._lock:
            now = self._clock()
            runs = [
                run
                for due, group in self._due.items()
                if not expired or due <= minute(now)
                for run in group
                if (self._states[run].expires <= now) == expired
            ]
        for run in runs:
            yield run

    async def aclose(self) -> None:
        """There is nothing to release, and the runs stay."""

    def _change(self, run: str, rule: Callable[[RunState, float], bool], records: Mapping[str, bytes | None]) -> bool:
        with self._lock:
            state = self._states.get(run) or RunState()
            expires = state.expires
            if not rule(state, self._clock()):
                return False
            if run in self._states:
                self._unindex(run, expires)
            self._states[run] = state
            self._due.setdefault(minute(state.expires), set()).add(run)
            stored = self._records.setdefault(run, {})
            for key, value in records.items():
                if value is None:
                    stored.pop(key, None)
                else:
                    stored[key] = bytes(value)
            return True

    def _unindex(self, run: str, expires: float) -> None:
        due = minute(expires)
        self._due[due].remove(run)
        if not self._due[due]:
            del self._due[due]
