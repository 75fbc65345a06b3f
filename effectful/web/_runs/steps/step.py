"""Running one step: from a start or a stored page to the next page, through any commits on the way.

The flow's code runs in stretches, each inside the caller's dependencies and `around_step`. A stretch ends at a commit
or a page. What is to be stored is sealed before those are left, and written after.
"""

import contextlib
import functools
import inspect
import logging
import uuid
from collections.abc import Callable
from typing import Any

from effectful import Continuation, NoPrompt, StaleContinuation, reset
from effectful.stores import StoreUnavailable

from ..engine import NO_LOAN, Caller, Engine, Frozen, Loan
from ..errors import DeadlinePassed, Pressed, Stale, Superseded, TooMuch
from ..locals import Local
from ..questions import Question
from ..storage import events, schedule
from ..storage.ids import new_page_id
from ..storage.records import (
    BUTTON,
    DEADLINE,
    EVENT,
    OUTCOME,
    STATE,
    TURN,
    TYPED,
    WAKE,
    Kind,
    Outcome,
    Page,
    Status,
    Verdict,
)
from ..storage.run import Run
from ..storage.vault import log
from . import pages
from .asking import Asking
from .claims import Claims
from .files import Files
from .holds import Holds, no_stray_cancellation
from .ledger import Ledger
from .pages import Made
from .stops import FLOW, Checkpoint, Entering, Lead, Plan, Refill, Waiting

_REMEMBERED = 32_768  # the most bytes of a page and its state that stay in the worker's memory
_UNDELIVERED = 8  # how many deliveries a run keeps for browsers that never came for them

running: "Local[Step | None]" = Local("effectful.web.step", None)


def current_step() -> "Step":
    step = running.get()
    if step is None:
        raise NoPrompt(
            "pages, waits, holds and commit() work only in a flow, as served by `flows.route(path, flow)`. "
            "There is none here, nor while a flow is being unwound."
        )
    return step


class Step:
    def __init__(self, engine: Engine, run: Run, caller: Caller, claims: Claims, plan: Plan) -> None:
        self.run = run
        self.caller = caller
        self.loan = NO_LOAN
        self.holds = Holds(engine, run, caller, claims)
        self.promised: list[tuple[str, Any]] = []  # the coroutines of ask, choose and the like, with their names
        self._engine = engine
        self._claims = claims
        self._plan = plan
        self._lease = claims.leases.get(plan.key or "")
        self._files = Files(run, plan.submission)
        self._ledger = Ledger(run, self._lease, self._files, claims)
        self._asking = Asking(run, self._ledger, self._files, plan, caller.browser)
        self._at = Made(plan.page_id, plan.page, plan.state, run.status.place) if plan.page else None
        """The page that the flow goes on from."""
        self._verdict = plan.verdict
        self._received: str | None = None  # the name of the event that the flow has just been given
        self._raised: BaseException | None = None
        self._checkpoint: Continuation | None = None

    # What the flow calls, from inside its own bindings

    def new_page_id(self) -> str:
        return new_page_id(self.run.status.pages + len(self._ledger.pages))

    def ask(self, question: Question[Any]) -> Callable[[Continuation], Waiting]:
        self.caller.expect(question.template)
        kind = Kind.REVIEW if question.identity() == Kind.REVIEW else Kind.QUESTION
        return functools.partial(Waiting, self.new_page_id(), kind, question, None, question.buttons, None)

    async def arrive(self) -> Any:
        """The first thing at a page that is resumed: take its holds again, and raise or return what ended it."""
        verdict, self._verdict = self._verdict, None
        while self.holds.missing:
            try:
                await self.holds.take(*self.holds.missing.pop(0))
            except Exception:
                self.holds.missing.clear()
                raise
        if verdict is None:
            return None
        if verdict[0] == DEADLINE:
            self._raised = DeadlinePassed("the time that `deadline` allowed has run out")
            raise self._raised
        if verdict[0] == BUTTON:
            raise Pressed(verdict[1])
        if verdict[0] == EVENT and self.run.status.wait:
            self._received = self.run.status.wait[0]
        return verdict[1]

    async def answer(self, question: Question[Any]) -> Any:
        """The value of the submission, or a `Refill`."""
        if self._verdict or self.holds.missing:
            await self.arrive()
        assert self._at
        return await self._asking.answer(question, self._at.page_id, self._at.page)

    # Running it

    async def take(self) -> Lead:
        run = self.run
        try:
            if self._plan.key == WAKE and run.status.pages >= run.vault.limits.pages:
                raise TooMuch("pages", run.vault.limits.pages)
            if run.status.holds:
                await self._make_way()
            with contextlib.nullcontext() if self.caller.present else no_stray_cancellation():
                lead = await self._stretches()
        except Exception as error:
            self.caller.settle(stored=False)
            with contextlib.suppress(StoreUnavailable, Superseded):  # the run's alarm is for what is left
                await self._failed(error)
            raise
        finally:
            self._files.close()
        self.caller.settle(stored=True)
        if run.status.holds and TURN in self._claims.leases:
            with contextlib.suppress(StoreUnavailable, Superseded):
                await self.holds.tidy()
        return lead

    async def _stretches(self) -> Lead:
        while True:
            try:
                stop = await self._engine.within(self.run, self.caller, self._stretch)
            except DeadlinePassed as error:
                if error is not self._raised:
                    raise
                self.run.log(logging.WARNING, "ends at its deadline, since it does not catch DeadlinePassed")
                await self.holds.after_failure()
                self._ledger.records.clear()
                stop = await self._reach(Waiting(self.new_page_id(), Kind.FINAL, None, None, (), None, None))
            finally:
                await self._note_received()
            if stop is None:
                return Lead(None)
            if isinstance(stop, Refill):
                return await self._stay(stop)
            if stop.page.kind != Kind.CHECKPOINT:
                return await self._end(stop)
            await self._commit(stop)

    async def _note_received(self) -> None:
        """Before the step is stored, so that no crash can have a payment both served and logged as never received."""
        name, self._received = self._received, None
        if name is not None:
            with contextlib.suppress(StoreUnavailable):
                await events.note_received(self.run.vault, name)

    async def _make_way(self) -> None:
        """A visitor who answers a page on another branch has left what the run holds, unless the answer is refused."""
        plan = self._plan
        if plan.aside or plan.revisit is not None:
            return
        if leaving := self.holds.in_the_way(plan.page.holds if plan.page else ()):
            sure = any(self.run.status.holds[each][1] for each in leaving)
            if not sure or await self._asking.may_be_accepted(self._engine, self.caller):
                await self.holds.let_go(leaving)

    async def _stretch(self, loan: Loan) -> Made | Refill | None:
        self.loan = loan
        with running.bind(self):
            result = await self._begin()
            while True:
                self._check_awaited()
                if type(result) is Entering:
                    result = await result.k.once(await self.holds.enter(result.release, result.k, loan))
                elif type(result) is Refill:
                    return result if self._at and self._at.page_id == self._plan.page_id else self._at
                elif type(result) is Checkpoint:
                    if self._asking.unseen:  # only the visitor may send the answer that leads to a commit
                        return self._at
                    self._checkpoint = result.k
                    return await self._reach(
                        Waiting(self.new_page_id(), Kind.CHECKPOINT, None, None, (), None, result.k)
                    )
                elif type(result) is not Waiting:
                    frozen = await self.caller.freeze(self.run, result)
                    return None if self._is_all(frozen) else await self._reach(self._last(frozen))
                else:
                    made = await self._reach(result)
                    if not self._asking.passing:
                        return made
                    assert result.k
                    result = await self._resume(result.k, None)

    def _is_all(self, frozen: Frozen) -> bool:
        return self.run.version == 0 and self.caller.takes(frozen)

    def _last(self, frozen: Frozen) -> Waiting:
        return Waiting(self.new_page_id(), Kind.FINAL, None, frozen, (), None, None)

    async def _begin(self) -> Any:
        plan, at, status = self._plan, self._at, self.run.status
        if at is None:
            return await reset(FLOW, self.caller.begin, plan.arguments, self.loan)
        # After a commit the flow is loaded anew if it has any of the caller's values, since those have ended.
        k = self._checkpoint if self._checkpoint and not self.loan.values else self._load(at)
        if at.page.kind == Kind.CHECKPOINT:
            return await self._resume(k, status.pending and status.pending[1])
        if plan.again:
            return self.ask(k.frames[-1].variables["question"])(k)
        if self._verdict and self._verdict[0] == EVENT and status.wait and status.wait[0]:
            self._verdict = EVENT, events.value_of(self.run.vault, status.wait[0], self._verdict[1])
        return await self._resume(k, None if at.page.kind in (*Kind.ASKED, Kind.WAIT) else self.caller.arrival)

    def _load(self, at: Made) -> Continuation:
        try:
            k: Continuation = self.loan.unseal(self.run, STATE + at.page_id, at.state or b"")
        except StaleContinuation as error:
            self.run.log(logging.WARNING, f"cannot be resumed: {error}")
            raise Stale(can_carry_on=False) from error
        return k

    async def _resume(self, k: Continuation, value: object) -> Any:
        if self._at and self._at.page.holds:
            await self.holds.return_to(k, self.loan)
        return await k.once(value)

    def _check_awaited(self) -> None:
        for name, coroutine in self.promised:
            if inspect.getcoroutinestate(coroutine) == inspect.CORO_CREATED:
                coroutine.close()
                raise TypeError(
                    f"the flow at {self.run.status.route} never awaited {name}(). Write `await {name}(...)`."
                )

    async def _reach(self, waiting: Waiting) -> Made:
        at, plan, ledger = self._at, self._plan, self._ledger
        start: Page
        if plan.again and (at is None or at.page_id == plan.page_id):
            start = plan.again
        else:
            start = pages.successor(at.page_id if at else "", at and at.page, ledger.epoch, self._asking.given)
        made = pages.make(self.run, ledger, self.caller, self.loan, start, waiting)
        page = await self._asking.reach(waiting.question, made.page_id, made.page)
        self._at = made = made if page is made.page else made._replace(page=page)
        ledger.add(made.page_id, page)
        return made

    # Storing it

    async def _commit(self, made: Made) -> None:
        await self._write(made, pending=(self._plan.key or OUTCOME, str(uuid.uuid4())))
        self.caller.settle(stored=True)
        if self._lease is None and await self._claims.take([OUTCOME]):  # or a worker would take the commit over
            self._lease = self._claims.leases[OUTCOME]
            self._ledger = Ledger(self.run, self._lease, self._files, self._claims)
            self._asking = Asking(self.run, self._ledger, self._files, self._plan, self.caller.browser)
        elif self._lease is None:
            raise Superseded

    async def _end(self, made: Made) -> Lead:
        run, plan = self.run, self._plan
        if plan.aside:
            await self._ledger.write(self._stamp)
            return Lead(made.page_id)
        delivery = await self.caller.conclude()
        if plan.key and plan.key.startswith(OUTCOME):
            self._ledger.put(plan.key, Outcome(made.page_id, self.caller.browser))
        size = _REMEMBERED + 1 if TYPED + made.page_id in self._ledger.records else self._ledger.size
        await self._write(made, delivery=delivery)
        if size <= _REMEMBERED and not run.status.undelivered:
            run.remember(made.page_id, made.page, made.state)
        return Lead(made.page_id)

    async def _stay(self, refill: Refill) -> Lead:
        """With no new page and no outcome, so that the same answer is checked afresh if it comes again."""
        at = self._at
        assert at

        async def change(status: Status) -> Status:
            if self.holds.moved:  # the holds are this page's now, so its deadline has to be the run's
                status = self.holds.settled(pages.moved_to(status, at, self.caller, None, True))
            return await self._stamp(status)

        await self._ledger.write(change, durable=self.holds.moved)
        self.holds.stored()
        return Lead(at.page_id, refill.refused)

    async def _stamp(self, status: Status) -> Status:
        return status._replace(answered=True, branched=True)

    async def _write(
        self, made: Made, *, pending: tuple[str, str] | None = None, delivery: tuple[Any, ...] | None = None
    ) -> None:
        run, plan = self.run, self._plan

        async def change(status: Status) -> Status:
            verdict: Verdict | None = None
            if made.wait and made.wait[0] is not None:
                verdict = await self._listen(made.wait[0], made.page.deadline)
                status = run.status
            branched = status.branched or plan.again is not None or status.newest not in ("", *self._own_pages)
            answered = status.answered or plan.page is not None or not self.caller.present
            status = self.holds.settled(pages.moved_to(status, made, self.caller, pending, answered))
            if delivery:
                older = list(status.undelivered.items())[1 - _UNDELIVERED :]
                status = status._replace(undelivered=dict([*older, (made.page_id, delivery)]))
            if verdict or branched != status.branched or (status.late and status.late in self._asking.topics):
                late = "" if status.late in self._asking.topics else status.late
                status = status._replace(verdict=verdict, branched=branched, late=late)
            return status

        # What follows a commit or a wait is as durable as that, or a receipt that was shown could be lost.
        durable = bool(pending or made.wait or run.status.pending or plan.key == WAKE or self.holds.moved)
        durable = durable or made.page.holds != run.status.inside  # so that a release may follow at once
        await self._ledger.write(change, last=pending is None, durable=durable)
        self.holds.stored()
        self._raised = None
        if log.isEnabledFor(logging.INFO):
            event = "committed at" if pending else "waits at" if made.state else "finished"
            run.log(logging.INFO, f"{event} {made.place}")

    @property
    def _own_pages(self) -> tuple[str, ...]:
        return (self.run.status.newest,) if self.run.status.pending else (self._plan.page_id,)

    async def _listen(self, name: str, deadline: float | None) -> Verdict | None:
        run, vault = self.run, self.run.vault
        await run.exist()
        until = max(vault.now(), deadline or 0) + vault.limits.idle + vault.limits.claim
        sent = await events.register(vault, name, run.id, run.version, until)
        return (EVENT, sent.data) if sent and (deadline is None or sent.at <= deadline) else None

    async def _failed(self, error: Exception) -> None:
        """A step that cannot be abandoned is tried again. A visitor's attempts do not count towards being stuck."""
        run, vault, plan = self.run, self.run.vault, self._plan
        if isinstance(error, StoreUnavailable):
            return
        epoch = self._ledger.epoch

        def change(status: Status) -> Status:
            if status.epoch != epoch:
                raise Superseded
            failure = schedule.failed(status.failure, error, vault.limits, vault.now(), counts=not self.caller.present)
            return status._replace(failure=failure, verdict=None if status.pending else plan.verdict)

        try:
            if not isinstance(error, Superseded) and (run.status.pending or plan.key == WAKE):
                await run.update(change, self._lease)
        finally:
            if TURN in self._claims.leases:
                await self.holds.after_failure()
                await self.holds.tidy()
