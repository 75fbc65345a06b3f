"""Choosing a store by URL."""

import re
from urllib.parse import unquote

from ._common import TIMEOUT
from ._memory import MemoryStore
from ._postgres import PostgresStore
from ._postgres_url import POSTGRES_SCHEMES
from ._protocol import Store
from ._redis import REDIS_SCHEMES, RedisStore
from ._sqlite import SQLiteStore


def open_store(url: str, *, timeout: float = TIMEOUT) -> Store:
    """The store that `url` names. Nothing is opened until it is used. Errors never quote a password."""
    match = re.fullmatch(r"([A-Za-z][A-Za-z0-9+.-]*)://(.*)", url.strip())
    scheme, rest = (match[1].lower(), match[2]) if match else ("", "")
    if scheme == "memory":
        if rest:
            raise ValueError("Nothing may follow memory:// in a store URL.")
        return MemoryStore()
    if scheme == "sqlite":
        if not rest.startswith("/") or "?" in rest:
            raise ValueError(
                "A SQLite URL is sqlite:///relative/path or sqlite:////absolute/path, without host or query."
            )
        return SQLiteStore(unquote(rest[1:]), timeout=timeout)
    if scheme in POSTGRES_SCHEMES:
        return PostgresStore(f"{scheme}://{rest}", timeout=timeout)
    if scheme in REDIS_SCHEMES:
        return RedisStore(f"{scheme}://{rest}", timeout=timeout)
    raise ValueError(
        (f"There is no store for {scheme}:// URLs." if scheme else "The store's URL has no scheme.")
        + " Use sqlite:///path, postgresql://, redis://, rediss://, redis+cluster://, valkey:// or memory://."
    )
