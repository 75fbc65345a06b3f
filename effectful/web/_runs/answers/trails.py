"""The answers of a branch, and reusing them on another: after Change on a review, or after a deploy.

An answer is given again unseen only to a page that looks as its own did. A page that is merely like it is filled in.
"""

import asyncio
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..questions import BUTTON, FIELDS, LANGUAGE, PROGRAMS, Answers, Question
from ..storage import format1
from ..storage.records import TRAIL, Asked, Given, Kind, Page
from ..storage.run import Run


class Carry(NamedTuple):
    trail: str
    """The id under which the trail is stored."""
    by_key: bool
    """The code is the same, so a question is known by its place."""
    used: tuple[int, ...] = ()
    offered: tuple[int, ...] = ()


class Match(NamedTuple):
    given: Given
    passes: bool
    carry: Carry


async def trail_to(run: Run, page: Page, unsaved: Mapping[str, Page] = {}) -> list[Given]:
    """The answers that led to the page since the last commit, oldest first."""
    found: list[Given] = []
    while page.parent is not None:
        page_id, given = page.parent, page.given
        page = unsaved.get(page_id) or await run.read_page(page_id)
        if page.kind == Kind.QUESTION and given is not None:
            if page.view is not None:
                given = {**given, FIELDS: format1.fields_in(page.view)}
            found.append(Given(page_id, page.epoch, page.asked, given, page.drawing, page.view))
            if len(found) % 100 == 0:
                await asyncio.sleep(0)
    return found[::-1]


def packed(trail: list[Given]) -> list[tuple[Any, ...]]:
    return [tuple(each) for each in trail]


async def stored_trail(run: Run, trail_id: str) -> list[Given]:
    data = await run.read(TRAIL + trail_id)
    return [Given(*each) for each in run.unseal(TRAIL + trail_id, data)] if data else []


def match(trail: list[Given], carry: Carry, question: Question[Any], asked: Asked) -> Match | None:
    if carry.by_key and (own := [given for given in trail if given.asked and given.asked[0] == asked.key]):
        return Match(own[0], len(own) == 1 and _looks_alike(own[0], question, asked), carry)
    unused = [(number, given) for number, given in enumerate(trail) if number not in carry.used]
    if carry.by_key:  # a page of format 1 has no key
        unused = [(number, given) for number, given in unused if given.asked is None]
    unused.sort(key=lambda each: _distance(each[1], asked))
    for number, given in unused:
        if _looks_alike(given, question, asked):
            return Match(given, _is_understood(given, question), carry._replace(used=(*carry.used, number)))
    following = max((-1, *carry.used, *carry.offered)) + 1
    for number, given in unused:
        related = given.asked is None or _distance(given, asked) < 3 or number == following
        if related and number not in carry.offered and _fits(given, question):
            return Match(given, False, carry._replace(offered=(*carry.offered, number)))
    return None


def _looks_alike(given: Given, question: Question[Any], asked: Asked) -> bool:
    if given.asked is not None:
        return given.asked[2] == asked.look
    return given.view is not None and format1.looked_like(given.view, *question.wording())


def _is_understood(given: Given, question: Question[Any]) -> bool:
    """JSON that was kept without its question may have a misspelt key, which must not leave a field its default."""
    if PROGRAMS not in given.answers.get(LANGUAGE, ()):
        return True
    return _filled(given.answers) <= _filled(question.remember(given.answers))


def _fits(given: Given, question: Question[Any]) -> bool:
    filled = _filled(given.answers)
    return (
        BUTTON not in given.answers and len(filled & _filled(question.remember(given.answers))) * 2 >= len(filled) > 0
    )


def _filled(answers: Answers) -> set[str]:
    return {name for name, values in answers.items() if any(values) and not name.startswith("_")}


def _distance(given: Given, asked: Asked) -> int:
    return 3 if given.asked is None else 2 * (given.asked[0] != asked.key) + (given.asked[1] != asked.topic)
