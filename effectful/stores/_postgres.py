"""A store in PostgreSQL, through asyncpg."""

from collections.abc import AsyncGenerator, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial

from . import _postgres_sql as sql
from ._common import BATCH, TIMEOUT, checked_timeout
from ._postgres_url import read_url
from ._protocol import Claim, Snapshot
from ._remote import Remote, import_driver


class PostgresStore:
    """Runs in three tables named `effectful_*`, which are created on first use. Every write is durable."""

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
    ) -> bool:
        put = {key: value for key, value in records.items() if value is not None}
        args = (run, keep, list(put), list(put.values()), [key for key in records if key not in put])
        if version == 0 and claim is None:
            return await self._change(sql.INSERT, *args)
        key, holder = (claim.key, claim.holder) if claim else (None, None)
        released = [key] if claim and release else []
        return await self._change(sql.UPDATE, *args, version, key, holder, released)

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

    async def notify(self, text: str) -> None:
        await self._fetch(sql.NOTIFY, text)

    def listen(self) -> AsyncGenerator[str, None]:
        return self._remote.stream(lambda pool: pool.listen())

    async def aclose(self) -> None:
        await self._remote.aclose()
