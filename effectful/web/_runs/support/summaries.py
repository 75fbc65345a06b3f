"""How a run stands, as plain values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .. import schedule
from ..state import Cause, Ending, Failure, Finished, Waiting
from ..storage.run import StoredRun

STATES = ("stuck", "expired", "overdue", "retrying", "ending", "committed", "finished", "waiting", "starting")
"""A run has the first that applies."""


@dataclass(frozen=True)
class Summary:
    id: str
    route: str
    flow: str
    home: tuple[Any, ...]
    state: str
    over: bool
    """A visitor finds it gone."""
    finished: bool
    started: float
    updated: float
    expires: float | None
    """None if it cannot expire as it is."""
    due: float | None
    """When a worker next has something to do for it, other than to let it expire."""
    overdue_since: float | None
    key: str | None
    parent: str | None
    browser: str
    users: Mapping[str, str]
    epoch: int
    newest: str
    place: str
    title: str | None
    pages: int
    size: int
    commits: int
    paying: str
    """The idempotency key of a commit whose outcome the visitor has not been shown."""
    cause: str | None
    """The kind of step that it owes."""
    unattended_commit: bool
    """That is a commit, which no worker will take up."""
    events: tuple[str, ...]
    """Those that it waits for."""
    children: tuple[str, ...]
    """Likewise."""
    until: float | None
    deadline: float | None
    holds: int
    ending: str | None
    failure: Failure | None
    """Of the step or the unwinding."""
    failed_releases: tuple[Failure, ...]

    @property
    def committing(self) -> bool:
        return self.cause == Cause.COMMIT

    @property
    def failures(self) -> list[Failure]:
        return [*filter(None, [self.failure]), *self.failed_releases]


def summarise(run: StoredRun, *, event_at: float | None = None) -> Summary:
    """`event_at` is the time of an event that it has not yet been given, if the caller has looked for one."""
    status, state, runtime, limits = run.status, run.state, run.runtime, run.limits
    phase, long_ago = state.phase, runtime.now() - limits.claim
    wait = phase if isinstance(phase, Waiting) else Waiting(0)
    committing = state.cause is not None and state.cause.kind == Cause.COMMIT
    # Format 1 has no due time. The step may also be running still, which a look at the store does not tell.
    unattended = committing and (run.lapsed or not runtime.background or not (status.due or state.is_stuck))
    abandoned = unattended and (run.lapsed or bool(state.failure) or status.updated < long_ago - limits.wait)
    due = None if unattended else status.due
    if due and event_at:
        due = min(due, max(event_at, status.updated))
    overdue = due is not None and due < long_ago
    ending, finished = isinstance(phase, Ending), isinstance(phase, Finished)
    applies = state.is_stuck or abandoned, run.lapsed, overdue, state.failures, ending, committing, finished
    may_expire = not (run.lapsed or ending or schedule.owes_a_step(state, runtime.background))
    return Summary(
        id=run.id,
        route=status.route,
        flow=status.flow,
        home=status.home,
        state=next(word for word, true in zip(STATES, (*applies, state.newest, True), strict=True) if true),
        over=run.is_over,
        finished=finished,
        started=status.started,
        updated=status.updated,
        expires=state.expires if may_expire and not (state.parent and not status.detached) else None,
        due=None if may_expire and status.due == state.expires else status.due,
        overdue_since=due if overdue else None,
        key=status.key,
        parent=status.parent or None,
        browser=status.browser,
        users=status.users,
        epoch=state.epoch,
        newest=state.newest,
        place=status.place,
        title=status.title,
        pages=status.pages,
        size=status.size,
        commits=state.commits,
        paying=state.paying,
        cause=state.cause.kind if state.cause else None,
        unattended_commit=abandoned,
        events=wait.names,
        children=wait.children,
        until=wait.until,
        deadline=state.deadline,
        holds=len(state.holds),
        ending=phase.why if isinstance(phase, Ending) else None,
        failure=state.failure,
        failed_releases=tuple(each for name in state.strays if (each := state.holds[name].failure)),
    )
