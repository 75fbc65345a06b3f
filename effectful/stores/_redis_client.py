"""Running a script on a Redis server or cluster. Only this module imports the driver."""

import asyncio
import logging
import re
from collections.abc import AsyncGenerator, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any

from redis import exceptions
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from . import _redis_index as indexes
from ._common import check_schema
from ._protocol import StoreUnavailable
from ._redis_scripts import DUE, SHARDS, VERSION, VERSION_KEY, Script, channel, index_key
from ._remote import POOL_SIZE, QUIET, ConnectionLost

ERRORS = (exceptions.RedisError, exceptions.RedisClusterException)

_NO_WRITES = ("MISCONF", "NOREPLICAS")  # The disk has failed, or too few replicas follow.
_SYNC_SHARE = 0.75  # Of the timeout. WAITAOF gives up first, so that the error can say what is wrong.
_INDEXES = [index_key(shard).encode() for shard in range(SHARDS)]

logger = logging.getLogger("effectful.stores")


class Server:
    """The settings for a server, and what is known of it."""

    def __init__(self, url: str, *, cluster: bool, timeout: float) -> None:
        self._url = url
        self._cluster = cluster
        self._timeout = timeout
        self._inspected = False
        try:
            client = self._client()
            if not cluster:
                client.connection_pool.make_connection()
        except (TypeError, ValueError, *ERRORS):
            raise ValueError("The Redis driver does not accept the options in the store's URL.") from None
        self._channel = channel(client.get_connection_kwargs().get("db", 0))

    def _client(self) -> Any:
        # The driver must not retry: it would report a write that had worked as one that was refused. A
        # cluster client has to see a timeout for itself, or it would never look for a stuck node's successor.
        # A replica's refusal is the exception: nothing was done, and a new connection may find the new primary.
        retry = Retry(NoBackoff(), 0) if self._cluster else Retry(NoBackoff(), 1, (exceptions.ReadOnlyError,))
        patience = self._timeout * 0.8 if self._cluster else None
        return (RedisCluster if self._cluster else Redis).from_url(
            self._url,
            protocol=2,
            retry=retry,
            socket_timeout=patience,
            socket_connect_timeout=patience,
            socket_keepalive=True,
        )

    async def connect(self, cleanup: AsyncExitStack) -> Any:
        client = self._client()
        cleanup.push_async_callback(client.aclose)
        if not self._inspected:
            await self._inspect(client)
        for part, key, version in ("schema", VERSION_KEY, VERSION), ("index", indexes.VERSION_KEY, indexes.VERSION):
            found = await client.get(key) or await client.set(key, version, nx=True, get=True)
            check_schema(int(found or version), version, part)
        return client

    async def _inspect(self, client: Any) -> None:
        try:
            info = await client.info()
        except exceptions.ResponseError:  # An ACL may forbid it.
            info = {}
        version = [int(part) for part in re.findall(r"\d+", str(info.get("redis_version", "7.2")))[:2]]
        if version < [7]:
            raise StoreUnavailable(f"The store needs Redis 7 or later, not {info['redis_version']}.")
        if info.get("aof_enabled") == 0:
            logger.warning("Redis has appendonly off: a restart can lose pages and undo commit().")
        else:
            with suppress(exceptions.ResponseError):
                await self._inspect_syncing(client, has_waitaof=version >= [7, 2])
        if info.get("maxmemory_policy", "").startswith("allkeys"):
            logger.warning("Redis may evict live flows. Set its maxmemory-policy to noeviction.")
        self._inspected = True

    async def _inspect_syncing(self, client: Any, *, has_waitaof: bool) -> None:
        """WAITAOF asks for no sync. It waits for one, so it is no better than the server's own settings."""
        settings = await client.config_get("*appendfsync*")
        policy = settings.get("appendfsync", "always")
        if policy != "always" and not has_waitaof:
            logger.warning("Before 7.2, Redis needs appendfsync always, or a crash can undo commit().")
        elif policy == "no":
            logger.warning("Redis has appendfsync no, so it can never confirm a commit(). Set it to always.")
        elif policy != "always":  # See https://github.com/redis/redis/pull/13793.
            logger.warning(
                "Redis has appendfsync everysec. A commit() then waits up to a second, and some releases confirm it "
                "before it is on disk. Set it to always."
            )
        if settings.get("no-appendfsync-on-rewrite") == "yes":
            logger.warning("Redis has no-appendfsync-on-rewrite yes: during a rewrite, commit() is not made durable.")

    async def call(
        self,
        client: Any,
        script: Script,
        keys: Sequence[str | bytes],
        args: Sequence[object],
        durable: bool = False,
        node: Any = None,
    ) -> Any:
        """On a cluster it goes to `node`, or else to whichever has the keys."""
        try:
            if durable:
                return await self._call_durably(client, script, keys, args, node)
            if node:
                return await _evaluate(client, script, keys, args, target_nodes=node)
            return await _evaluate(client, script, keys, args)
        except exceptions.ConnectionError as error:
            # Its subclasses are answers (a wrong password, still loading), and so is a refusal to connect.
            if type(error) is exceptions.ConnectionError and not _refused(error):
                raise ConnectionLost(str(error)) from error
            raise

    async def due_shards(self, client: Any) -> list[int]:
        """The shards that may hold an expired run, in one round trip to each server."""
        shards = list(range(SHARDS))
        if not self._cluster:
            with suppress(exceptions.ResponseError):  # A cluster behind a proxy takes one shard at a time.
                shards = await self.call(client, DUE, _INDEXES, ())
            return shards

        async def ask(node: Any, group: list[int]) -> list[int]:
            with suppress(*ERRORS):  # The scan of each shard will find the node's successor, or fail.
                keys = [_INDEXES[shard] for shard in group]
                return [group[at] for at in await _evaluate(client, DUE, (), keys, target_nodes=node)]
            return group

        answers = await asyncio.gather(*(ask(*each) for each in await self.by_node(client, shards)))
        return [shard for due in answers for shard in due]

    async def by_node(self, client: Any, shards: list[int]) -> list[tuple[Any, list[int]]]:
        """Each node of a cluster, with those of the shards that it is believed to have. A lone server is None."""
        if not self._cluster:
            return [(None, shards)]
        await client.initialize()
        groups: dict[str, tuple[Any, list[int]]] = {}
        for shard in shards:
            node = client.get_node_from_key(_INDEXES[shard])
            groups.setdefault(node.name, (node, []))[1].append(shard)
        return list(groups.values())

    async def publish(self, client: Any, text: str) -> None:
        """A cluster passes it on to all its nodes."""
        route = {"target_nodes": RedisCluster.RANDOM} if self._cluster else {}
        await client.execute_command("PUBLISH", self._channel, text, **route)

    async def listen(self, client: Any) -> AsyncGenerator[str, None]:
        """On a bare connection, because the driver's subscriber would reconnect without a word."""
        if self._cluster:
            async with asyncio.timeout(self._timeout):
                await client.initialize()
            node = client.get_random_node()
            connection = node.connection_class(**node.connection_kwargs)
        else:
            connection = client.connection_pool.make_connection()
        try:
            command: tuple[str, ...] = ("SUBSCRIBE", self._channel)
            while True:
                async with asyncio.timeout(self._timeout):
                    await connection.send_command(*command)
                    reply = await connection.read_response()
                while reply is not None:
                    if reply[0] == b"message":
                        yield reply[2].decode(errors="replace")
                    reply = await connection.read_response(timeout=QUIET)
                command = ("PING",)
        except exceptions.NoPermissionError as error:
            logger.warning("Redis does not let the store subscribe to %s, so workers poll: %s", self._channel, error)
        finally:
            await connection.disconnect(nowait=True)

    async def _call_durably(
        self, client: Any, script: Script, keys: Sequence[str | bytes], args: Sequence[object], node: Any
    ) -> Any:
        """WAITAOF speaks only for its own connection, so it goes in one pipeline with the script."""
        refusals, command = 0, ("EVALSHA", script.sha)
        while True:
            pipeline = client.pipeline(transaction=False)
            route, options = {}, {}
            if self._cluster:
                if not node:
                    await client.exists(keys[0])  # Lets the client learn where the slot is now.
                route, options = (
                    {"target_nodes": node or client.get_node_from_key(keys[0])},
                    {"allow_redirections": False},
                )
            pipeline.execute_command(*command, len(keys), *keys, *args, **route)
            pipeline.execute_command("WAITAOF", 1, 0, int(self._timeout * _SYNC_SHARE * 1000) + 1, **route)
            result, synced = await pipeline.execute(raise_on_error=False, **options)
            if isinstance(result, exceptions.NoScriptError):
                command = "EVAL", script.source
            elif isinstance(result, exceptions.AskError | exceptions.TryAgainError):
                await asyncio.sleep(0.05)  # The slot is moving, and the script did not run.
            elif isinstance(result, exceptions.ReadOnlyError) and not self._cluster and refusals < POOL_SIZE:
                refusals += 1
                await client.connection_pool.disconnect(inuse_connections=False)
            else:
                break
        if isinstance(result, Exception):
            raise result
        if isinstance(synced, Exception):
            # Before Redis 7.2, or with no append-only file, only the server's settings decide.
            if not any(reason in str(synced) for reason in ("unknown command", "appendonly is disabled")):
                raise synced
        elif result and not synced[0]:
            raise StoreUnavailable(
                "The Redis store did not confirm in time that a write is on disk. It needs appendfsync always."
            )
        return result


async def _evaluate(
    client: Any, script: Script, keys: Sequence[str | bytes], args: Sequence[object], **route: object
) -> Any:
    try:
        try:
            return await client.execute_command("EVALSHA", script.sha, len(keys), *keys, *args, **route)
        except exceptions.NoScriptError:
            return await client.execute_command("EVAL", script.source, len(keys), *keys, *args, **route)
    except exceptions.ResponseError as error:
        takes_no_writes = isinstance(error, exceptions.ReadOnlyError) or str(error).startswith(_NO_WRITES)
        if script.fallback and takes_no_writes:
            return await _evaluate(client, script.fallback, keys, args, **route)
        raise


def _refused(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, ConnectionRefusedError) or _refused(error.__context__))
