"""The list of each user's unfinished runs. It may have too many, so each is checked when it is read."""

import asyncio
import random
from collections.abc import Callable
from typing import TypeAlias

from .entries import Entry
from .ids import USER
from .vault import FOREVER, Vault

Listing: TypeAlias = dict[str, tuple[int, float]]
"""For each run, its version before the write that it was listed for, and the time."""


async def runs_of(vault: Vault, user: str) -> Listing:
    found: Listing = {}
    for entry_id in vault.disguises(USER, user):
        await (entry := Entry(vault, entry_id)).peek()
        found |= entry.value or {}
    return found


async def enlist(vault: Vault, user: str, run: str, version: int) -> None:
    await _change(vault, user, lambda listing: listing | {run: (version, vault.now())})


async def delist(vault: Vault, user: str, run: str, version: int) -> None:
    """Unless it was listed again for a write after that version."""
    await _change(vault, user, lambda listing: {k: v for k, v in listing.items() if k != run or v[0] >= version})


async def _change(vault: Vault, user: str, change: Callable[[Listing], Listing]) -> None:
    for entry_id in vault.disguises(USER, user):
        entry = Entry(vault, entry_id)
        while True:
            await entry.load()
            listing = change(entry.value or {})
            if listing == (entry.value or {}) or await entry.save(listing, FOREVER if listing else 0):
                break
            await asyncio.sleep(random.uniform(0, 0.01))
