"""Storing a step: giving the machine its commit, its last page, a refusal or a failure, and writing the result."""

import logging
import uuid
from typing import Any

from .. import machine
from ..callers import Caller
from ..errors import Superseded, in_words
from ..runtime import log
from ..state import TURN, AtPage, Cause, Finished, Phase, Stepping, Waiting
from ..storage import history
from ..storage.claims import Claims
from ..storage.records import TYPED, Kind, Outcome
from ..storage.run import Resumable, StoredRun
from ..storage.status import Status
from .asking import Asking
from .batch import Batch
from .files import Files
from .holds import Holds
from .pages import Made
from .plans import Destination, Plan
from .suspensions import Refill

_REMEMBERED = 32_768  # the most bytes of a page and its state that stay in the worker's memory
_UNDELIVERED = 8  # how many deliveries a run keeps for browsers that never came for them
_HAPPENINGS = {Kind.CHECKPOINT: "commit", Kind.WAIT: "wait", Kind.FINAL: "end"}


class Storing:
    def __init__(self, run: StoredRun, caller: Caller, claims: Claims, plan: Plan, holds: Holds) -> None:
        self._run = run
        self._caller = caller
        self._claims = claims
        self._plan = plan
        self._holds = holds
        self._from = plan.page_id
        self.cause = plan.cause
        """Of the part of the step that is not yet stored."""
        self.files = Files(run, plan.submission)
        self.batch = Batch(run, claims, self.files)
        self.asking = Asking(run, self.batch, self.files, plan, caller.browser)

    async def commit(self, made: Made) -> None:
        fence, cause = self._claims.fence, Cause(Cause.COMMIT, str(uuid.uuid4()))
        await self._write(made, Stepping(cause, fence.key if fence else TURN, self._plan.key))
        self.cause, self._from = cause, made.page_id
        self._caller.settle(stored=True)
        if fence is None and not await self._run.claim(self._claims, [TURN]):  # or a worker would take the commit over
            raise Superseded

    async def end(self, made: Made) -> Destination:
        run, plan = self._run, self._plan
        if plan.aside:
            await self.batch.write(self._stay)
            return Destination(made.page_id)
        delivery = await self._caller.conclude()
        if plan.key:
            self.batch.put(plan.key, Outcome(made.page_id, self._caller.browser))
        records = self.batch.records
        small = self.batch.size <= _REMEMBERED and TYPED + made.page_id not in records
        await self._write(made, self._phase_at(made), delivery)
        if small and made.page.kind not in Kind.PASSING and not run.status.undelivered:
            run.remember(Resumable(made.page_id, made.page, made.continuation), records)
        return Destination(made.page_id)

    async def stay(self, at: Made, refill: Refill) -> Destination:
        """With no new page and no outcome, so that the same answer is checked afresh if it comes again."""
        self.batch.messages.clear()

        def change(status: Status) -> None:
            if self._holds.moved:  # the holds are this page's now, so its deadline has to be the run's
                self._move(status, at, self._phase_at(at))
            self._stay(status)

        await self.batch.write(change, durable=self._holds.moved)
        self._holds.stored()
        return Destination(at.page_id, refill.refused)

    async def failed(self, error: Exception) -> None:
        """A step that must finish is tried again. A visitor's attempts do not count towards being stuck."""
        run, cause, epoch, text = self._run, self.cause, self.batch.epoch, in_words(error)[:500]

        def change(status: Status) -> None:
            assert cause
            machine.check_epoch(status.state, epoch)
            now, counts = run.runtime.now(), not self._caller.present
            status.state = machine.fail(status.state, cause, text, run.limits, now, counts=counts)
            history.note(status, now, "failure", text)

        try:
            if cause and not isinstance(error, Superseded):
                await run.update(change, self._claims)
        finally:
            await self._holds.after_failure()
            await self._holds.tidy()

    def _phase_at(self, made: Made) -> Phase:
        page, wait = made.page, made.wait
        if wait is not None:
            now, handover = self._run.runtime.now(), page.view is not None
            return Waiting(now, wait.names, wait.children, wait.until, page.deadlines, made.site, handover)
        return Finished() if page.kind == Kind.FINAL else AtPage(page.deadlines)

    async def _write(self, made: Made, phase: Phase, delivery: tuple[Any, ...] | None = None) -> None:
        run = self._run
        if observer := run.runtime.observer:
            observer.storing(after_commit=self.cause is not None and self.cause.kind == Cause.COMMIT)

        def change(status: Status) -> None:
            if self._plan.again is not None or status.state.newest not in ("", self._from):
                status.branched = True
            if status.late and status.late in self.asking.topics:
                status.late = ""
            if delivery:
                older = list(status.undelivered.items())[1 - _UNDELIVERED :]
                status.undelivered = dict([*older, (made.page_id, delivery)])
            self._move(status, made, phase)

        # What follows a commit or a wait is as durable as that, or a receipt that was shown could be lost.
        durable = bool(self.cause or made.page.kind in Kind.PASSING or self.batch.messages or self._holds.moved)
        durable = durable or made.page.holds != run.state.inside  # so that a release may follow at once
        durable = durable or (isinstance(phase, Finished) and bool(run.state.children))
        await self.batch.write(change, last=not isinstance(phase, Stepping), durable=durable)
        self._holds.stored()
        if log.isEnabledFor(logging.INFO):
            event = "committed at" if isinstance(phase, Stepping) else "waits at" if made.continuation else "finished"
            run.log(logging.INFO, f"{event} {made.place}")

    def _move(self, status: Status, made: Made, phase: Phase) -> None:
        run, caller, batch, page = self._run, self._caller, self.batch, made.page
        reached = machine.Reached(
            batch.epoch,
            made.page_id,
            phase,
            page.holds,
            self.cause,
            answered=caller.present and self._plan.page is not None,
            away=page.kind == Kind.RETURN,
            link=page.kind == Kind.LINK,
            messages=tuple(batch.messages),
            children=batch.children,
        )
        if self.cause and self.cause.arrival:
            history.note(status, status.updated, "event")
        status.state = self._holds.settled(machine.reach(status.state, reached, run.limits, status.updated))
        status.checkpoint = ((*page,), made.continuation) if page.kind in Kind.PASSING and made.continuation else None
        status.place, status.title = made.place, made.title
        if caller.present:
            status.own(caller.browser, caller.user)
            status.browser, status.home = caller.browser, caller.home
        history.note(status, status.updated, _HAPPENINGS.get(page.kind, "page"))

    def _stay(self, status: Status) -> None:
        status.state = machine.stay(status.state, self._run.limits, status.updated)
        status.branched = True
