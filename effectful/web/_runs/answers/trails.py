"""The answers of a branch, in order, for a review and for giving them again."""

import asyncio
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..legacy import format1
from ..questions import FIELDS, Answers
from ..storage.records import TRAIL, Given, Kind, Page
from ..storage.run import StoredRun

DETOUR = "_detour"
"""Among the answers to a page: the key of a Detour, which stands for the pages before it."""


class Carry(NamedTuple):
    trail: str
    """The id under which the trail is stored."""
    by_key: bool
    """The code is the same, so a question is known by its place."""
    used: tuple[int, ...] = ()
    offered: tuple[int, ...] = ()
    behind: int = 0
    """How many of its answers come before the page that was changed."""
    part: str = ""
    """If it is only for one part of a list: which."""
    outer: tuple[Any, ...] | None = None
    """And the carry to go on with after that."""


class Detour(NamedTuple):
    """What counts of the pages of a list, in whichever order and tab they were answered. Stored by position."""

    parent: str | None
    given: Answers | None
    entered: tuple[str, ...]
    """These three are those of the list's first page."""
    trail: list[tuple[Any, ...]]


class Records:
    """A run's records, as they will be once a step has written its own."""

    def __init__(
        self, run: StoredRun, unsaved: Mapping[str, bytes | None] = {}, pages: Mapping[str, Page] = {}
    ) -> None:
        self._run = run
        self._unsaved = unsaved
        self._pages = pages

    async def sealed(self, key: str) -> bytes | None:
        return self._unsaved[key] if key in self._unsaved else await self._run.read(key)

    async def read(self, key: str) -> Any:
        data = await self.sealed(key)
        return data and self._run.unseal(key, data)

    async def stored_trail(self, trail_id: str) -> list[Given]:
        return [Given(*each) for each in await self.read(TRAIL + trail_id) or ()]

    async def trail_to(self, page: Page, since: str | None = None) -> list[Given]:
        """The answers that led to the page, oldest first: after the page `since`, or else after the last commit."""
        found: list[Given] = []
        parent, given, entered = page.parent, page.given, page.entered
        while parent is not None and parent != since:
            page = self._pages.get(parent) or await self._run.read_page(parent)
            if page.kind == Kind.QUESTION and given is not None:
                if page.view is not None:
                    given = {**given, FIELDS: format1.fields_in(page.view)}
                found.append(Given(parent, page.epoch, page.asked, given, page.drawing, page.view, False, entered))
                entered = ()
                if len(found) % 100 == 0:
                    await asyncio.sleep(0)
            before: Page | Detour = page
            if given and DETOUR in given:
                before = Detour(*await self.read(str(given[DETOUR][0])))
                found += [Given(*each) for each in reversed(before.trail)]
            parent, given, entered = before.parent, before.given, before.entered + entered
        return found[::-1]


def packed(trail: list[Given]) -> list[tuple[Any, ...]]:
    return [tuple(each) for each in trail]


async def stored_trail(run: StoredRun, trail_id: str) -> list[Given]:
    return await Records(run).stored_trail(trail_id)


async def trail_to(run: StoredRun, page: Page) -> list[Given]:
    return await Records(run).trail_to(page)
