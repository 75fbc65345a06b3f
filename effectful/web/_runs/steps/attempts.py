"""From a plan to its step, and on through the steps that are then due at once."""

import contextlib

from ..engine import Caller, Engine
from ..errors import Superseded
from ..storage.records import TURN, WAKE, Kind
from ..storage.run import Run
from . import waking
from .claims import Claims
from .step import Step
from .stops import Lead, Plan
from .tracing import span


async def attempt(engine: Engine, run: Run, caller: Caller, plan: Plan) -> Lead | None:
    """None if somebody else is at it, or if the run has changed since the plan was made."""
    status, page = run.status, plan.page
    keys = [plan.key] if plan.key else []
    if status.holds or status.deadline or (page and (page.holds or page.deadline)):
        keys.append(TURN)
    async with Claims(run) as claims:
        if not await claims.take(keys):
            return None
        if plan.key and (plan.key == WAKE or (page and page.kind == Kind.CHECKPOINT)):
            plan = await waking.settle(run, plan, claims.leases[plan.key])
        with span(run, caller.present):
            return await Step(engine, run, caller, claims, plan).take()


async def follow_on(engine: Engine, run: Run, caller: Caller, lead: Lead) -> Lead:
    """The step may have ended at a wait whose event is there, or inside a deadline that has passed."""
    with contextlib.suppress(Superseded):
        while _may_be_due(run) and (plan := await waking.due(run)):
            if (further := await attempt(engine, run, caller, plan)) is None:
                break
            lead = further
    return lead


def _may_be_due(run: Run) -> bool:
    status = run.status
    times = (status.deadline, status.wait and status.wait[1])
    return status.verdict is not None or any(each and each <= run.vault.now() for each in times)
