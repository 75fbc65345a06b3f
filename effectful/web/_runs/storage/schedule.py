"""When a run next needs somebody, and how long it is kept. These are functions of its status alone.

The store's expiry is final, since an expired run cannot be written. So a run with work ahead of it is stored for good,
and expires by its own alarm.
"""

from ..limits import Limits
from .records import Failure, Status

_LONGEST_PAUSE = 3600.0


def expiry(status: Status, limits: Limits, now: float) -> float:
    """For a status that a step has just made. Time that the flow has asked to wait is not idle."""
    keep = limits.idle if status.answered else min(limits.idle, limits.unanswered)
    return max(now, status.deadline or 0, (status.wait and status.wait[1]) or 0) + keep


def owes_a_step(status: Status, background: bool) -> bool:
    return status.verdict is not None or (background and status.pending is not None)


def is_kept(status: Status, background: bool) -> bool:
    return bool(status.wait or status.deadline or status.holds or status.ending) or owes_a_step(status, background)


def is_over(status: Status, background: bool, now: float) -> bool:
    """Whether a visitor finds it expired. One that waits may have an event by now, so a worker decides that."""
    if status.ending:
        return True
    waiting = status.wait or status.deadline or owes_a_step(status, background)
    return bool(status.holds) and not waiting and status.expires <= now


def strays(status: Status) -> list[str]:
    """The holds to release, innermost first: those that the run has left, and those that a failed step may have."""
    return [each for each, (_, sure, _) in reversed([*status.holds.items()]) if not sure or each not in status.inside]


def is_due(failure: Failure | None, now: float) -> bool:
    return failure is None or (failure[1] is not None and failure[1] <= now)


def failed(before: Failure | None, error: BaseException, limits: Limits, now: float, *, counts: bool = True) -> Failure:
    attempts = (before[0] if before else 0) + counts
    pause = min(limits.pause * 2 ** min(max(attempts - 1, 0), 40), _LONGEST_PAUSE)
    return attempts, now + pause if attempts < limits.attempts else None, f"{type(error).__name__}: {error}"[:500]


def failures(status: Status) -> list[Failure]:
    return [each for each in (status.failure, *(hold[2] for hold in status.holds.values())) if each]


def next_call(status: Status, background: bool, soon: float) -> float | None:
    """The time for its alarm. Work that somebody is at now is looked at again `soon`, in case they die."""
    times = [failure[1] if (failure := status.holds[each][2]) else soon for each in strays(status)]
    if owes_a_step(status, background) or (status.ending and (status.newest or not status.holds)):
        times.append(status.failure[1] if status.failure else soon)
    elif not status.ending and is_kept(status, background):
        times += [status.deadline, status.wait and status.wait[1], status.expires]
    return min(filter(None, times), default=None)
