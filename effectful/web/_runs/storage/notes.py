"""Short-lived values that belong to a run but are written without it, and the removal of anything beside the runs."""

import asyncio
import hashlib
import random
import re

from effectful.stores import Claim
from effectful.stores._indexing import Index

from ..runtime import Runtime
from . import labels
from .ids import NOTE, random_text

VALUE = "v"

_FORMAT = 2
_KEPT = 3600.0


async def keep(runtime: Runtime, run_id: str, text: str) -> str:
    """Returns the name under which it can be read."""
    name = runtime.digests("", f"{run_id} {hashlib.sha256(text.encode()).hexdigest()}")[-1]
    note_id = NOTE + name
    while (found := await runtime.store.read(note_id, ())).expired:
        await remove_expired(runtime, note_id, found.version)
    records = {VALUE: runtime.seal(note_id, VALUE, (_FORMAT, (run_id, text)))}
    index = Index(None, labels.digests(runtime, [labels.Label(labels.OWNER, f"run {run_id}")]))
    await runtime.store.write(note_id, found.version, records, keep=_KEPT, index=index)  # or a twin has just done so
    return name


async def read(runtime: Runtime, run_id: str, name: str) -> str | None:
    if not re.fullmatch(r"[0-9a-f]{32}", name):
        return None
    (data,) = (await runtime.store.read(NOTE + name, (VALUE,))).records
    owner, text = runtime.unseal(NOTE + name, VALUE, data)[1] if data else (None, None)
    return text if owner == run_id else None


async def remove_expired(runtime: Runtime, entry_id: str, version: int) -> bool:
    """The claim keeps anybody from deleting a new entry in its place. False if somebody else is at it."""
    claim = Claim(entry_id, "sweep", random_text(9))
    if taken := await runtime.store.claim(claim, version, runtime.limits.claim, expired=True):
        await runtime.store.delete(entry_id)
    else:
        await asyncio.sleep(random.uniform(0.005, 0.05))
    return taken


async def probe(runtime: Runtime) -> None:
    """Raises `StoreUnavailable` unless the store can be written."""
    await runtime.store.write(note_id := NOTE + random_text(9), 0, {"probe": b"x"}, keep=60)
    await runtime.store.delete(note_id)
