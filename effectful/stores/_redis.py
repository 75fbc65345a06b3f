"""A store in Redis or a Redis cluster."""

import math
import random
import re
from collections.abc import AsyncGenerator, Mapping, Sequence
from itertools import chain
from typing import Any

from . import _redis_scripts as scripts
from ._common import TIMEOUT, checked_timeout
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

        url = f"{scheme}://{url.partition('://')[2]}"
        self._server = Server(url, cluster=bool(cluster), timeout=checked_timeout(timeout))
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
    ) -> bool:
        deleted = [key for key, value in records.items() if value is None]
        put = chain.from_iterable(record for record in records.items() if record[1] is not None)
        action = "none" if claim is None else "release" if release else "check"
        subject = Claim(run, claim.key, claim.holder) if claim else Claim(run, "", "")
        args = (version, action, len(deleted), *deleted, *put)
        return await self._remote.run(self._change, scripts.WRITE, subject, keep, args, durable)

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        return await self._remote.run(self._change, scripts.CLAIM, claim, seconds, (version, int(expired)))

    async def renew(self, claim: Claim, seconds: float) -> bool:
        return await self._remote.run(self._change, scripts.RENEW, claim, seconds, ())

    async def delete(self, run: str) -> None:
        await self._remote.run(self._server.call, scripts.DELETE, scripts.run_keys(run), [run])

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
        return bool(await self._server.call(client, script, scripts.run_keys(claim.run), args, durable))
