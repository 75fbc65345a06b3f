"""What a review lists."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from effectful import StaleContinuation

from ..callers import Dependencies
from ..questions import Answers
from ..steps.sealing import bound, opened
from ..storage.records import STATE, Asked, Given, Page
from ..storage.run import StoredRun
from . import memory, trails


class Listed(NamedTuple):
    """One answered page, in the visitor's language."""

    page: str
    changeable: bool
    title: str
    """That of its section if it is the only page there, and with that if it is one of several."""
    rows: Sequence[tuple[str, str]]
    """A label and a text for each answer."""
    sections: Sequence[str] = ()
    """The titles of those around it, outermost first."""
    opens: int = 0
    """How many of them begin with it."""
    subtitle: str | None = None
    """The page's own title, if it shares its section."""

    def shown(self) -> dict[str, Any]:
        """For a template. `change` is the id of the page, if that can still be changed."""
        shown: dict[str, Any] = {
            "title": self.title,
            "rows": self.rows,
            "change": self.page if self.changeable else None,
        }
        if self.sections:
            shown |= {"sections": self.sections, "opens": self.opens, "subtitle": self.subtitle}
        return shown


class Review(Protocol):
    def in_words(self, question: Any, answers: Answers) -> tuple[str, Sequence[tuple[str, str]]]:
        """The title and rows of an answered page. The question is None if today's code cannot open it."""

    def headings(self, sections: Sequence[str], subtitle: str | None) -> tuple[Sequence[str], str]:
        """The titles of a page's sections, and a title for the page among all others."""


@dataclass
class _Group:
    """A section, or the review as a whole."""

    title: str = ""
    members: "dict[str, _Group | Given]" = field(default_factory=dict)
    """By the id of the section or the page."""

    def subgroup(self, section: str, title: str) -> "_Group":
        found = self.members.setdefault(section, _Group())
        assert isinstance(found, _Group)
        found.title = title
        return found

    def pages(self, titles: tuple[str, ...] = (), opens: int = 0) -> Iterator[tuple[Given, tuple[str, ...], int, bool]]:
        """Each with the titles around it, how many of those begin there, and whether it shares its section."""
        for member in self.members.values():
            if isinstance(member, _Group):
                inside = list(member.pages((*titles, member.title), opens + 1))
            else:
                inside = [(member, titles, opens, len(self.members) > 1)]
            yield from inside
            opens = 0 if inside else opens


def _grouped(trail: list[Given]) -> _Group:
    """A section that is entered again loses its pages, and keeps its place."""
    whole, groups = _Group(), dict[str, _Group]()
    for given in trail:
        asked = Asked(*given.asked) if given.asked else None
        if asked is None or asked.reviewed:
            group = whole
            for section, title in asked.sections if asked else ():
                group = groups[section] = group.subgroup(section, title)
            group.members[given.page] = given
        for section in given.entered:
            if section in groups:
                groups[section].members.clear()
    return whole


async def listed(run: StoredRun, page_id: str, page: Page, review: Review, dependencies: Dependencies) -> list[Listed]:
    """The entries of the review on this page."""
    entries = []
    for given, titles, opens, shares in _grouped(await trails.stored_trail(run, page_id)).pages():
        answers = memory.with_files_among(given.answers, run.status.files)
        try:
            question, bindings = await question_of(run, given.page, given.drawing, dependencies)
        except StaleContinuation:
            question, bindings = None, bound([])
        with bindings:
            entry = Listed(given.page, given.epoch == page.epoch, *review.in_words(question, answers))
            if titles:
                subtitle = entry.title if shares else None
                sections, title = review.headings(titles, subtitle)
                entry = entry._replace(title=title, sections=sections, opens=opens, subtitle=subtitle)
        entries.append(entry)
    return entries


async def question_of(
    run: StoredRun, page_id: str, drawing: bytes | None, dependencies: Dependencies
) -> tuple[Any, AbstractContextManager[None]]:
    """With the bindings to draw it under. A page of format 1 has those only in its continuation."""
    if drawing is not None:
        return opened(run, drawing, dependencies)
    k = dependencies.unseal(run, STATE + page_id, await run.read(STATE + page_id) or b"")
    return k.frames[-1].variables["question"], bound(k.bindings)
