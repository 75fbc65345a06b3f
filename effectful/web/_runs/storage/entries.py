"""One value that is stored beside the runs, and changed by whoever has its latest version."""

import asyncio
import random
from collections.abc import Mapping
from typing import Any

from effectful import InvalidContinuation
from effectful.stores import Claim

from .ids import random_text
from .records import FORMAT
from .vault import Vault

_VALUE = "v"


class Entry:
    def __init__(self, vault: Vault, entry_id: str) -> None:
        self.vault = vault
        self.id = entry_id
        self.version = 0
        self.expired = False
        self.value: Any = None

    async def peek(self, *keys: str) -> list[Any]:
        """Read the value, even if it has expired, and return some other records."""
        self.version, self.expired, (data, *others) = await self.vault.store.read(self.id, (_VALUE, *keys))
        written_in, self.value = self.vault.unseal(self.id, _VALUE, data) if data else (FORMAT, None)
        if written_in > FORMAT:
            raise InvalidContinuation(f"the entry is in format {written_in}, which this release cannot read")
        return [each and self.vault.unseal(self.id, key, each) for key, each in zip(keys, others, strict=True)]

    async def load(self) -> None:
        """Read it in order to change it. An expired entry cannot be written, so that is removed first."""
        await self.peek()
        while self.expired:
            if not await self.remove():
                await asyncio.sleep(random.uniform(0.005, 0.05))
            await self.peek()

    async def save(
        self, value: object, keep: float, others: Mapping[str, object] = {}, *, durable: bool = False
    ) -> bool:
        """False, and nothing is written, if it has changed since it was read."""
        plain = {**others, _VALUE: (FORMAT, value)}
        records = {key: self.vault.seal(self.id, key, each) for key, each in plain.items()}
        if written := await self.vault.store.write(self.id, self.version, records, keep=max(keep, 0), durable=durable):
            self.version, self.value = self.version + 1, value
        return written

    async def remove(self) -> bool:
        """Delete it, having found it expired. The claim keeps anybody from deleting a new one in its place."""
        claim = Claim(self.id, "sweep", random_text(9))
        if taken := await self.vault.store.claim(claim, self.version, self.vault.limits.claim, expired=True):
            self.removing()
            await self.vault.store.delete(self.id)
        return taken

    def removing(self) -> None:
        """The last chance to look at the value."""
