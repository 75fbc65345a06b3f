"""A run as the app sees it."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from ._http.offers import Home
from ._http.requests.addresses import Address, Use
from ._http.settings import Settings
from ._runs import INVITATION, Happening, Summary


@dataclass(frozen=True)
class Run:
    """One run of a flow, as `flows.start` and `flows.runs` found it."""

    id: str
    name: str
    """That of its route."""
    url: str | None
    """A path that leads its user, and nobody else, to its newest page. None without a user or a route."""
    updated: datetime
    """The time of its last step."""
    committed: bool = False
    """Whether its last commit is unfinished, so that its visitor may have paid, or may still do so."""
    state: str = "waiting"
    """The first that applies of stuck, expired, overdue, retrying, ending, committed, finished, waiting, starting."""
    title: str | None = None
    """Of its newest page, untranslated."""
    waiting_for: tuple[str, ...] = ()
    """The names of events, and the ids of children."""
    error: str | None = None
    """Why its last attempt at a step, a release or its unwinding failed."""
    parent: str | None = None
    """The id of the run that spawned it."""
    key: str | None = None
    _commits: int | None = field(default=None, repr=False, compare=False)

    def _has_committed_since(self, now: Summary) -> bool:
        if self._commits is None:
            return bool(now.paying) and not self.committed
        return now.commits > self._commits


@dataclass(frozen=True)
class HistoryEntry:
    at: datetime
    kind: str
    """One of page, commit, wait, event, deadline, button, failure and end."""
    place: str
    """In the code, as `module:function:line`."""
    detail: str
    """The error of a failure, the label of a button, or why the run was ended."""
    times: int
    """How often it has happened in a row. `at` is the last time."""

    @classmethod
    def _of(cls, happening: Happening) -> "HistoryEntry":
        return cls(datetime.fromtimestamp(happening.at, UTC), *happening[1:])


def described(settings: Settings, run: Summary, user: str | None = None) -> Run:
    home = Home(*run.home) if run.home else Home("", run.route)
    user = run.users.get(run.browser) if user is None else user
    url = None
    if user is not None and home.start:
        url = settings.signatures.url(Address(Use.USER, run.id, INVITATION), home.start, user)
    return Run(
        run.id,
        home.name,
        url,
        datetime.fromtimestamp(run.updated, UTC),
        bool(run.paying),
        run.state,
        run.title,
        (*run.events, *run.children),
        next((failure.error for failure in run.failures), None),
        run.parent,
        run.key,
        run.commits,
    )
