"""Coming back from another site, with whatever it sends.

Its POST comes without the cookie, and is repeated as a GET, which has it. A proxy refuses a long `Location`, so a
long query waits in the store meanwhile. So does one with a secret, since addresses are written to logs.
"""

import hashlib
import re
from urllib.parse import urlencode

from ..._runs.storage.entries import Entry
from ..._runs.storage.ids import NOTE
from ..._runs.storage.run import Run
from ..._secrecy import names_a_secret
from ..errors import PageExpired
from . import submissions
from .visitors import PARKED, Visitor

_LONGEST = 1000
_KEPT = 3600.0


async def posted(visitor: Visitor) -> list[tuple[str, str]]:
    visitor.request.comes_back = True
    submission = await submissions.read(visitor.request, visitor.settings.vault.limits, "")
    if submission.unusable:
        raise submission.unusable
    fields = {**submission.answers, **{name: [each] for name, each in (submission.data or {}).items()}}
    return [(name, str(each)) for name, values in fields.items() for each in values if isinstance(each, str | int)]


async def query_for(visitor: Visitor, run_id: str, pairs: list[tuple[str, str]]) -> str:
    query, vault = urlencode(pairs), visitor.settings.vault
    if len(query) <= _LONGEST and not any(names_a_secret(name) for name, _ in pairs):
        return query
    if await Run(vault, run_id).find() is None:
        raise PageExpired("It was left for too long.")
    name = vault.disguises("", f"{run_id} {hashlib.sha256(query.encode()).hexdigest()}")[-1]
    entry = Entry(vault, NOTE + name)
    await entry.load()
    await entry.save((run_id, query), _KEPT)  # if that fails, the same has just been stored
    return f"{PARKED}={name}"


async def restore(visitor: Visitor, run_id: str) -> None:
    """Give the request the query that was parked for it."""
    if name := visitor.parameters.get(PARKED):
        entry = Entry(visitor.settings.vault, NOTE + name)
        if re.fullmatch(r"[0-9a-f]{32}", name):
            await entry.peek()
        if entry.value is None or entry.value[0] != run_id:
            raise PageExpired("It was left for too long.")
        visitor.set_query(entry.value[1].encode())
