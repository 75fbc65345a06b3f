"""One page of the runs that fit a search, with the stuck ones first.

Each page reads a bounded number of runs. Where that is not enough to fill it, it says so, and the next one goes on.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

from .._runs import RUN, Engine, Query, Summary

SIZE = 25
READS = 200

STATES = {
    "stuck": "Stuck",
    "retrying": "Retrying",
    "committed": "Committed",
    "ending": "Ending",
    "waiting": "Waiting",
    "finished": "Finished",
}

_STUCK, _REST = "stuck", "rest"


class Search(NamedTuple):
    """As in the address. What is empty is not asked for."""

    key: str = ""
    user: str = ""
    flow: str = ""
    state: str = ""
    parent: str = ""
    part: str = ""
    """Which of the two parts of the list the page begins in."""
    before: str = ""

    @classmethod
    def of(cls, parameters: Mapping[str, str]) -> Self:
        search = cls(*(parameters.get(name, "").strip() for name in cls._fields))
        if search.state not in ("", *STATES):
            raise ValueError(f"The state is one of {', '.join(STATES)}.")
        if search.part not in ("", _STUCK, _REST) or (search.before and not RUN.fullmatch(search.before)):
            raise ValueError("The address is incomplete or mistyped.")
        return search

    @property
    def is_personal(self) -> bool:
        """Whoever asks after one visitor wants their finished runs too."""
        return bool(self.key or self.user or self.parent)

    @property
    def query(self) -> Query:
        flows = (self.flow,) if self.flow else None
        state = self.state or None
        return Query(self.user or None, flows, self.key or None, self.parent or None, state, past=self.is_personal)


class Page(NamedTuple):
    runs: list[Summary]
    following: Search | None

    @property
    def is_cut_short(self) -> bool:
        return self.following is not None and len(self.runs) < SIZE


async def page(engine: Engine, search: Search) -> Page:
    query, before = search.query, search.before or None
    if search.state:
        found = await engine.find_some(query, before, limit=SIZE, reads=READS)
        return Page(found.runs, search._replace(before=found.before) if found.before else None)
    stuck: list[Summary] = []
    if search.part != _REST:
        stuck, before = await engine.find_some(query._replace(state="stuck"), before, limit=SIZE, reads=READS)
        if before:
            return Page(stuck, search._replace(part=_STUCK, before=before))
    rest = await engine.find_some(query._replace(unstuck=True), before, limit=SIZE - len(stuck), reads=READS)
    following = None if rest.before is None else search._replace(part=_REST, before=rest.before)
    return Page(stuck + rest.runs, following)
