"""What is stored of a run, and under which keys. Every record is encrypted, and tied to its run and key.

The records are plain tuples whose fields are stored by position, so a new field goes last and has a default. They
hold nothing of the app's, except as sealed bytes, so they can be read whatever has become of its code.
"""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple, TypeAlias

from ..questions import Answers

FORMAT = 2

STATUS = "run2"  # Status
START = "s"  # the arguments that the flow was started with
PAGE = "p:"  # + page id: Page
STATE = "k:"  # + page id: the continuation
TYPED = "t:"  # + page id: Typed, which the page shows instead of what the run remembers
MEMORY = "m:"  # + a question's key: Remembered
LATE = "late"  # the answers of a form that came after a deadline
TRAIL = "c:"  # + page id: the list of Given that a review shows, or that a run carries on from
PART = "b:"  # + an id: the parts of a task list or an item list, the result of one, or a Detour
OUTCOME = "o:"  # + page id and the submission's digest: Outcome. The claim on a step has the same key.
FILE = "f:"  # + upload key, and for each chunk after the first a dot and its number: the bytes

# The keys of the other claims.
WAKE = "wake"  # on resuming a wait, or raising a deadline
TURN = "turn"  # on the whole run, which steps that have to do with holds or deadlines take one at a time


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


Verdict: TypeAlias = tuple[str, Any]
"""What ended a wait, or a page: one of the four below, with the sealed value of an event or the label of a button."""
EVENT, TIME, DEADLINE, BUTTON = "event", "time", "deadline", "button"

Failure: TypeAlias = tuple[int, float | None, str]
"""How many attempts have failed, when the next is due (never, if it is stuck), and the last error."""

View: TypeAlias = tuple[Any, ...]
"""A response that the flow made, as its caller froze it. The first item is its HTTP status."""


class File(NamedTuple):
    filename: str
    content_type: str
    size: int
    draft_of: str | None
    """The page whose refused attempt brought it. The next attempt there deletes it, unless it is kept."""


class Status(NamedTuple):
    """The one record of a run that changes. Each step replaces it in the same write that stores its page."""

    format: int
    route: str
    epoch: int = 0
    """How many commits, waits and passed deadlines there have been. A page from an earlier epoch is retired."""
    newest: str = ""
    browser: str = ""
    """The browser that was sent to the newest page."""
    place: str = ""
    """Where the newest page waits, as `module:function:line`."""
    updated: float = 0.0
    pending: tuple[str, str] | None = None
    """While the newest page is a checkpoint: the key of the step's claim, and the idempotency key."""
    answered: bool = False
    finished: bool = False
    """Whether the newest page is a last one."""
    pages: int = 0
    size: int = 0
    users: Mapping[str, str] = {}
    """For each browser, the signed-in user that it belongs to."""
    files: Mapping[str, tuple[str, str, int, str | None]] = {}
    """By upload key, the fields of a File."""
    undelivered: Mapping[str, tuple[Any, ...]] = {}
    """For each page that its browser has not yet fetched, what else the step had for that browser."""
    home: tuple[Any, ...] = ()
    """What the host needs in order to serve the run without a request."""
    expires: float = 0.0
    paying: str = ""
    """The idempotency key, if it has committed and since then has only waited or been away at another site."""
    wait: tuple[str | None, float | None] | None = None
    """The event that the newest page waits for, or the time."""
    deadline: float | None = None
    verdict: Verdict | None = None
    """How the newest page is to be resumed, once that is settled and until it is done."""
    handover: bool = False
    """The browser is still to be sent to the site that the wait is for."""
    failure: Failure | None = None
    holds: Mapping[str, tuple[bytes, bool, Failure | None]] = {}
    """All that may be held: the sealed release, whether it is held for sure, and how releasing it has gone."""
    inside: tuple[str, ...] = ()
    """The holds around the newest page."""
    ending: str = ""
    """Why the run is being removed: "expired" or "was cancelled"."""
    alarm: tuple[str, float] | None = None
    listed: tuple[str, ...] = ()
    """The users whose lists have the run."""
    branched: bool = False
    """Until it has, no question can have been asked before, and nobody need look for its answers."""
    late: str = ""
    """The topic of a form that came after a deadline, until such a question is answered."""

    def owned_by(self, browser: str, user: str | None) -> "Status":
        if user is None or self.users.get(browser) == user:
            return self
        return self._replace(users={**self.users, browser: user})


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
    deadline: float | None = None
    buttons: tuple[str, ...] = ()
    carry: tuple[Any, ...] | None = None
    """The trail whose answers the pages after this one may reuse, and how much of it is used."""
    browser: str | None = None
    """If it has a view: the browser for which the addresses in that were made."""
    attended: bool = True
    """Whether the step that made it had a request."""
    entered: tuple[str, ...] = ()
    """The ids of the sections that the flow has entered since the page before."""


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


class Latest(NamedTuple):
    """Not stored: what a worker keeps in memory of its last write to a run. Nothing has answered that page yet."""

    version: int
    status: Status
    page_id: str
    page: Page
    state: bytes | None
