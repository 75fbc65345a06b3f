"""A store, with the secrets, limits and clock that go with it."""

import asyncio
import contextlib
import functools
import hashlib
import logging
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from effectful import dumps, loads
from effectful.stores import MemoryStore, SQLiteStore, Store

from ..limits import Limits
from .records import Latest
from .secret_file import secrets_in

log = logging.getLogger("effectful")

FOREVER = 100 * 365 * 24 * 3600.0


@dataclass
class Vault:
    store: Store
    given_secret: str | Sequence[str] | None
    limits: Limits
    background: bool = False
    """Whether workers run steps without a request."""
    now: Callable[[], float] = lambda: time.time()
    on_error: Callable[[BaseException], None] = lambda error: None
    """Told of each error that is only logged, because there is nobody to raise it at."""
    latest: dict[str, Latest] = field(default_factory=dict)
    young_leases: "WeakKeyDictionary[asyncio.AbstractEventLoop, set[Any]]" = field(default_factory=WeakKeyDictionary)

    def __post_init__(self) -> None:
        self.local = isinstance(self.store, MemoryStore | SQLiteStore)
        self.unlocked = False
        if self.given_secret is not None:
            dumps(None, secret=self.given_secret)  # refuses a short one now, not at the first request
        elif not self.local:
            raise ValueError(
                f"a {type(self.store).__name__} is shared between machines, so they need a common secret: pass "
                'Flows(secret=...). Make one with: python -c "import secrets; print(secrets.token_urlsafe(32))"'
            )

    @property
    def secret_file(self) -> Path | None:
        """Where the generated secret is kept, if one is."""
        if self.given_secret is None and isinstance(self.store, SQLiteStore):
            return Path(f"{self.store.path}.secret")
        return None

    async def unlock(self) -> None:
        """Called before the secrets are first used. A new one is not made for a store that an old one has sealed."""
        if not self.unlocked and (path := self.secret_file) and not path.exists():
            for expired in (False, True):
                async with contextlib.aclosing(self.store.scan(expired=expired)) as ids:
                    if await anext(ids, None) and not path.exists():  # a worker that starts too makes the file first
                        raise ValueError(
                            f"{path} is missing, but the store beside it has runs, which only that secret can read. "
                            "Restore the file, or pass Flows(secret=...). To start afresh, delete the store as well."
                        )
        self.unlocked = bool(self.secrets)

    @functools.cached_property
    def secrets(self) -> list[str]:
        """Oldest first."""
        if self.given_secret is not None:
            return [self.given_secret] if isinstance(self.given_secret, str) else list(self.given_secret)
        return secrets_in(self.secret_file) if self.secret_file else [secrets.token_urlsafe(32)]

    @functools.cached_property
    def _secret(self) -> str | list[str]:
        """The same, in the form that `dumps` is quickest with."""
        return self.secrets if len(self.secrets) > 1 else self.secrets[0]

    def seal(self, owner: str, key: str, value: object) -> bytes:
        return dumps(value, secret=self._secret, context=f"{owner} {key}")

    def unseal(self, owner: str, key: str, data: bytes) -> Any:
        return loads(data, secret=self._secret, context=f"{owner} {key}")

    def disguises(self, prefix: str, name: str) -> list[str]:
        """An id for the name under each secret. Processes that share any secret meet at one, during a rotation too."""
        text = f"{prefix} {name}".encode(errors="surrogatepass")
        return [prefix + hashlib.blake2b(text, key=key, digest_size=16).hexdigest() for key in self._keys]

    @functools.cached_property
    def _keys(self) -> list[bytes]:
        return [hashlib.sha256(f"effectful names 1 {each}".encode(errors="replace")).digest() for each in self.secrets]
