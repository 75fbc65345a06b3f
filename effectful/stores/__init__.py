"""Where suspended flows are kept: one small protocol and four stores. Importing this loads no driver."""

from ._memory import MemoryStore
from ._postgres import PostgresStore
from ._protocol import Claim, Notifying, Snapshot, Store, StoreUnavailable
from ._redis import RedisStore
from ._sqlite import SQLiteStore
from ._urls import open_store

__all__ = [
    "Claim",
    "MemoryStore",
    "Notifying",
    "PostgresStore",
    "RedisStore",
    "SQLiteStore",
    "Snapshot",
    "Store",
    "StoreUnavailable",
    "open_store",
]
