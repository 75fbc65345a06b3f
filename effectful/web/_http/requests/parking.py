"""Coming back from another site, with whatever it sends.

Its POST comes without the cookie, and is repeated as a GET, which has it. A proxy refuses a long `Location`, so a
long query waits in the store meanwhile. So does one with a secret, since addresses are written to logs.
"""

from urllib.parse import urlencode

from ..._secrecy import names_a_secret
from ..errors import PageExpired
from . import submissions
from .visitors import PARKED, Visitor

_LONGEST = 1000


async def posted(visitor: Visitor) -> list[tuple[str, str]]:
    visitor.request.comes_back = True
    submission = await submissions.read(visitor.request, visitor.limits, "")
    if submission.unusable:
        raise submission.unusable
    fields = {**submission.answers, **{name: [each] for name, each in (submission.data or {}).items()}}
    return [(name, str(each)) for name, values in fields.items() for each in values if isinstance(each, str | int)]


async def query_for(visitor: Visitor, run_id: str, pairs: list[tuple[str, str]]) -> str:
    query, engine = urlencode(pairs), visitor.settings.engine
    if len(query) <= _LONGEST and not any(names_a_secret(name) for name, _ in pairs):
        return query
    if await engine.summary(run_id) is None:
        raise PageExpired("It was left for too long.")
    return f"{PARKED}={await engine.keep_note(run_id, query)}"


async def restore(visitor: Visitor, run_id: str) -> None:
    """Give the request the query that was parked for it."""
    if name := visitor.parameters.get(PARKED):
        if (query := await visitor.settings.engine.read_note(run_id, name)) is None:
            raise PageExpired("It was left for too long.")
        visitor.set_query(query.encode())
