"""Telling whether a claim was abandoned, which `Store.claim` does not say.

Whoever takes a claim leaves a *mark*: another claim, lapsed from the start, which changes no version and for which
`renew` can ask. Its holder is the current *round*. A write that releases the claim begins a new round, in a record.
A second mark has the claim's own holder, by which they can know it for theirs.
"""

from .._protocol import Claim, Store
from .ids import digest

_ENDING_SECONDS = 1.0


def next_round(claim: Claim, version: int) -> dict[str, bytes]:
    """The record for the write that releases the claim."""
    return {_round_key(claim): b"%d" % version}


async def leave(store: Store, claim: Claim) -> None:
    """It is tried again only if the run has been written meanwhile."""
    tried = 0
    while (version := (await store.read(claim.run, ())).version) not in (0, tried):
        mark = await _round_mark(store, claim)
        if await store.claim(mark, version, 0) and await store.claim(_holder_mark(claim), version, 0):
            return
        tried = version


async def replace(store: Store, claim: Claim) -> bool:
    """For a claim that has just been taken. Returns whether somebody else had abandoned it."""
    abandoned = await store.renew(await _round_mark(store, claim), 0) and not await store.renew(_holder_mark(claim), 0)
    await leave(store, claim)
    return abandoned


async def give_up(store: Store, claim: Claim) -> bool:
    if not await store.renew(claim, _ENDING_SECONDS):  # The mark may be a later holder's.
        return False
    await store.renew(await _round_mark(store, claim), 0)
    return await store.renew(claim, 0)


async def _round_mark(store: Store, claim: Claim) -> Claim:
    key = _round_key(claim)
    (current,) = (await store.read(claim.run, [key])).records
    return Claim(claim.run, key, (current or b"first").decode())


def _holder_mark(claim: Claim) -> Claim:
    return claim._replace(key=f"~holder:{digest(claim.key)}")


def _round_key(claim: Claim) -> str:
    return f"~round:{digest(claim.key)}"
