"""Finding a visitor's unfinished payment, so that nothing steers them to a second one.

A cookie lists the browser's latest runs. It is set when a run starts or is shown, and not only when it is answered,
since the response to a commit may never arrive. It proves nothing: each run is read, and must be the visitor's.
"""

import contextlib
import zlib

from ..._runs import RUN, Query, Summary
from ..offers import Home
from ..pages.responses import Header
from .visitors import Visitor

_COOKIE = "effectful-runs"
_LISTED = 10


def _mark(visitor: Visitor) -> str:
    """Tells one flow's runs from most others' without reading them."""
    return f"{zlib.crc32(visitor.start.encode()) & 0xFFF:03x}"


def _listed(visitor: Visitor) -> list[str]:
    entries = ".".join(visitor.cookies(_COOKIE)[-1:]).split(".")
    return [each for each in entries[: 2 * _LISTED] if RUN.fullmatch(each[3:])]


async def listing(visitor: Visitor, run_id: str) -> list[Header]:
    """The cookie with this run in it, unless it is there. The oldest run that is not paying makes room."""
    if run_id.encode() in visitor.headers.get(b"cookie", b"") or not visitor.keeps_cookies:
        return []
    entries = _listed(visitor)
    if len(entries) >= _LISTED:
        for entry in reversed(entries):
            if not await paying(visitor, entry[3:]):
                break
        entries.remove(entry)
    return visitor.cookie(_COOKIE, ".".join([_mark(visitor) + run_id, *entries]))


async def paying(visitor: Visitor, run_id: str) -> Summary | None:
    """The run, if it has committed and has not yet come to a page that says how that went."""
    run = await visitor.settings.engine.summary(run_id)
    return run if run and run.paying and not run.over else None


def is_theirs(visitor: Visitor, run: Summary) -> bool:
    """And at this very start."""
    if run.home and Home(*run.home).start != visitor.start:
        return False
    if run.browser == visitor.browser:
        return run.users.get(run.browser) in (None, visitor.user)
    return visitor.user is not None and run.users.get(run.browser) == visitor.user


async def unfinished(visitor: Visitor) -> Summary | None:
    """A run of the visitor's that is paying."""
    mark = _mark(visitor)
    for entry in _listed(visitor):
        if entry.startswith(mark) and (run := await paying(visitor, entry[3:])) and is_theirs(visitor, run):
            return run
    if visitor.user is not None:
        async with contextlib.aclosing(visitor.settings.engine.find(Query(user=visitor.user, paying=True))) as runs:
            async for run in runs:
                if is_theirs(visitor, run):
                    return run
    return None
