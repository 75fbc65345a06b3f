"""Running one step: from a start or a stored page to the next page, through any commits on the way.

The flow's code runs in stretches, each inside the caller's dependencies and `around_step`. A stretch ends at a commit
or a page. What is to be stored is sealed before those are left, and written after.
"""

import contextlib
import functools
import inspect
import logging
from collections.abc import Callable
from typing import Any

from effectful import Continuation, NoPrompt, StaleContinuation, reset
from effectful.stores import StoreUnavailable

from ..engine import NO_LOAN, Caller, Engine, Frozen, Loan
from ..errors import DeadlinePassed, Pressed, Stale, Superseded, TooMuch
from ..locals import Local
from ..questions import Question
from ..storage import events
from ..storage.ids import new_page_id
from ..storage.records import (
    BUTTON,
    DEADLINE,
    EVENT,
    STATE,
    TURN,
    WAKE,
    Kind,
    Page,
)
from ..storage.run import Run
from . import pages
from .asking import Asking
from .claims import Claims
from .holds import Holds, no_stray_cancellation
from .pages import Made
from .stops import FLOW, Checkpoint, Entering, Lead, Plan, Refill, Waiting
from .storing import Storing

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
        self._storing = Storing(run, caller, claims, plan, self.holds)
        self._at = Made(plan.page_id, plan.page, plan.state, run.status.place) if plan.page else None
        """The page that the flow goes on from."""
        self._verdict = plan.verdict
        self._received: str | None = None  # the name of the event that the flow has just been given
        self._raised: BaseException | None = None
        self._checkpoint: Continuation | None = None

    # What the flow calls, from inside its own bindings

    def new_page_id(self) -> str:
        return new_page_id(self.run.status.pages + len(self._storing.ledger.pages))

    @property
    def asking(self) -> Asking:
        return self._storing.asking

    def next_page(self) -> Page:
        """What the page that the flow reaches next takes from those before it."""
        at, plan, epoch = self._at, self._plan, self._storing.ledger.epoch
        if plan.again and (at is None or at.page_id == plan.page_id):
            return self.asking.amended(plan.again)
        return self.asking.amended(pages.successor(at.page_id if at else "", at and at.page, epoch, self.asking.given))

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
        return await self._storing.asking.answer(question, self._at.page_id, self._at.page)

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
                await self._storing.failed(error)
            raise
        finally:
            self._storing.files.close()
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
                self._storing.ledger.records.clear()
                stop = await self._reach(Waiting(self.new_page_id(), Kind.FINAL, None, None, (), None, None))
            finally:
                await self._note_received()
            if stop is None:
                return Lead(None)
            if isinstance(stop, Refill):
                assert self._at
                return await self._storing.stay(self._at, stop)
            if stop.page.kind != Kind.CHECKPOINT:
                return await self._storing.end(stop)
            await self._storing.commit(stop)
            self._raised = None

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
            if not sure or await self._storing.asking.may_be_accepted(self._engine, self.caller):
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
                    if self._storing.asking.unseen:  # only the visitor may send the answer that leads to a commit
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
                    if not self._storing.asking.passing:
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
        ledger, start = self._storing.ledger, self.next_page()
        made = pages.make(self.run, ledger, self.caller, self.loan, start, waiting)
        page = await self._storing.asking.reach(waiting.question, made.page_id, made.page, self.loan)
        self._at = made = made if page is made.page else made._replace(page=page)
        ledger.add(made.page_id, page)
        return made
