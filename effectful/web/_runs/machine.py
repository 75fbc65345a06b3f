"""The state machine of a run. It has no I/O: each function takes a state, an input and the time, and gives the next.

A run is in one phase. A *step* runs the flow from where it stands to its next page, wait, commit or end.

    From                 Input                                       To                Function
    -------------------  ------------------------------------------  ----------------  --------
    Starting, AtPage,    a step reaches a page                       AtPage            reach
    Waiting, Stepping,   a step reaches `receive` or `sleep`         Waiting           reach
    Finished             a step reaches `commit()`                   Stepping          reach
                         a step returns                              Finished          reach
    Waiting              an event, a child's end, the time           Stepping          begin
    Waiting              a button on the waiting page                Stepping          begin
    Waiting, AtPage      a deadline                                  Stepping          begin
    Finished             a late answer to a page with a deadline     Stepping          begin
    Stepping, Stuck      another attempt                             Stepping          begin
    Waiting, Stepping    an attempt raises                           Stepping, Stuck   fail
    Stepping             the last attempt has killed its worker      Stuck             begin
    Finished             another run wants its key                   Finished          close
    any                  it expires or is cancelled                  Ending            end
    Ending               it is unwound, and owes nothing             (deleted)         unwound

A run is born Starting, and a child Stepping. A step that a visitor sends from a page has no phase: until it is stored
the run is as it was, and if it fails they can send it again. Several such steps may run at once, one for each tab.
Stepping is a step that must finish whether or not anybody comes back. Its first attempt after an event or the time is
not written down, since the same cause would be found again.

Invariants, which tests/runs/test_machine.py holds against random histories:

1. The epoch never falls, and a step is stored only in the epoch in which it began. A commit, a wait, a deadline, a
   button on a wait, a message and the end each raise it. So of all the branches at that time, exactly one gets through.
2. A cause, once it is on record, stays until a step from it is stored. So a commit keeps its idempotency key.
3. Each attempt that a worker makes counts, and after `Limits.attempts` the run is Stuck, which never expires.
4. Whatever may be held is on record, and is `sure` only if a stored step took it and it has not been released since.
   A hold around the newest page is never a stray, so nothing is released behind the back of a step that must finish.
5. A run that has anything to do is kept, and has a due time unless that work is stuck.
6. A run is given each event of a series once, in order.
7. Messages leave only with a stored step. A run that is over has told its parent and its attached children.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from .errors import Superseded
from .limits import Limits
from .state import (
    TURN,
    Arrival,
    AtPage,
    Cause,
    Child,
    Deadline,
    Ending,
    Failure,
    Finished,
    Hold,
    Message,
    Phase,
    Receipt,
    Starting,
    State,
    Stepping,
    Stuck,
    Waiting,
)

DIED = "WorkerLost: its worker died, or blocked its event loop for longer than its claim"

_LONGEST_PAUSE = 3600.0
_PLAIN_RECEIPTS = 64  # these only serve to notice a loop, so the oldest can be forgotten
_SITES = 8
_EXTENDED = 16
_WAYS_BACK = 8


class Reached(NamedTuple):
    """Where a step has come to, and what it has done on the way."""

    began_in: int
    """The epoch."""
    page: str
    phase: Phase
    inside: tuple[str, ...] = ()
    """The holds around the page."""
    cause: Cause | None = None
    """None if a visitor answered a page, or started the run."""
    answered: bool = False
    away: bool = False
    """The page sends the visitor to another site, which may be taking their payment."""
    link: bool = False
    """The page is answered by a link in an e-mail."""
    messages: tuple[Message, ...] = ()
    children: Mapping[str, Child] = {}


# Steps


def reach(state: State, step: Reached, limits: Limits, now: float) -> State:
    """A step is stored."""
    check_epoch(state, step.began_in)
    before, phase = state, step.phase
    state = _take_cause(state, step.cause, now)
    if step.messages:
        state = state._replace(outbox=state.outbox + step.messages, children={**state.children, **step.children})
    if isinstance(phase, Finished):
        state = _tell_relatives(state, phase=phase)
    if isinstance(phase, Waiting) and phase.handover:
        state = state._replace(ways_back=dict([*state.ways_back.items(), (step.page, phase.names)][-_WAYS_BACK:]))
    if isinstance(phase, Stepping):
        paying = phase.cause.text
    else:
        paying = state.paying if step.away or isinstance(phase, Waiting) else ""
    retires = isinstance(phase, Waiting | Stepping) or len(state.outbox) > len(before.outbox)
    state = state._replace(
        phase=phase,
        epoch=state.epoch + retires,
        newest=step.page,
        inside=step.inside,
        paying=paying,
        commits=state.commits + isinstance(phase, Stepping),
        answered=state.answered or step.answered or isinstance(phase, Stepping),
    )
    return state._replace(expires=_expiry(state, before, limits, now, lasting=step.link))


def stay(state: State, limits: Limits, now: float) -> State:
    """A visitor has sent something that leads to no new page, such as a form that was refused."""
    if not isinstance(state.phase, AtPage | Finished):
        return state
    state = state._replace(answered=True)
    return state._replace(expires=_expiry(state, state, limits, now))


def begin(state: State, cause: Cause, limits: Limits, now: float, *, counts: bool, abandoned: bool = False) -> State:
    """An attempt at a step that must finish. A visitor's does not count. `abandoned`: a worker has died at this run."""
    phase = state.phase
    if isinstance(phase, Stuck):
        phase = Stepping(phase.cause, phase.claim, phase.outcome, phase.attempts, error=phase.error)
    elif not isinstance(phase, Stepping):
        state = _take_cause(state, cause, now)._replace(epoch=state.epoch + cause.retires)
        phase = Stepping(cause, attempts=int(abandoned), deaths=int(abandoned))
    elif phase.retry_at is None and counts:  # the last attempt came to no end
        if phase.attempts >= limits.attempts:
            return state._replace(phase=Stuck(phase.cause, phase.claim, phase.outcome, phase.attempts, DIED))
        phase = replace(phase, deaths=phase.deaths + 1)
    return state._replace(phase=replace(phase, attempts=phase.attempts + counts, retry_at=None))


def fail(state: State, cause: Cause, error: str, limits: Limits, now: float, *, counts: bool) -> State:
    """That attempt has raised."""
    if not isinstance(state.phase, Stepping):
        state = begin(state, cause, limits, now, counts=counts)
    phase = state.phase
    assert isinstance(phase, Stepping)
    if phase.attempts >= limits.attempts:
        return state._replace(phase=Stuck(phase.cause, phase.claim, phase.outcome, phase.attempts, error))
    return state._replace(phase=replace(phase, retry_at=now + _pause(phase.attempts, limits), error=error))


def check_epoch(state: State, began_in: int) -> None:
    if state.epoch != began_in:
        raise Superseded


def _take_cause(state: State, cause: Cause | None, now: float) -> State:
    """Note the event that has ended a wait, so that the next wait for its name gets the next."""
    if cause is None or (arrival := cause.arrival) is None or not isinstance(state.phase, Waiting):
        return state
    earlier = state.receipts.get(arrival.name)
    sites = earlier.sites if earlier and earlier.is_for(arrival) else ()
    receipt = Receipt(
        arrival.stream, arrival.number, arrival.kept_until, arrival.series, (*sites, state.phase.site)[-_SITES:]
    )
    others = [(name, each) for name, each in state.receipts.items() if name != arrival.name]
    series = [(name, each) for name, each in others if each.series and each.kept_until > now]
    plain = [(name, each) for name, each in others if not each.series][-_PLAIN_RECEIPTS:]
    return state._replace(receipts=dict([*series, *plain, (arrival.name, receipt)]), answered=True)


def _expiry(state: State, before: State, limits: Limits, now: float, *, lasting: bool = False) -> float:
    """Time that the flow has asked to wait is not idle. But what a mere crawler has made it hold is soon given back."""
    brief = min(limits.idle, limits.unanswered)
    if isinstance(state.phase, Finished) and limits.finished is not None:
        return now + limits.finished
    if state.inside and not state.answered:
        return before.expires if before.inside else now + brief
    until = state.phase.until if isinstance(state.phase, Waiting) else None
    lasting = lasting or state.answered or state.epoch > 0
    return max(now, state.deadline or 0, until or 0) + (limits.idle if lasting else brief)


# What ends a wait


def judge(state: State, arrivals: Collection[Arrival], button: str | None, now: float) -> Cause | None:
    """An event, the time, a deadline and a button may race. An event that was sent in time wins, however late it is."""
    phase, deadline = state.phase, state.deadline
    if isinstance(phase, Stepping | Stuck):
        return phase.cause
    if isinstance(phase, Waiting):
        first = min(arrivals, key=lambda arrival: arrival.at, default=None)
        if first and (deadline is None or first.at <= deadline):
            return Cause(Cause.EVENT, arrival=first)
        if phase.until is not None and phase.until <= min(now, deadline or now):
            return Cause(Cause.TIME) if phase.until <= state.expires else None
    if deadline is not None and deadline <= min(now, state.expires):
        return Cause(Cause.DEADLINE)
    return Cause(Cause.BUTTON, button) if button is not None and isinstance(phase, Waiting) else None


def extend(state: State, deadline: Deadline, limits: Limits, now: float) -> State:
    """The visitor has asked for more time, at a page that showed this deadline."""
    if state.as_extended(deadline) != deadline or deadline.left <= 0 or deadline.at <= now:
        return state
    others = [(name, each) for name, each in state.extended.items() if name != deadline.id][-_EXTENDED:]
    renewed = deadline._replace(at=now + deadline.seconds, left=deadline.left - 1)
    state = state._replace(extended=dict([*others, (deadline.id, renewed)]), answered=True)
    return state._replace(expires=max(state.expires, _expiry(state, state, limits, now)))


def hand_over(state: State, *, due: bool) -> State:
    """Whether the browser is still to be sent to the site that the wait is for."""
    return state._replace(phase=replace(state.phase, handover=due)) if isinstance(state.phase, Waiting) else state


# Holds. Whoever changes them has the claim that `State.turn_key` names.


def doubt(state: State, doubted: Collection[str], intended: Mapping[str, bytes] = {}) -> State:
    """Before `release` is called for some holds, and before `take` is called for others."""
    holds = {name: hold._replace(sure=False) if name in doubted else hold for name, hold in state.holds.items()}
    return state._replace(holds=holds | {name: Hold(release) for name, release in intended.items()})


def settle_holds(state: State, taken: Collection[str], gone: Collection[str]) -> State:
    """With a step's write: what it has taken and is still inside is sure."""
    holds = {
        name: hold._replace(sure=(hold.sure or name in taken) and name in state.inside)
        for name, hold in state.holds.items()
        if name not in gone
    }
    return state._replace(holds=holds)


def forget(state: State, gone: Collection[str]) -> State:
    return state._replace(holds={name: hold for name, hold in state.holds.items() if name not in gone})


def fail_release(state: State, name: str, error: str, limits: Limits, now: float) -> State:
    hold = state.holds[name]
    failure = _failed(hold.failure, error, limits, now)
    return state._replace(holds={**state.holds, name: Hold(hold.release, False, failure)})


def count_death(state: State, limits: Limits, now: float) -> State:
    """A worker has died at this run, so a release or the unwinding that was due may be what killed it."""

    def counted(failure: Failure | None) -> Failure | None:
        if not Failure.is_due(failure, now):
            return failure
        attempts = failure.attempts if failure else 0
        return Failure(attempts, None, DIED) if attempts >= limits.attempts else Failure(attempts + 1, now, DIED)

    if isinstance(phase := state.phase, Ending) and not phase.unwound:
        return state._replace(phase=replace(phase, failure=counted(phase.failure)))
    strays = {name: state.holds[name]._replace(failure=counted(state.holds[name].failure)) for name in state.strays}
    return state._replace(holds={**state.holds, **strays})


def _failed(before: Failure | None, error: str, limits: Limits, now: float) -> Failure:
    attempts = (before.attempts if before else 0) + 1
    return Failure(attempts, now + _pause(attempts, limits) if attempts < limits.attempts else None, error)


def _pause(attempts: int, limits: Limits) -> float:
    return min(limits.pause * 2.0 ** min(max(attempts - 1, 0), 40), _LONGEST_PAUSE)


# Relatives


def delivered(state: State, messages: Collection[Message]) -> State:
    return state._replace(outbox=tuple([each for each in state.outbox if each not in messages]))


def child_ended(state: State, child: str) -> State:
    """If the message that started it were delivered again, it might be gone by then, and would run a second time."""
    children = {name: each for name, each in state.children.items() if name != child}
    return state._replace(children=children, outbox=tuple([each for each in state.outbox if each.target != child]))


def _tell_relatives(state: State, phase: Finished | Ending) -> State:
    """A child that has a result has put that in its outbox already."""
    attached = [name for name, child in state.children.items() if child is Child.ATTACHED]
    messages = [Message(Message.CANCEL, name) for name in attached]
    if state.parent and not any(each.kind == Message.REPORT for each in state.outbox):
        messages.append(Message(Message.REPORT, state.parent))
    children = {name: child for name, child in state.children.items() if child is Child.DETACHED}
    return state._replace(phase=phase, outbox=(*state.outbox, *messages), children=children, parent="")


# The end


def end(state: State, why: str) -> State:
    if isinstance(state.phase, Ending):
        return state
    nothing_to_unwind = isinstance(state.phase, Finished | Starting) or not state.newest
    state = _tell_relatives(state._replace(epoch=state.epoch + 1), Ending(why))
    return unwound(state) if nothing_to_unwind else state


def close(state: State) -> State:
    """Retire the pages of a finished run, whose key is going to another."""
    return (
        state if state.phase == Finished(closed=True) else state._replace(phase=Finished(True), epoch=state.epoch + 1)
    )


def unwound(state: State) -> State:
    """Every hold is a stray now."""
    assert isinstance(state.phase, Ending)
    return state._replace(phase=Ending(state.phase.why, unwound=True), inside=(), paying="")


def fail_unwinding(state: State, error: str, limits: Limits, now: float) -> State:
    phase = state.phase
    assert isinstance(phase, Ending)
    return state._replace(phase=replace(phase, failure=_failed(phase.failure, error, limits, now)))


def claims(state: State) -> list[str]:
    """What a worker must have in order to do anything for the run as a whole."""
    own = state.phase.claim if isinstance(state.phase, Stepping | Stuck) else TURN
    return list(dict.fromkeys([own, state.turn or TURN, TURN]))


def claim_seconds(state: State, limits: Limits) -> float:
    """A step that seemed to die may only have blocked its loop, so each further attempt gets twice as long."""
    deaths = state.phase.deaths if isinstance(state.phase, Stepping) else 0
    return max(limits.claim, min(limits.claim * 2.0 ** min(deaths, 40), _LONGEST_PAUSE))
