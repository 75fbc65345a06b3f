"""Where a step begins, and the ways in which a flow hands control back to it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

from effectful import Continuation, Dynamic, Prompt

from ..engine import Frozen
from ..questions import Answers, Question, Submission
from ..storage.records import Given, Page, Verdict

FLOW = Prompt("effectful.web")

OWN = "effectful.web."
HOLD: Dynamic[tuple[str, Any, Any]] = Dynamic(OWN + "hold")
"""The id, `take` and `release` of a hold. As a binding it travels with each page inside the block."""
DEADLINE: Dynamic[datetime] = Dynamic(OWN + "deadline")


class Plan(NamedTuple):
    """Under the claim `key`, resume a page, or begin the flow if there is none."""

    key: str | None
    page_id: str = ""
    page: Page | None = None
    state: bytes | None = None
    submission: Submission | None = None
    verdict: Verdict | None = None
    typed: bool = False
    """The page has a record of what was typed there."""
    revisit: Answers | None = None
    """Show the page with these answers, instead of answering it."""
    again: Page | None = None
    """Ask the page's question again as a new page, with the way back and the carry of this one."""
    aside: bool = False
    """And the run has not moved by that."""
    trail: list[Given] | None = None
    """A trail that is yet to be stored."""
    arguments: Mapping[str, object] | None = None


class Waiting(NamedTuple):
    page_id: str
    kind: str
    question: Question[Any] | None
    frozen: Frozen | None
    buttons: tuple[str, ...]
    wait: tuple[str | None, float | None, str | None, str | None] | None
    """The event or the time, and the title and text of the page."""
    k: Continuation | None


class Checkpoint(NamedTuple):
    k: Continuation


class Entering(NamedTuple):
    """A hold, which has to be on record before it is taken."""

    release: Any
    k: Continuation


class Refill(NamedTuple):
    """The same page once more, filled in."""

    refused: bool

    def instead_of(self, k: Continuation) -> "Refill":
        return self


class Lead(NamedTuple):
    """The page that the caller goes to next."""

    page_id: str | None
    """None if the caller has taken a run's only page itself."""
    refused: bool = False
