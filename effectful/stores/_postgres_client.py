"""Connections to PostgreSQL, direct or through a pooler. Only this module imports the driver.

A connection that has a server process to itself keeps settings and prepared statements there, and an operation
is one round trip. Through a pooler, the process may serve somebody else after any transaction, so each operation
is a transaction that brings its own settings and leaves nothing.
"""

import asyncio
import secrets
import socket
import time
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, closing, suppress
from typing import Any

import asyncpg

from . import _postgres_index as indexes
from . import _postgres_sql as sql
from ._common import check_schema
from ._postgres_url import Target
from ._remote import QUIET, ConnectionLost

ERRORS = (asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError)

_LOST = ("08", "57P")  # SQLSTATE classes: the connection failed, or the server ended the session.
_IDLE_SECONDS = 300  # After longer, a firewall may have forgotten the connection.
_BACKLOG = 1024  # Notifications kept for a listener that is busy.


class Session:
    """One connection."""

    def __init__(self, connection: Any) -> None:
        self.connection = connection
        self.begin: str | None = None  # What starts each transaction, if the server process is shared.
        self._prepared: dict[str, Any] = {}

    async def set_up(self, target: Target, timeout: float) -> None:
        connection = self.connection
        link = connection._transport.get_extra_info("socket")  # asyncpg has no public way to it.
        if link.family in (socket.AF_INET, socket.AF_INET6):
            for option in target.socket_options:
                link.setsockopt(*option)
        if await self._is_shared(target):
            self.begin = sql.begin(timeout, target.search_path)
            # asyncpg changes a setting of the session when it first meets this type. The rollback undoes that.
            await connection.execute("BEGIN")
            await connection.fetch("SELECT $1::bytea[]", [])
            await connection.execute("ROLLBACK")
        else:
            await connection.execute(sql.session(timeout, target.search_path))
        for schema in sql.SCHEMA, indexes.SCHEMA:
            if not (await self.fetch(schema.created()))[0][0]:
                await self.fetch(schema.create())
            check_schema((await self.fetch(schema.get_version()))[0][0], schema.version, schema.name)

    async def _is_shared(self, target: Target) -> bool:
        """A pooler greets a client before it has chosen a server process, so it has to make up the process's id."""
        if target.pool_mode:
            return target.pool_mode == "transaction"
        return bool(await self.connection.fetchval("SELECT pg_backend_pid()") != self.connection.get_server_pid())

    async def fetch(self, statement: str, *args: object) -> list[Any]:
        if self.begin:
            await self.connection.execute(self.begin)
            rows: list[Any] = await self.connection.fetch(statement, *args)
            await self.connection.execute("COMMIT")
        else:
            if statement not in self._prepared:
                name = f"effectful_{secrets.token_hex(8)}"  # Without one, the server would plan it at every use.
                self._prepared[statement] = await self.connection.prepare(statement, name=name)
            rows = await self._prepared[statement].fetch(*args)
        return rows

    def close(self) -> None:
        """At once: to close politely would be to wait for a server that may be stuck."""
        self.connection.terminate()


class Pool:
    """The idle sessions of one event loop. `Remote` limits how many are in use."""

    def __init__(self, target: Target, timeout: float) -> None:
        self._target = target
        self._timeout = timeout
        self._idle: deque[tuple[Session, float]] = deque()
        self._closed = False

    @classmethod
    async def open(cls, target: Target, timeout: float, cleanup: AsyncExitStack) -> "Pool":
        return cleanup.enter_context(closing(cls(target, timeout)))

    def close(self) -> None:
        self._closed = True
        while self._idle:
            self._idle.pop()[0].close()

    async def fetch(self, statement: str, *args: object) -> list[Any]:
        idle, now = self._idle, time.monotonic()
        while idle and (now - idle[0][1] > _IDLE_SECONDS or idle[0][0].connection.is_closed()):
            idle.popleft()[0].close()
        session = idle.pop()[0] if idle else await self._connect()
        if session.connection.is_closed():  # Nothing was sent, so the outcome is not in doubt.
            session.close()
            return await self.fetch(statement, *args)
        try:
            rows = await session.fetch(statement, *args)
        except BaseException as error:
            # The connection may lead to a server that is stuck, or is no longer the primary: never reuse it.
            lost = isinstance(error, Exception) and (session.connection.is_closed() or _is_lost(error))
            session.close()
            if lost:
                raise ConnectionLost(str(error)) from error
            raise
        if self._closed:
            session.close()
        else:
            idle.append((session, now))
        return rows

    async def change(self, statement: str, *args: object) -> bool:
        return bool(await self.fetch(statement, *args))

    async def listen(self) -> AsyncGenerator[str, None]:
        heard: asyncio.Queue[str | None] = asyncio.Queue(_BACKLOG)

        def hear(text: str | None) -> None:
            with suppress(asyncio.QueueFull):
                heard.put_nowait(text)

        async with asyncio.timeout(self._timeout):
            session = await self._connect()
        with closing(session):
            if session.begin:
                return
            connection = session.connection
            connection.add_termination_listener(lambda _: hear(None))
            async with asyncio.timeout(self._timeout):
                await connection.add_listener(await connection.fetchval(sql.CHANNEL), lambda *args: hear(args[-1]))
            while not connection.is_closed():
                try:
                    async with asyncio.timeout(QUIET):
                        text = await heard.get()
                except TimeoutError:
                    async with asyncio.timeout(self._timeout):
                        await connection.execute("SELECT")
                else:
                    if text is not None:
                        yield text
            raise ConnectionLost("the server closed the connection")

    async def _connect(self) -> Session:
        for url in self._target.urls[:-1]:
            with suppress(OSError, asyncpg.TargetServerAttributeNotMatched, asyncpg.CannotConnectNowError):
                return await self._connect_to(url)
        return await self._connect_to(self._target.urls[-1])

    async def _connect_to(self, url: str) -> Session:
        patience = self._target.connect_timeout
        try:
            session = Session(await asyncpg.connect(url, timeout=patience, statement_cache_size=0))
        except TimeoutError as error:
            raise ConnectionError(f"no connection within the connect_timeout of {patience} s") from error
        try:
            await session.set_up(self._target, self._timeout)
        except BaseException:
            session.close()
            raise
        return session


def _is_lost(error: BaseException) -> bool:
    return isinstance(error, ConnectionError) or (getattr(error, "sqlstate", None) or "").startswith(_LOST)
