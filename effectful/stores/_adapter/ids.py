"""The ids of the adapter's own entries.

Those that matter once they have expired look like the alarms of release 0.2, because its workers delete any other
expired entry. They also claim an alarm at version 1 before they touch it, so ours are written twice.
"""

import hashlib
import secrets
from typing import NamedTuple

from .._protocol import Store, StoreUnavailable

LIST = "~!"
POINTER = "~a0.!p"
INTENT = "~a0.!i"
OWN = (LIST, POINTER, INTENT)

PATIENCE = 3600.0  # Seconds after which a write that has not ended is taken to have died.
_LONGEST_ID = 100


class Pointer(NamedTuple):
    """An empty entry that expires when its run is due."""

    queue: str
    """A digest of its name."""
    microseconds: int
    """When that is, by the writer's clock. It only puts pointers in order."""
    token: str
    run: str

    @classmethod
    def named(cls, entry: str) -> "Pointer":
        text, run = entry.removeprefix(POINTER).split(".", 1)
        queue, microseconds, token = text.split(":")
        return cls(queue, int(microseconds, 16), token, run)

    @property
    def id(self) -> str:
        entry = f"{POINTER}{self.queue}:{self.microseconds:x}:{self.token}.{self.run}"
        if len(entry) > _LONGEST_ID:
            raise ValueError(f"The id {self.run!r} is too long to be given a due time in this store.")
        return entry


def new_token() -> str:
    """It names one write, and all that is stored on its behalf."""
    return secrets.token_urlsafe(9)


def digest(text: str, size: int = 6) -> str:
    return hashlib.blake2b(text.encode(), digest_size=size).hexdigest()


def intent_id(token: str) -> str:
    return f"{INTENT}{token}.-"


async def set_timer(store: Store, entry: str, records: dict[str, bytes], seconds: float) -> None:
    """Create an entry that expires in `seconds`."""
    created = await store.write(entry, 0, records, keep=PATIENCE)
    if not (created and await store.write(entry, 1, {}, keep=max(seconds, 0), durable=True)):
        raise StoreUnavailable("The store refused a new entry of its index.")
