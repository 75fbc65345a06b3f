"""Where a step begins, and where it leads."""

from collections.abc import Mapping
from typing import NamedTuple

from ..questions import Answers, Submission
from ..state import Cause
from ..storage.records import Given, Page


class Plan(NamedTuple):
    """Resume a page, or begin the flow if there is none."""

    key: str | None
    """Where the outcome of the submission is stored, if there is one."""
    page_id: str = ""
    page: Page | None = None
    continuation: bytes | None = None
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


class Destination(NamedTuple):
    """The page that the caller goes to next."""

    page_id: str | None
    """None if the caller has taken a run's only page itself."""
    refused: bool = False
    unused: bool = False
    """The answer was to a page that is out of date, and the visitor should be told so."""
