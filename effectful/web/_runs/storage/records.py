"""What is stored of a run, and under which keys. Every record is encrypted, and tied to its run and key.

The records are plain tuples whose fields are stored by position, so a new field goes last and has a default. They
hold nothing of the app's, except as sealed bytes, so they can be read whatever has become of its code.
"""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple, TypeAlias

from ..questions import Answers
from ..state import Deadline

FORMAT = 3

STATUS = "run2"  # Status, in `status`
START = "s"  # the arguments that the flow was started with
FUNCTION = "flow"  # that of a child that has no route
PAGE = "p:"  # + page id: Page
STATE = "k:"  # + page id: the continuation
TYPED = "t:"  # + page id: Typed, which the page shows instead of what the run remembers
MEMORY = "m:"  # + a question's key: Remembered
LATE = "late"  # the answers of a form that came after a deadline
TRAIL = "c:"  # + page id: the list of Given that a review shows, or that a run carries on from
PART = "b:"  # + an id: the parts of a task list or an item list, the result of one, or a Detour
OUTCOME = "o:"  # + page id and the submission's digest: Outcome
FILE = "f:"  # + upload key, and for each chunk after the first a dot and its number: the bytes
RESULT = "r:"  # + a child's id: when it ended, and what it returned
HISTORY = "h:"  # + a number: a batch of Happenings


class Kind:
    """How a page is answered."""

    QUESTION: Final = "question"  # by a form, and it can be shown again, filled in
    REVIEW: Final = "review"  # likewise, and it lists the answers before it
    POST: Final = "post"  # made by the flow, and answered with any request
    RETURN: Final = "return"  # by coming back from another site
    LINK: Final = "link"  # once, from any browser
    WAIT: Final = "wait"  # by an event, the clock or a button
    CHECKPOINT: Final = "checkpoint"  # by a retry of the step that committed
    FINAL: Final = "final"  # not at all

    ASKED: Final = (QUESTION, REVIEW)
    WITH_BACK: Final = (QUESTION, REVIEW, POST)
    PASSING: Final = (WAIT, CHECKPOINT)  # these are kept in the status, and only while they are the newest


View: TypeAlias = tuple[Any, ...]
"""A response that the flow made, as its caller froze it. The first item is its HTTP status."""


class File(NamedTuple):
    filename: str
    content_type: str
    size: int
    draft_of: str | None
    """The page whose refused attempt brought it. The next attempt there deletes it, unless it is kept."""


class Asked(NamedTuple):
    """What is known of a question without its code."""

    key: str
    """The same on any branch for the same place, call and turn."""
    topic: str
    """The same wherever it is asked, and after most edits."""
    look: str
    secrets: tuple[str, ...]
    """The names of its password fields."""
    about: tuple[Any, ...] | None = None
    """The fields of an About, if it is in a section or a loop."""
    sections: tuple[tuple[str, str], ...] = ()
    """The id and the title of each, outermost first."""
    reviewed: bool = True


class Page(NamedTuple):
    kind: str
    epoch: int
    view: View | None
    previous: str | None = None
    """Where its Back button leads."""
    given: Answers | None = None
    """The answers to the page before, which led here."""
    parent: str | None = None
    """The page before it on its branch, back to the last commit."""
    drawing: bytes | None = None
    """Sealed: what to draw, and the flow's bindings."""
    asked: tuple[Any, ...] | None = None
    """The fields of an Asked."""
    turns: tuple[Any, ...] = ()
    """Which turn it is of each loop around it."""
    holds: tuple[str, ...] = ()
    deadline: float | tuple[tuple[Any, ...], ...] | None = None
    """The fields of each Deadline around it. Format 2 has the earliest time."""
    buttons: tuple[str, ...] = ()
    carry: tuple[Any, ...] | None = None
    """The trail whose answers the pages after this one may reuse, and how much of it is used."""
    browser: str | None = None
    """If it has a view: the browser for which the addresses in that were made."""
    attended: bool = True
    """Whether the step that made it had a request."""
    entered: tuple[str, ...] = ()
    """The ids of the sections that the flow has entered since the page before."""

    @property
    def deadlines(self) -> tuple[Deadline, ...]:
        if isinstance(self.deadline, tuple):
            return tuple([Deadline(*each) for each in self.deadline])
        return () if self.deadline is None else (Deadline(self.deadline),)


class Typed(NamedTuple):
    answers: Answers
    refusal: tuple[str | None, Mapping[str, str]] | None = None
    """The message and fields of an `Invalid`."""
    sent: bool = False
    """It was meant to go on, but the page was stale."""


class Remembered(NamedTuple):
    """What was last typed for a question, on any branch."""

    answers: Answers
    initial: Answers | None
    """What the flow had filled it in with then."""
    browser: str | None = None
    trail: str | None = None
    """The one that the run was carrying on from."""
    asked: tuple[Any, ...] | None = None
    """The fields of the Asked that it was typed for."""


class Given(NamedTuple):
    """One answered page of a branch."""

    page: str
    epoch: int
    asked: tuple[Any, ...] | None
    answers: Answers
    drawing: bytes | None
    view: View | None
    """Instead of `asked` and `drawing`, for a page of format 1."""
    just_sent: bool = False
    entered: tuple[str, ...] = ()
    """The sections that the flow entered between this answer and the next."""
    title: str | None = None
    """Of a stale page, if its `asked` does not say what it is about."""


class Outcome(NamedTuple):
    page: str
    browser: str
