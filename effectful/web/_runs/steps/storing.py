"""Storing a step: what its commit, its last page, a refusal or a failure makes of the run's status."""

import logging
import uuid
from typing import Any

from effectful.stores import StoreUnavailable

from ..engine import Caller
from ..errors import Superseded
from ..storage import events, schedule
from ..storage.records import (
    EVENT,
    OUTCOME,
    TURN,
    TYPED,
    WAKE,
    Outcome,
    Status,
    Verdict,
)
from ..storage.run import Run
from ..storage.vault import log
from . import pages
from .asking import Asking
from .claims import Claims
from .files import Files
from .holds import Holds
from .ledger import Ledger
from .pages import Made
from .stops import Lead, Plan, Refill

_REMEMBERED = 32_768  # the most bytes of a page and its state that stay in the worker's memory
_UNDELIVERED = 8  # how many deliveries a run keeps for browsers that never came for them


class Storing:
    def __init__(self, run: Run, caller: Caller, claims: Claims, plan: Plan, holds: Holds) -> None:
        self._run = run
        self._caller = caller
        self._holds = holds
        self._claims = claims
        self._plan = plan
        self._lease = claims.leases.get(plan.key or "")
        self.files = Files(run, plan.submission)
        self.ledger = Ledger(run, self._lease, self.files, claims)
        self.asking = Asking(run, self.ledger, self.files, plan, caller.browser)

    async def commit(self, made: Made) -> None:
        await self._write(made, pending=(self._plan.key or OUTCOME, str(uuid.uuid4())))
        self._caller.settle(stored=True)
        if self._lease is None and await self._claims.take([OUTCOME]):  # or a worker would take the commit over
            self._lease = self._claims.leases[OUTCOME]
            self.ledger = Ledger(self._run, self._lease, self.files, self._claims)
            self.asking = Asking(self._run, self.ledger, self.files, self._plan, self._caller.browser)
        elif self._lease is None:
            raise Superseded

    async def end(self, made: Made) -> Lead:
        run, plan = self._run, self._plan
        if plan.aside:
            await self.ledger.write(self._stamp)
            return Lead(made.page_id)
        delivery = await self._caller.conclude()
        if plan.key and plan.key.startswith(OUTCOME):
            self.ledger.put(plan.key, Outcome(made.page_id, self._caller.browser))
        size = _REMEMBERED + 1 if TYPED + made.page_id in self.ledger.records else self.ledger.size
        await self._write(made, delivery=delivery)
        if size <= _REMEMBERED and not run.status.undelivered:
            run.remember(made.page_id, made.page, made.state)
        return Lead(made.page_id)

    async def stay(self, at: Made, refill: Refill) -> Lead:
        """With no new page and no outcome, so that the same answer is checked afresh if it comes again."""

        async def change(status: Status) -> Status:
            if self._holds.moved:  # the holds are this page's now, so its deadline has to be the run's
                status = self._holds.settled(pages.moved_to(status, at, self._caller, None, True))
            return await self._stamp(status)

        await self.ledger.write(change, durable=self._holds.moved)
        self._holds.stored()
        return Lead(at.page_id, refill.refused)

    async def _stamp(self, status: Status) -> Status:
        return status._replace(answered=True, branched=True)

    async def _write(
        self, made: Made, *, pending: tuple[str, str] | None = None, delivery: tuple[Any, ...] | None = None
    ) -> None:
        run, plan = self._run, self._plan

        async def change(status: Status) -> Status:
            verdict: Verdict | None = None
            if made.wait and made.wait[0] is not None:
                verdict = await self._listen(made.wait[0], made.page.deadline)
                status = run.status
            branched = status.branched or plan.again is not None or status.newest not in ("", *self._own_pages)
            answered = status.answered or plan.page is not None or not self._caller.present
            status = self._holds.settled(pages.moved_to(status, made, self._caller, pending, answered))
            if delivery:
                older = list(status.undelivered.items())[1 - _UNDELIVERED :]
                status = status._replace(undelivered=dict([*older, (made.page_id, delivery)]))
            if verdict or branched != status.branched or (status.late and status.late in self.asking.topics):
                late = "" if status.late in self.asking.topics else status.late
                status = status._replace(verdict=verdict, branched=branched, late=late)
            return status

        # What follows a commit or a wait is as durable as that, or a receipt that was shown could be lost.
        durable = bool(pending or made.wait or run.status.pending or plan.key == WAKE or self._holds.moved)
        durable = durable or made.page.holds != run.status.inside  # so that a release may follow at once
        await self.ledger.write(change, last=pending is None, durable=durable)
        self._holds.stored()
        if log.isEnabledFor(logging.INFO):
            event = "committed at" if pending else "waits at" if made.state else "finished"
            run.log(logging.INFO, f"{event} {made.place}")

    @property
    def _own_pages(self) -> tuple[str, ...]:
        return (self._run.status.newest,) if self._run.status.pending else (self._plan.page_id,)

    async def _listen(self, name: str, deadline: float | None) -> Verdict | None:
        run, vault = self._run, self._run.vault
        await run.exist()
        until = max(vault.now(), deadline or 0) + vault.limits.idle + vault.limits.claim
        sent = await events.register(vault, name, run.id, run.version, until)
        return (EVENT, sent.data) if sent and (deadline is None or sent.at <= deadline) else None

    async def failed(self, error: Exception) -> None:
        """A step that cannot be abandoned is tried again. A visitor's attempts do not count towards being stuck."""
        run, vault, plan = self._run, self._run.vault, self._plan
        if isinstance(error, StoreUnavailable):
            return
        epoch = self.ledger.epoch

        def change(status: Status) -> Status:
            if status.epoch != epoch:
                raise Superseded
            failure = schedule.failed(status.failure, error, vault.limits, vault.now(), counts=not self._caller.present)
            return status._replace(failure=failure, verdict=None if status.pending else plan.verdict)

        try:
            if not isinstance(error, Superseded) and (run.status.pending or plan.key == WAKE):
                await run.update(change, self._lease)
        finally:
            if TURN in self._claims.leases:
                await self._holds.after_failure()
                await self._holds.tidy()
