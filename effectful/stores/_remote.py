"""What the stores on a server share: a pool for each event loop, a deadline, and one rule for retries."""

import asyncio
import importlib
import re
import weakref
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import AsyncExitStack, aclosing, suppress
from types import ModuleType
from typing import Any, Generic, TypeVar
from urllib.parse import SplitResult, parse_qsl, urlsplit

from ._protocol import StoreUnavailable

Pool = TypeVar("Pool")
T = TypeVar("T")

POOL_SIZE = 10
QUIET = 15.0  # Seconds of silence after which a listener checks that its server is still there.


class ConnectionLost(Exception):
    """An open connection broke. The server may have restarted long ago, or have just done the operation."""


class _Opened(Generic[Pool]):
    """One event loop's pool.

    It is held by a suspended async generator, because a loop closes those as it shuts down. That is the only
    notice that a loop gives, and the last moment at which its sockets can be closed properly.
    """

    def __init__(self, connect: Callable[[AsyncExitStack], Awaitable[Pool]]) -> None:
        self.pool: Pool | None = None
        self.turns = asyncio.Semaphore(POOL_SIZE)
        self.closing: asyncio.Task[None] | None = None
        self._connect = connect
        self._opening = asyncio.Lock()
        self._holder: AsyncGenerator[Pool, None] | None = None

    async def open(self) -> Pool:
        async with self._opening:
            if self.pool is None:
                holder = self._hold()
                self.pool = await anext(holder)
                self._holder = holder
            return self.pool

    async def close(self) -> None:
        holder, self._holder = self._holder, None
        if holder is not None:
            await holder.aclose()

    async def _hold(self) -> AsyncGenerator[Pool, None]:
        async with AsyncExitStack() as cleanup:
            pool = await self._connect(cleanup)
            _open.add(self)
            try:
                yield pool
            finally:
                self.pool = None
                _open.discard(self)


_open: set[_Opened[Any]] = set()  # The collector must not take open connections along with their store.


class Remote(Generic[Pool]):
    """Runs operations on a server.

    `connect` opens a pool, and puts its cleanup on the stack that it is given. It must not refer to the
    store, or the store would never be collected.
    """

    def __init__(
        self,
        name: str,
        connect: Callable[[AsyncExitStack], Awaitable[Pool]],
        errors: tuple[type[Exception], ...],
        timeout: float,
    ) -> None:
        self._name = name
        self._connect = connect
        self._errors: tuple[type[Exception], ...] = (OSError, ConnectionLost, *errors)
        self._timeout = timeout
        self._pools: dict[asyncio.AbstractEventLoop, _Opened[Pool]] = {}
        weakref.finalize(self, _close_soon, self._pools).atexit = False

    async def run(self, operation: Callable[..., Awaitable[T]], *args: Any) -> T:
        """`await operation(pool, *args)`, repeated if its connection turns out to be dead.

        Every change is conditional, so a repeat cannot apply it twice. But a repeat that answers False may
        have been refused because the first try worked, so that answer is never passed on.
        """
        opened = self._pools.get(asyncio.get_running_loop()) or self._for_new_loop()
        lost = 0
        try:
            async with asyncio.timeout(self._timeout), opened.turns:
                while True:
                    try:
                        result = await operation(opened.pool or await opened.open(), *args)
                    except ConnectionLost:
                        lost += 1
                        if lost > POOL_SIZE:
                            raise
                    else:
                        if lost and result is False:
                            raise ConnectionLost("the connection broke, and the outcome is unknown")
                        return result
        except self._errors as error:
            raise self._unavailable(error) from error

    async def stream(self, operation: Callable[[Pool], AsyncGenerator[T, None]]) -> AsyncGenerator[T, None]:
        """What `operation(pool)` yields. It brings its own connection and its own time limits."""
        opened = self._pools.get(asyncio.get_running_loop()) or self._for_new_loop()
        try:
            async with asyncio.timeout(self._timeout):
                pool = await opened.open()
            async with aclosing(operation(pool)) as items:
                async for item in items:
                    yield item
        except self._errors as error:
            raise self._unavailable(error) from error

    async def aclose(self) -> None:
        opened = self._pools.get(asyncio.get_running_loop())
        _close_soon({loop: other for loop, other in self._pools.copy().items() if other is not opened})
        if opened is not None:
            await opened.close()

    def _unavailable(self, error: Exception) -> StoreUnavailable:
        if isinstance(error, TimeoutError):
            return StoreUnavailable(f"The {self._name} store did not answer in {self._timeout:g} s.")
        return StoreUnavailable(f"The {self._name} store failed: {str(error) or repr(error)}")

    def _for_new_loop(self) -> _Opened[Pool]:
        for loop, old in self._pools.copy().items():
            if loop.is_closed():
                self._pools.pop(loop, None)
                _open.discard(old)
        return self._pools.setdefault(asyncio.get_running_loop(), _Opened(self._connect))


def _close_soon(pools: dict[asyncio.AbstractEventLoop, _Opened[Any]]) -> None:
    for loop, opened in pools.items():
        if opened.pool is not None and loop.is_running():  # Any other loop will do it as it shuts down.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(_start_closing, opened)


def _start_closing(opened: _Opened[Any]) -> None:
    if opened.pool is not None:
        opened.closing = asyncio.create_task(opened.close())


def import_driver(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This store needs {module}. Install it with: pip install 'effectful-web[{extra}]'", name=module
        ) from error


def checked_url(url: str, schemes: tuple[str, ...]) -> tuple[SplitResult, dict[str, str]]:
    """The URL's parts and options. In a malformed URL any part may be the password, so none is quoted."""
    parts, options = None, {}
    with suppress(ValueError):
        split = _split(url)
        options = dict(parse_qsl(split.query, strict_parsing=bool(split.query)))
        parts = split
    hosts = parts.netloc.rpartition("@")[2].split(",") if parts else []
    if parts and (parts.scheme not in schemes or "://" not in url):
        problem = "must begin with " + " or ".join(f"{scheme}://" for scheme in schemes)
    elif parts is None or "#" in url or url.count("@") != min(parts.netloc.count("@"), 1):
        problem = "is malformed. Percent-encode any of @ / ? # [ ] in the user name and password"
    elif not all(map(_is_host, hosts)):
        problem = "has a bad host or port"
    else:
        return parts, options
    raise ValueError(f"The store's URL {problem}.")


def _split(url: str) -> SplitResult:
    """Newer Pythons refuse an IPv6 address in a list of hosts, so `urlsplit` is not shown the list."""
    match = re.fullmatch(r"([^/?#]*//(?:[^/?#]*@)?)([^/?#@]*,[^/?#@]*)([/?#].*|)", url)
    if match is None:
        return urlsplit(url)
    parts = urlsplit(match[1] + match[3])
    return parts._replace(netloc=parts.netloc + match[2])


def _is_host(text: str) -> bool:
    match = re.fullmatch(r"(?:\[[^]]+]|[^:\s]*)(?::([0-9]{1,5}))?", text)
    return match is not None and (match[1] is None or 0 < int(match[1]) < 65536)
