"""Where a step begins, the ways in which a flow hands control back to it, and where it leads."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

from effectful import Continuation, Dynamic, Prompt

from ..callers import Frozen
from ..questions import Answers, Question, Submission
from ..state import Cause
from ..storage.records import Given, Page

FLOW = Prompt("effectful.web")

OWN = "effectful.web."
HOLD: Dynamic[tuple[str, Any, Any]] = Dynamic(OWN + "hold")
"""The id, `take` and `release` of a hold. As a binding it travels with each page inside the block."""
DEADLINE: Dynamic[datetime] = Dynamic(OWN + "deadline")
EXTENSIBLE: Dynamic[tuple[Any, ...]] = Dynamic(OWN + "extensible deadline")
"""The fields of a Deadline."""


class Plan(NamedTuple):
    """Resume a page, or begin the flow if there is none."""

    key: str | None
    """Where the outcome of the submission is stored, if there is one."""
    page_id: str = ""
    page: Page | None = None
    state: bytes | None = None
    submission: Submission | None = None
    cause: Cause | None = None
    """For a step that must finish."""
    button: str | None = None
    """On a page that the flow made itself."""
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


class Wait(NamedTuple):
    names: tuple[str, ...] = ()
    children: tuple[str, ...] = ()
    until: float | None = None
    title: str | None = None
    text: str | None = None


class Suspension(NamedTuple):
    """The flow has come to a page."""

    page_id: str
    kind: str
    question: Question[Any] | None = None
    frozen: Frozen | None = None
    buttons: tuple[str, ...] = ()
    wait: Wait | None = None
    k: Continuation | None = None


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


class Destination(NamedTuple):
    """The page that the caller goes to next."""

    page_id: str | None
    """None if the caller has taken a run's only page itself."""
    refused: bool = False
