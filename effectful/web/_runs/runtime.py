"""What every part of the engine works with: the store, the secrets, the limits, the clock and the app's host."""

import asyncio
import contextlib
import functools
import hashlib
import logging
import secrets
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from effectful import Dynamic, dumps, loads
from effectful.stores import MemoryStore, SQLiteStore, Store
from effectful.stores._adapter import indexed
from effectful.stores._indexing import IndexedStore

from .callers import Host
from .limits import Limits
from .observers import Observer
from .storage.ids import new_run_id
from .storage.namespaces import Namespace
from .storage.secret_file import secrets_in

log = logging.getLogger("effectful")

FOREVER = 100 * 365 * 24 * 3600.0
_REMEMBERED = 256


async def _nothing() -> None: ...


@dataclass
class Runtime:
    given_store: Store
    given_secret: str | Sequence[str] | None
    limits: Limits
    host: Host
    background: bool = False
    """Whether workers run steps without a request."""
    around: Callable[[], AbstractAsyncContextManager[Any]] | None = None
    inherit: Sequence[Dynamic[Any]] = ()
    name: str | None = None
    now: Callable[[], float] = lambda: time.time()
    on_error: Callable[[BaseException], None] = lambda error: None
    """Told of each error that is only logged, because there is nobody to raise it at."""
    observer: Observer | None = None

    announce: Callable[[], Awaitable[None]] = field(default=_nothing, init=False)
    """Has the workers look now for what has just become due."""
    has_worker: Callable[[], bool] = field(default=lambda: False, init=False)
    """Whether this process is one of those."""
    closing: bool = field(default=False, init=False)
    """The process is shutting down, so it leaves further steps to others."""
    tallying: bool = field(default=False, init=False)
    """Whether the places at which runs are left are counted."""
    inside: int = field(default=0, init=False)
    """How many pieces of the app's code are under way."""

    def __post_init__(self) -> None:
        self.store: IndexedStore = indexed(self.given_store, clock=self.now)
        if self.name is not None:
            self.store = Namespace(self.store, self.name)
        self.local = isinstance(self.given_store, MemoryStore | SQLiteStore)
        self.unlocked = False
        self.has_old_runs: bool | None = None
        """Whether the store had runs of an earlier release when this process looked. None until it has."""
        self.written: OrderedDict[str, Any] = OrderedDict()
        """What this process has lately written, by id, since the next piece of work will most likely want it."""
        self.young_claims: WeakKeyDictionary[asyncio.AbstractEventLoop, set[Any]] = WeakKeyDictionary()
        self.digests = functools.lru_cache(maxsize=1024)(self._digests)
        if self.given_secret is not None:
            dumps(None, secret=self.given_secret)  # refuses a short one now, not at the first request
        elif not self.local:
            raise ValueError(
                f"a {type(self.given_store).__name__} is shared between machines, so they need a common secret: pass "
                'Flows(secret=...). Make one with: python -c "import secrets; print(secrets.token_urlsafe(32))"'
            )

    def new_run_id(self) -> str:
        return self.observer.new_run_id(self.now()) if self.observer else new_run_id(self.now())

    def remember(self, key: str, value: object) -> None:
        self.written[key] = value
        if len(self.written) > _REMEMBERED:
            self.written.popitem(last=False)

    # Secrets

    @property
    def secret_file(self) -> Path | None:
        """Where the generated secret is kept, if one is."""
        if self.given_secret is None and isinstance(self.given_store, SQLiteStore):
            return Path(f"{self.given_store.path}.secret")
        return None

    async def unlock(self) -> None:
        """Called before the secrets are first used. A new one is not made for a store that an old one has sealed."""
        if not self.unlocked and (path := self.secret_file) and not path.exists():
            for expired in (False, True):
                async with contextlib.aclosing(self.given_store.scan(expired=expired)) as ids:
                    if await anext(ids, None) and not path.exists():  # a worker that starts too makes the file first
                        raise ValueError(
                            f"{path} is missing, but the store beside it has runs, which only that secret can read. "
                            "Restore the file, or pass Flows(secret=...). To start afresh, delete the store as well."
                        )
        self.unlocked = bool(self.secrets)

    @functools.cached_property
    def secrets(self) -> list[str]:
        """Oldest first. An app's name is a part of each, so no other app's address or record is valid here."""
        if self.given_secret is not None:
            given = [self.given_secret] if isinstance(self.given_secret, str) else list(self.given_secret)
        else:
            given = secrets_in(self.secret_file) if self.secret_file else [secrets.token_urlsafe(32)]
        return given if self.name is None else [f"{each}\0{self.name}" for each in given]

    @functools.cached_property
    def _secret(self) -> str | list[str]:
        """The same, in the form that `dumps` is quickest with."""
        return self.secrets if len(self.secrets) > 1 else self.secrets[0]

    def seal(self, owner: str, key: str, value: object) -> bytes:
        return dumps(value, secret=self._secret, context=f"{owner} {key}")

    def unseal(self, owner: str, key: str, data: bytes) -> Any:
        return loads(data, secret=self._secret, context=f"{owner} {key}")

    def _digests(self, prefix: str, name: str) -> tuple[str, ...]:
        """An id or label for the name under each secret. Processes that share any secret meet at one of them."""
        text = f"{prefix} {name}".encode(errors="surrogatepass")
        return tuple([prefix + hashlib.blake2b(text, key=key, digest_size=16).hexdigest() for key in self._keys])

    @functools.cached_property
    def _keys(self) -> list[bytes]:
        return [hashlib.sha256(f"effectful names 1 {each}".encode(errors="replace")).digest() for each in self.secrets]
