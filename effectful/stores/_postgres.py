"""A store in PostgreSQL, through asyncpg."""

from collections.abc import AsyncGenerator, Collection, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial

from . import _postgres_index as indexes
from . import _postgres_sql as sql
from ._common import BATCH, LAST_ID, TIMEOUT, checked_timeout
from ._indexing import Index, Taken
from ._postgres_url import read_url
from ._protocol import Claim, Snapshot
from ._remote import Remote, import_driver

_WIDEST = 16 * BATCH  # The most expired runs that one statement clears from a queue.


class PostgresStore:
    """Runs in tables named `effectful_*`, which are created on first use. Every write is durable."""

    def __init__(self, url: str, *, timeout: float = TIMEOUT) -> None:
        target = read_url(url)
        import_driver("asyncpg", "postgres")
        from ._postgres_client import ERRORS, Pool

        self._remote = Remote("PostgreSQL", partial(Pool.open, target, checked_timeout(timeout)), ERRORS, timeout)
        self._fetch = partial(self._remote.run, Pool.fetch)
        self._change = partial(self._remote.run, Pool.change)

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        rows = await self._fetch(sql.READ, run, keys)
        return Snapshot(*rows[0]) if rows else Snapshot(0, False, [None] * len(keys))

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
        put = {key: value for key, value in records.items() if value is not None}
        args = (run, keep, list(put), list(put.values()), [key for key in records if key not in put])
        insert, update, indexing = sql.INSERT, sql.UPDATE, list[object]()
        if index is not None:
            insert, update = indexes.INSERT, indexes.UPDATE
            indexing = [*(index.due or (None, 0)), None if index.labels is None else sorted(index.labels)]
        if version == 0 and claim is None:
            return await self._change(insert, *args, *indexing)
        key, holder = (claim.key, claim.holder) if claim else (None, None)
        released = [key] if claim and release else []
        return await self._change(update, *args, version, key, holder, released, *indexing)

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        run, key, holder = claim
        return await self._change(sql.CLAIM, run, seconds, key, holder, version, expired)

    async def renew(self, claim: Claim, seconds: float) -> bool:
        return await self._change(sql.RENEW, claim.run, seconds, claim.key, claim.holder)

    async def delete(self, run: str) -> None:
        await self._fetch(sql.DELETE, run)

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        after: Sequence[object] = ("", datetime(1, 1, 2, tzinfo=UTC)) if expired else ("",)
        while True:
            rows = await self._fetch(sql.SCAN_EXPIRED if expired else sql.SCAN_LIVE, *after)
            for row in rows:
                yield row[0]
            if len(rows) < BATCH:
                return
            after = rows[-1]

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
        width, met_expired = limit, True
        while met_expired and len(taken) < limit:
            skipped = [*skip, *(each.run for each in taken)]
            rows = await self._fetch(
                indexes.TAKE, queue, seconds, key, holder, keys, limit - len(taken), skipped, width
            )
            met_expired = False
            for _, run, version, abandoned, records in rows:
                if run is None:
                    met_expired = True
                else:
                    taken.append(Taken(run, Snapshot(version, False, records), abandoned))
            width = max(min(width * 8, _WIDEST), limit)
        return taken

    async def find(self, labels: Collection[str], *, limit: int, before: str | None = None) -> list[str]:
        rows = await self._fetch(indexes.FIND, list(labels), "", LAST_ID if before is None else before, limit)
        return [run for (run,) in rows]

    async def wake(self, labels: Collection[str], queue: str) -> int:
        total, ranges = 0, [("", LAST_ID)]
        while ranges:
            least, before = ranges.pop()
            ((woken, relabelled, last),) = await self._fetch(indexes.WAKE, list(labels), least, before, queue)
            total += woken
            ranges += [(run, f"{run}\x01") for run in relabelled]  # Each may now have another of the labels.
            if last is not None:
                ranges.append((least, last))
        return total

    async def notify(self, text: str) -> None:
        await self._fetch(sql.NOTIFY, text)

    def listen(self) -> AsyncGenerator[str, None]:
        return self._remote.stream(lambda pool: pool.listen())

    async def aclose(self) -> None:
        await self._remote.aclose()
