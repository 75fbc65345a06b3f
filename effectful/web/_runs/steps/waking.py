"""Which step is due without anybody answering, and what ends a wait.

An event, a button and a deadline may race, and the verdict is reached under one claim. An event that was sent in time
wins, and being stored it wins again after a crash. Any other verdict is written down before the flow hears of it.
"""

from ..errors import Superseded
from ..storage import events, schedule
from ..storage.leases import Lease
from ..storage.records import BUTTON, DEADLINE, EVENT, PAGE, STATE, TIME, WAKE, Status, Verdict
from ..storage.run import Run
from .stops import Plan


async def due(
    run: Run, *, insist: bool = False, button: str | None = None, known: tuple[str, events.Sent] | None = None
) -> Plan | None:
    """`insist` is for somebody who asks for an attempt now. `known` is an event that need not be looked up."""
    status, vault = run.status, run.vault
    if status.ending or not (insist or schedule.is_due(status.failure, vault.now())):
        return None
    if status.pending:
        key, verdict = status.pending[0], None
        if not (insist or vault.background):
            return None
    else:
        key, verdict = WAKE, status.verdict or await _judge(run, button, known)
        if verdict is None:
            return None
    page, state = (await vault.store.read(run.id, (PAGE + status.newest, STATE + status.newest))).records
    return Plan(key, status.newest, run.page(status.newest, page), state, verdict=verdict) if page else None


async def _judge(run: Run, button: str | None, known: tuple[str, events.Sent] | None = None) -> Verdict | None:
    now, deadline = run.vault.now(), run.status.deadline
    name, until = run.status.wait or (None, None)
    if name is not None:
        sent = known[1] if known and known[0] == name else await events.find(run.vault, name)
        if sent and (deadline is None or sent.at <= deadline):
            return EVENT, sent.data
    if until is not None and until <= now and (deadline is None or until <= deadline):
        return TIME, None
    if deadline is not None and deadline <= now:
        return DEADLINE, None
    return None if button is None else (BUTTON, button)


async def settle(run: Run, plan: Plan, lease: Lease) -> Plan:
    """Under the plan's claim, before its step: make sure of what the step goes on from."""
    before, verdict = run.status, plan.verdict
    if before.pending or before.verdict:  # the write may have been seen without ever being confirmed
        await run.update(lambda status: _unless_moved(status, before), lease, durable=True)
        return plan
    if verdict is None or plan.page is None:
        return plan
    if before.wait and verdict[0] in (DEADLINE, BUTTON):
        verdict = await _judge(run, verdict[1]) or verdict
    if verdict[0] in (DEADLINE, BUTTON):
        page = plan.page

        def decide(status: Status) -> Status:
            return _unless_moved(status, before)._replace(
                epoch=status.epoch + 1, newest=plan.page_id, inside=page.holds, finished=False, verdict=verdict
            )

        await run.update(decide, lease, durable=True)
    return plan._replace(verdict=verdict)


def _unless_moved(status: Status, before: Status) -> Status:
    if (status.epoch, status.newest) != (before.epoch, before.newest):
        raise Superseded
    return status
