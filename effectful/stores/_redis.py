"""A store in Redis or a Redis cluster."""

import json
import math
import random
import re
from collections.abc import AsyncGenerator, Collection, Mapping, Sequence
from itertools import chain
from typing import Any

from . import _redis_index as indexes
from . import _redis_scripts as scripts
from ._common import BATCH, LAST_ID, TIMEOUT, checked_timeout
from ._indexing import Index, Taken
from ._protocol import Claim, Snapshot
from ._remote import Remote, checked_url, import_driver

REDIS_SCHEMES = tuple(
    f"{name}{tls}{kind}" for name in ("redis", "valkey") for kind in ("", "+cluster") for tls in ("", "s")
)


class RedisStore:
    """Runs under keys named `effectful:*`, on Redis 7 or later. A `redis+cluster://` URL names any node."""

    def __init__(self, url: str, *, timeout: float = TIMEOUT) -> None:
        parts, options = checked_url(url, REDIS_SCHEMES)
        scheme, _, cluster = parts.scheme.replace("valkey", "redis").partition("+")
        if "," in parts.netloc.rpartition("@")[2]:
            raise ValueError("A Redis URL names one host. For a cluster, any node will do.")
        if not re.fullmatch(r"/?0?" if cluster else r"(/[0-9]*)?", parts.path):
            raise ValueError("The path of a Redis URL is a database number, and a cluster has only 0.")
        if not all(re.fullmatch(r"db|username|password|client_name|ssl_\w+", name) for name in options):
            raise ValueError("A Redis URL's options are db, username, password, client_name and ssl_*.")
        import_driver("redis", "redis")
        from ._redis_client import ERRORS, Server
        from ._redis_shards import Shards

        url = f"{scheme}://{url.partition('://')[2]}"
        self._server = Server(url, cluster=bool(cluster), timeout=checked_timeout(timeout))
        self._shards = Shards(self._server)
        self._remote: Remote[Any] = Remote("Redis", self._server.connect, ERRORS, timeout)

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        reply = await self._remote.run(self._server.call, scripts.READ, scripts.run_keys(run)[:1], keys)
        return Snapshot(reply[0], bool(reply[1]), reply[2:])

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
        deleted = [key for key, value in records.items() if value is None]
        put = chain.from_iterable(record for record in records.items() if record[1] is not None)
        action = "none" if claim is None else "release" if release else "check"
        subject = Claim(run, claim.key, claim.holder) if claim else Claim(run, "", "")
        args = (version, action, len(deleted), *deleted, *put)
        if index is None:
            return await self._remote.run(self._change, scripts.WRITE, subject, keep, args, durable)
        due = (index.due.queue, math.ceil(index.due.seconds * 1e6)) if index.due else ("", "")
        labels = "" if index.labels is None else json.dumps(sorted(index.labels))
        return await self._remote.run(self._change, indexes.WRITE, subject, keep, (*args, *due, labels), durable)

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        return await self._remote.run(self._change, scripts.CLAIM, claim, seconds, (version, int(expired)))

    async def renew(self, claim: Claim, seconds: float) -> bool:
        return await self._remote.run(self._change, scripts.RENEW, claim, seconds, ())

    async def delete(self, run: str) -> None:
        await self._remote.run(self._server.call, indexes.DELETE, scripts.indexed_run_keys(run), [run])

    async def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        script = scripts.SCAN_EXPIRED if expired else scripts.SCAN_LIVE
        shards = await self._remote.run(self._server.due_shards) if expired else range(scripts.SHARDS)
        # In a random order, so that sweepers who stop early favour no shard and seldom meet.
        for shard in random.sample(shards, len(shards)):
            keys, cursor = [scripts.index_key(shard)], None
            while cursor != b"0":
                cursor, runs = await self._remote.run(self._server.call, script, keys, [cursor or 0])
                for run in runs:
                    yield run.decode()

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
        request = {
            "queue": queue,
            "key": key,
            "holder": holder,
            "milliseconds": math.ceil(seconds * 1000),
            "keys": list(keys),
        }
        taken: list[Taken] = []
        more = True
        while more and len(taken) < limit:
            request["skip"] = [*skip, *(each.run for each in taken)]
            batch, more = await self._remote.run(self._shards.take, request, limit - len(taken))
            taken += batch
        return taken

    async def find(self, labels: Collection[str], *, limit: int, before: str | None = None) -> list[str]:
        found: list[str] = []
        bound = LAST_ID if before is None else before
        while (wanted := min(limit - len(found), BATCH)) > 0:  # A script keeps the whole server waiting.
            found += (batch := await self._remote.run(self._shards.find, labels, wanted, bound))
            if len(batch) < wanted:
                break
            bound = batch[-1]
        return found

    async def wake(self, labels: Collection[str], queue: str) -> int:
        total, work = 0, [(list(range(scripts.SHARDS)), LAST_ID)]
        while work:
            woken, rest = await self._remote.run(self._shards.wake, labels, queue, *work.pop())
            total += woken
            work += rest
        return total

    async def notify(self, text: str) -> None:
        await self._remote.run(self._server.publish, text)

    def listen(self) -> AsyncGenerator[str, None]:
        return self._remote.stream(self._server.listen)

    async def aclose(self) -> None:
        await self._remote.aclose()

    async def _change(
        self,
        client: Any,
        script: scripts.Script,
        claim: Claim,
        seconds: float,
        args: tuple[object, ...],
        durable: bool = False,
    ) -> bool:
        args = (claim.run, math.ceil(seconds * 1000), claim.key, claim.holder, *args)
        keys = scripts.indexed_run_keys(claim.run) if script is indexes.WRITE else scripts.run_keys(claim.run)
        return bool(await self._server.call(client, script, keys, args, durable))
