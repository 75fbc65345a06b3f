"""Searching the indexes of all shards, with one call to each server."""

import asyncio
import json
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from redis import exceptions

from . import _redis_index as indexes
from ._common import BATCH
from ._indexing import Taken
from ._protocol import Snapshot, StoreUnavailable
from ._redis_client import ERRORS, Server
from ._redis_scripts import SHARDS, Script, shard_key

_ALL = list(range(SHARDS))
_INDEXES = [shard_key(shard, "index") for shard in _ALL]

_Request = Callable[[list[int]], Mapping[str, object]]


class Reply(NamedTuple):
    shards: list[int]
    """Those that it speaks for."""
    values: list[Any]


class Shards:
    """A script's arguments are a list of shards and a request, as JSON. Its reply begins with the shards that failed.

    On a cluster it goes to a node without naming any key, so it reaches only what that node has. A shard that fails
    there is then asked alone and by its key, which lets the client find where it has gone.
    """

    def __init__(self, server: Server) -> None:
        self._server = server
        self._one_by_one = False  # A cluster behind a proxy takes one shard at a time.

    async def take(self, client: Any, request: Mapping[str, object], limit: int) -> tuple[list[Taken], bool]:
        """Also says whether more may be due. Several servers are first asked what they have, to share out the limit."""

        def first(shards: list[int]) -> Mapping[str, object]:
            return {**request, "limit": limit, "quotas": [limit] * SHARDS if shards == _ALL else False}

        def second(shards: list[int]) -> Mapping[str, object]:
            return {**request, "limit": limit, "quotas": [quotas[shard] for shard in shards]}

        replies = await self._ask(client, indexes.TAKE, _ALL, first)
        seen = sorted(each for reply in replies for each in reply.values[1])
        before = sum(len(reply.values[0]) for reply in replies)
        quotas = Counter(shard for _, shard in seen[: limit - before])
        more = any(reply.values[2] for reply in replies)
        if quotas and not more:
            replies += await self._ask(client, indexes.TAKE, list(quotas), second)
            more = sum(len(reply.values[0]) for reply in replies) < before + quotas.total()  # A rival was quicker.
        rows = sorted((row for reply in replies for row in reply.values[0]), key=lambda row: row[0])
        taken = [
            Taken(run.decode(), Snapshot(version, False, records), bool(abandoned))
            for _, run, version, abandoned, records in rows
        ]
        return taken[:limit], more  # There are more only if a node failed half way. Their claims will lapse.

    async def find(self, client: Any, labels: Collection[str], limit: int, before: str) -> list[str]:
        request = {"labels": list(labels), "limit": limit, "before": before}
        replies = await self._ask(client, indexes.FIND, _ALL, lambda _: request)
        return sorted({run.decode() for reply in replies for run in reply.values[0]}, reverse=True)[:limit]

    async def wake(
        self, client: Any, labels: Collection[str], queue: str, shards: list[int], before: str
    ) -> tuple[int, list[tuple[list[int], str]]]:
        """A batch on each server. Returns how many were woken, and which shards may have more, below which id."""
        request = {"labels": list(labels), "limit": BATCH, "before": before, "queue": queue}
        replies = await self._ask(client, indexes.WAKE, shards, lambda _: request, durable=True)
        rest = [(done, last.decode()) for done, (_, last) in replies if last is not None]
        return sum(reply.values[0] for reply in replies), rest

    async def _ask(
        self, client: Any, script: Script, shards: list[int], request: _Request, *, durable: bool = False
    ) -> list[Reply]:
        server = self._server

        async def call(group: list[int], keys: Sequence[str], node: Any = None) -> list[Any]:
            args = json.dumps(group), json.dumps(request(group))
            reply: list[Any] = await server.call(client, script, keys, args, durable, node)
            return reply

        async def alone(shard: int) -> Reply:
            # While a slot moves, a missing key may be on the other node. One that never exists makes Redis refuse.
            failures, *values = await call([shard], [_INDEXES[shard], shard_key(shard, "none")])
            if failures:
                raise _failure(*failures[0])
            return Reply([shard], values)

        async def together(node: Any, group: list[int]) -> list[Reply]:
            keys = [] if node else _INDEXES[:2]  # Enough for a cluster behind a proxy to refuse.
            try:
                failures, *values = await call(group, keys, node)
            except ERRORS as error:
                if not node and not _is_cross_slot(error):
                    raise
                self._one_by_one = not node
                return [await alone(shard) for shard in group]
            failed = {shard for shard, _ in failures}
            if failed and not node:
                raise _failure(*failures[0])
            reached = Reply([shard for shard in group if shard not in failed], values)
            return [reached, *[await alone(shard) for shard in failed]]

        if self._one_by_one:
            return [await alone(shard) for shard in shards]
        groups = await server.by_node(client, shards)
        if len(groups) == 1:
            return await together(*groups[0])
        return [reply for replies in await asyncio.gather(*(together(*each) for each in groups)) for reply in replies]


def _is_cross_slot(error: Exception) -> bool:
    return isinstance(error, exceptions.ClusterCrossSlotError) or "CROSSSLOT" in str(error)


def _failure(shard: int, reason: bytes) -> StoreUnavailable:
    return StoreUnavailable(f"The Redis store failed in shard {shard}: {reason.decode(errors='replace')}")
