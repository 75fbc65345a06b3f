"""What a review lists."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from effectful import StaleContinuation

from ..engine import Loan
from ..questions import Answers
from ..steps.sealing import bound, opened
from ..storage.records import STATE, Page
from ..storage.run import Run
from . import memory, trails


class Listed(NamedTuple):
    """One answered page, in the visitor's language."""

    page: str
    changeable: bool
    title: str
    rows: Sequence[tuple[str, str]]
    """A label and a text for each answer."""

    def shown(self) -> dict[str, Any]:
        """For a template. `change` is the id of the page, if that can still be changed."""
        return {"title": self.title, "rows": self.rows, "change": self.page if self.changeable else None}


class Review(Protocol):
    def in_words(self, question: Any, answers: Answers) -> tuple[str, Sequence[tuple[str, str]]]:
        """The title and rows of an answered page. The question is None if today's code cannot open it."""


async def listed(run: Run, page_id: str, page: Page, review: Review, loan: Loan) -> list[Listed]:
    """The entries of the review on this page."""
    entries = []
    for given in await trails.stored_trail(run, page_id):
        answers = memory.with_files_among(given.answers, run.status.files)
        try:
            question, bindings = await question_of(run, given.page, given.drawing, loan)
        except StaleContinuation:
            question, bindings = None, bound([])
        with bindings:
            entries.append(Listed(given.page, given.epoch == page.epoch, *review.in_words(question, answers)))
    return entries


async def question_of(
    run: Run, page_id: str, drawing: bytes | None, loan: Loan
) -> tuple[Any, AbstractContextManager[None]]:
    """With the bindings to draw it under. A page of format 1 has those only in its continuation."""
    if drawing is not None:
        return opened(run, drawing, loan)
    k = loan.unseal(run, STATE + page_id, await run.read(STATE + page_id) or b"")
    return k.frames[-1].variables["question"], bound(k.bindings)
