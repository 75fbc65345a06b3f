"""Which step is due without anybody answering a page, and writing down that it has begun."""

from .. import machine
from ..events import receiving
from ..state import Cause, Ending, Failure, Waiting
from ..storage import history
from ..storage.claims import Claims
from ..storage.run import StoredRun
from ..support import tallies
from .plans import Plan
from .tracing import note_timer


async def due(run: StoredRun, *, insist: bool = False, button: str | None = None, new: bool = False) -> Plan | None:
    """`insist` is for somebody who asks for an attempt now. `new` is for the step that has just stored a wait."""
    state, runtime = run.state, run.runtime
    phase, arrivals = state.phase, []
    if isinstance(phase, Ending) or not (insist or Failure.is_due(state.failure, runtime.now())):
        return None
    if isinstance(phase, Waiting) and phase.until is None:
        arrivals = await receiving.arrivals(run, phase, new=new)
    cause = machine.judge(state, arrivals, button, runtime.now())
    if cause is None:
        run.looked = run.version
        return None
    if cause.kind == Cause.COMMIT and not (insist or runtime.background):
        return None
    if cause.kind == Cause.START:
        return Plan(None, cause=cause)
    page = await run.resumable(state.newest)
    return page and Plan(getattr(phase, "outcome", None), *page, cause=cause)


async def rest(run: StoredRun) -> None:
    """Nothing is there for a new wait, so it need not fall due for another look. If this fails, it does."""
    if isinstance(phase := run.state.phase, Waiting) and phase.until is None and run.status.looked != run.version:
        await run.save(run.status.copy())


async def record_attempt(run: StoredRun, plan: Plan, claims: Claims, *, counts: bool, abandoned: bool) -> bool:
    """Under the claim, before the flow hears of the cause. False if the run has changed, and must be judged again.

    The write is durable, since what it confirms may have been seen without ever being confirmed.
    """
    cause, phase, now = plan.cause, run.state.phase, run.runtime.now()
    assert cause
    if isinstance(phase, Waiting) and not (cause.retires or abandoned or len(phase.names + phase.children) > 1):
        note_timer(run, run.state, cause, now)
        return True  # after a crash it would be found again, and nothing can overtake it
    status = run.status.copy()
    status.state = machine.begin(run.state, cause, run.limits, now, counts=counts, abandoned=abandoned)
    if plan.page and run.state.cause is None:  # a deadline may be raised at an older page
        status.state = status.state._replace(newest=plan.page_id, inside=plan.page.holds)
        if cause.retires:
            history.note(status, now, cause.kind, cause.text)
    if status.state.is_stuck and not run.state.is_stuck:
        history.note(status, now, "failure", machine.DIED)
    if (seconds := machine.claim_seconds(status.state, run.limits)) > claims.seconds:
        claims.seconds = seconds
        await claims.renew()
    before = run.state
    if (saved := await run.save(status, {}, claims, durable=True)) and before.cause is None:
        note_timer(run, before, cause, now)
        if cause.kind == Cause.DEADLINE:
            await tallies.count(run, deadline=True)
    return saved
