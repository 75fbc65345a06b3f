"""When a run next needs a worker, and how long the store keeps it. These are functions of its state alone.

Most runs only stand at a page. They have no due time, and the store lets them expire. That expiry is final, since an
expired run cannot be written. So a run with anything ahead of it is kept for good, and falls due when it is to expire.
"""

from typing import NamedTuple

from .limits import Limits
from .machine import claim_seconds
from .state import AtPage, Cause, Ending, Failure, State, Stepping, Waiting

# Two queues, so that no amount of expiry can make a timer late. Sweeping takes only from the second.
STEPS, CHORES = "steps", "chores"

SOON = 1.0
"""Seconds that are left to the writer of a wait or a message to see to it, before a worker does."""


class Call(NamedTuple):
    at: float
    queue: str


def owes_a_step(state: State, background: bool) -> bool:
    """Without `background`, only its visitor or an operator takes up an unfinished commit."""
    return state.cause is not None and (background or state.cause.kind != Cause.COMMIT)


def is_kept(state: State, background: bool) -> bool:
    if isinstance(state.phase, Waiting | Ending) or state.deadline or owes_a_step(state, background):
        return True
    return bool(state.holds or state.outbox or state.children or state.parent)


def may_expire(state: State, background: bool, now: float) -> bool:
    """Unless an event, the time or a deadline has a step for it first."""
    return state.expires <= now and is_kept(state, background) and not owes_a_step(state, background)


def is_over(state: State, background: bool, now: float) -> bool:
    """Whether a visitor finds it gone. For one that waits, or that lives as long as its parent, a worker decides."""
    if isinstance(state.phase, Ending):
        return True
    undecided = isinstance(state.phase, Waiting) or state.parent or state.deadline
    return state.expires <= now and not undecided and may_expire(state, background, now)


def next_call(state: State, limits: Limits, background: bool, now: float, *, looked: bool) -> Call | None:
    """`looked`: since the wait was stored, somebody has made sure that nothing it waits for is there.

    Work that somebody is at now is due once their claim would have lapsed, in case they die.
    """
    if not is_kept(state, background):
        return None
    phase = state.phase

    def again(failure: Failure | None) -> float | None:
        return failure.retry_at if failure else now + limits.claim

    urgent = [again(state.holds[name].failure) for name in state.strays]
    if state.outbox:
        urgent.append(now + SOON)
    expires = None if isinstance(phase, Ending) or owes_a_step(state, background) else state.expires
    match phase:
        case AtPage():
            urgent.append(state.deadline)
        case Waiting():
            urgent += [state.deadline, phase.until, None if looked or phase.until else now + SOON]
        case Stepping() if expires is None:
            urgent.append(phase.retry_at or now + claim_seconds(state, limits))
        case Ending() if not (phase.unwound and state.holds):
            urgent.append(again(phase.failure))
    times = [at for at in urgent if at is not None]
    queue = STEPS if times and background else CHORES
    at = min(times if expires is None else [*times, expires], default=None)
    return None if at is None else Call(at, queue)
