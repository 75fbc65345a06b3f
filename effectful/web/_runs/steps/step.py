"""Running one step: claim it, run the flow from a start or a stored page to the next page, and write.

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

from .. import machine, outbox
from ..callers import NO_DEPENDENCIES, Addressee, Caller, Dependencies, Frozen
from ..errors import DeadlinePassed, Pressed, Stale, Superseded, TooMuch
from ..events import receiving
from ..locals import Local
from ..questions import Question
from ..state import TURN, Arrival, Cause, Message, Stuck
from ..storage.claims import Claims
from ..storage.ids import new_page_id, page_id_after, run_ids_from
from ..storage.records import FUNCTION, RESULT, START, STATE, Kind, Page
from ..storage.run import StoredRun
from . import pages, waking
from .asking import Asking
from .holds import Holds
from .pages import Made
from .plans import Destination, Plan
from .scopes import no_stray_cancellation, within
from .storing import Storing
from .suspensions import FLOW, Checkpoint, Entering, Refill, Suspension
from .tracing import span

running: "Local[Step | None]" = Local("effectful.web.step", None)

_FOLLOWING = 0.5  # seconds after which further steps that are ready are left to the workers
_IN_A_ROW = 100


def current_step() -> "Step":
    step = running.get()
    if step is None:
        raise NoPrompt(
            "pages, waits, holds and commit() work only in a flow, as served by `flows.route(path, flow)`. "
            "There is none here, nor while a flow is being unwound."
        )
    return step


async def take_step(
    run: StoredRun, caller: Caller, plan: Plan, claims: Claims | None = None, *, abandoned: bool = False
) -> Destination | None:
    """None if somebody else is at it, or if the run has changed since the plan was made."""
    async with contextlib.nullcontext(claims) if claims else run.claims() as held:
        if not await run.claim(held, _claims_for(run, plan)):
            return None
        if plan.cause and not await waking.record_attempt(
            run, plan, held, counts=not caller.present, abandoned=abandoned
        ):
            return None
        if isinstance(run.state.phase, Stuck):
            return Destination(run.state.newest)
        with span(run, caller.present):
            return await Step(run, caller, held, plan).take()


def _claims_for(run: StoredRun, plan: Plan) -> list[str]:
    """Repeats of a submission meet at the first. Other tabs run beside it, unless holds or time are at stake."""
    if plan.cause:
        return machine.claims(run.state)
    guarded = plan.page is not None and bool(plan.page.holds or plan.page.deadline)
    return [key for key in (TURN if guarded else plan.key, run.state.turn_key) if key]


async def follow_on(run: StoredRun, caller: Caller, destination: Destination) -> Destination:
    """After a step. It may have left messages, or ended at a wait whose event is there, or past a deadline."""
    runtime, began = run.runtime, run.runtime.now()
    with contextlib.suppress(Superseded, StoreUnavailable):  # the run is due for whatever is left undone
        for _ in range(_IN_A_ROW):
            if run.state.outbox:
                await outbox.deliver(run)
            if run.state.cause or (plan := await waking.due(run, new=True)) is None:
                await waking.rest(run)
                return destination
            if runtime.closing or runtime.now() > began + _FOLLOWING:
                break
            if (further := await take_step(run, caller, plan)) is None:
                return destination
            destination = further
        if await run.save(run.status.copy(), ready=True):
            await runtime.announce()
    return destination


class Step:
    def __init__(self, run: StoredRun, caller: Caller, claims: Claims, plan: Plan) -> None:
        self.run = run
        self.caller = caller
        self.dependencies = NO_DEPENDENCIES
        self.holds = Holds(run, caller, claims)
        self.promised: list[tuple[str, Any]] = []  # the coroutines of ask, choose and the like, with their names
        self._plan = plan
        self._storing = Storing(run, caller, claims, plan, self.holds)
        self.batch = self._storing.batch
        self._at = Made(plan.page_id, plan.page, plan.continuation, run.status.place) if plan.page else None
        """The page that the flow goes on from."""
        self._news = plan.cause or (Cause(Cause.BUTTON, plan.button) if plan.button else None)
        """What the flow is yet to be told there."""
        self._value: object = None  # of the event
        self._received: Arrival | None = None
        self._raised: BaseException | None = None
        self._checkpoint: Continuation | None = None
        self._ids = 0

    # What the flow calls, from inside its own bindings

    def new_page_id(self) -> str:
        """Each attempt at a step that must finish makes the same ones, since a provider may have been told of them."""
        run = self.run
        if self._storing.cause is None:
            return new_page_id(run.status.pages + len(self.batch.pages))
        self._ids += 1
        return page_id_after(f"{run.id} {run.state.newest} {self.batch.epoch} {self._ids}")

    def new_child_id(self) -> str:
        """Likewise, since its link may have been sent under an idempotency key."""
        if self._storing.cause is None:
            return self.run.runtime.new_run_id()
        return run_ids_from(self.run.status.started) + (self.new_page_id() + self.new_page_id())[:10]

    @property
    def addressee(self) -> Addressee:
        """For the same reason, those are for whoever had the run, and not for whoever makes the attempt."""
        status = self.run.status
        if self._storing.cause is None or not status.home:
            return Addressee(self.caller.browser, self.caller.home)
        checkpoint = status.checkpoint and Page(*status.checkpoint[0])
        committer = checkpoint.browser if checkpoint and checkpoint.kind == Kind.CHECKPOINT else None
        return Addressee(committer or status.browser, status.home)

    async def make(self, kind: str, page: Callable[[Any], Any], buttons: tuple[str, ...]) -> tuple[str, Frozen]:
        """The id of a page that the flow makes itself, and what it shows."""
        page_id = self.new_page_id()
        return page_id, await self.caller.make(self.run, page_id, kind, page, buttons, self.addressee)

    def need_background(self, function: str) -> None:
        if not self.run.runtime.background:
            raise RuntimeError(
                f"{function}() needs workers that run steps without a request. Pass Flows(background=True), once no "
                "flow needs `current_request` after a commit, a wait or a deadline."
            )

    @property
    def is_transactional(self) -> bool:
        """Whether what its code does may yet be rolled back."""
        return self.run.runtime.around is not None or self.dependencies.transactional

    @property
    def asking(self) -> Asking:
        return self._storing.asking

    def next_page(self) -> Page:
        """What the page that the flow reaches next takes from those before it."""
        at, plan, epoch = self._at, self._plan, self.batch.epoch
        if plan.again and (at is None or at.page_id == plan.page_id):
            return self.asking.amended(plan.again)
        return self.asking.amended(pages.successor(at.page_id if at else "", at and at.page, epoch, self.asking.given))

    def ask(self, question: Question[Any]) -> Callable[[Continuation], Suspension]:
        self.caller.expect(question.template)
        kind = Kind.REVIEW if question.identity() == Kind.REVIEW else Kind.QUESTION
        return functools.partial(Suspension, self.new_page_id(), kind, question, None, question.buttons, None)

    async def arrive(self) -> tuple[Arrival, object] | None:
        """The first thing at a page that is resumed: take its holds again, and raise or return what ended it."""
        news, self._news = self._news, None
        while self.holds.missing:
            try:
                await self.holds.take(*self.holds.missing.pop(0))
            except Exception:
                self.holds.missing.clear()
                raise
        if news is None:
            return None
        if news.kind == Cause.DEADLINE:
            self._raised = DeadlinePassed("the time that `deadline` allowed has run out")
            raise self._raised
        if news.kind == Cause.BUTTON:
            raise Pressed(news.text)
        self._received = news.arrival
        return news.arrival and (news.arrival, self._value)

    async def answer(self, question: Question[Any]) -> Any:
        """The value of the submission, or a `Refill`."""
        if self._news or self.holds.missing:
            await self.arrive()
        assert self._at
        return await self.asking.answer(question, self._at.page_id, self._at.page)

    # Running it

    async def take(self) -> Destination:
        run, cause = self.run, self._plan.cause
        try:
            if cause and cause.kind != Cause.COMMIT and run.status.pages >= run.limits.pages:
                raise TooMuch("pages", run.limits.pages)
            if run.state.holds:
                await self._make_way()
            with contextlib.nullcontext() if self.caller.present else no_stray_cancellation():
                destination = await self._stretches()
        except Exception as error:
            self.caller.settle(stored=False)
            if not isinstance(error, StoreUnavailable):
                with contextlib.suppress(StoreUnavailable, Superseded):  # the run is due for what is left
                    await self._storing.failed(error)
            raise
        finally:
            self._storing.files.close()
        self.caller.settle(stored=True)
        if run.state.holds:
            with contextlib.suppress(StoreUnavailable, Superseded):
                await self.holds.tidy(last=True)
        return destination

    async def _stretches(self) -> Destination:
        while True:
            try:
                stop = await within(self.run, self.caller, self._stretch)
            except DeadlinePassed as error:
                if error is not self._raised:
                    raise
                self.run.log(logging.WARNING, "ends at its deadline, since it does not catch DeadlinePassed")
                await self.holds.after_failure()
                self.batch.discard()
                stop = await self._reach(Suspension(self.new_page_id(), Kind.FINAL))
            finally:
                if self._received:
                    await self._note_received(self._received)
            if stop is None:
                return Destination(None)
            if isinstance(stop, Refill):
                assert self._at
                return await self._storing.stay(self._at, stop)
            if stop.page.kind != Kind.CHECKPOINT:
                return await self._storing.end(stop)
            await self._storing.commit(stop)
            self._raised, self._ids = None, 0
            if self.run.state.outbox:
                await outbox.deliver(self.run)

    async def _note_received(self, arrival: Arrival) -> None:
        """Before the step is stored, so that no crash can have a payment both served and logged as never received."""
        self._received = None
        if arrival.stream:
            with contextlib.suppress(StoreUnavailable):
                await receiving.note_received(self.run, arrival)

    async def _make_way(self) -> None:
        """A visitor who answers a page on another branch has left what the run holds, unless the answer is refused."""
        plan, holds = self._plan, self.run.state.holds
        if plan.aside or plan.revisit is not None:
            return
        if leaving := [name for name in reversed([*holds]) if not (plan.page and name in plan.page.holds)]:
            sure = any(holds[name].sure for name in leaving)
            if not sure or await self.asking.may_be_accepted(self.caller):
                await self.holds.let_go(leaving)

    async def _stretch(self, dependencies: Dependencies) -> Made | Refill | None:
        self.dependencies = dependencies
        with running.bind(self):
            result = await self._enter_flow()
            while True:
                self._check_awaited()
                if type(result) is Entering:
                    result = await result.k.once(await self.holds.enter(result.release, result.k, dependencies))
                elif type(result) is Refill:
                    self.batch.messages.clear()
                    return result if self._at and self._at.page_id == self._plan.page_id else self._at
                elif self.asking.unseen and (type(result) is Checkpoint or self.batch.messages):
                    self.batch.messages.clear()  # only the visitor may send the answer that leads to one of those
                    return self._at
                elif type(result) is Checkpoint:
                    self._checkpoint = result.k
                    return await self._reach(Suspension(self.new_page_id(), Kind.CHECKPOINT, k=result.k))
                elif type(result) is not Suspension:
                    return await self._finish(result)
                else:
                    made = await self._reach(result)
                    if not self.asking.passing:
                        return made
                    assert result.k
                    result = await self._resume(result.k, None)

    async def _finish(self, response: object) -> Made | None:
        run = self.run
        frozen = await self.caller.freeze(run, response, due=self._plan.cause is not None)
        if run.version == 0 and not self.batch.messages and self.caller.takes(frozen):
            return None
        if run.state.parent:
            result = run.runtime.seal(run.state.parent, RESULT, frozen.result)
            if len(result) > run.limits.state_size:
                raise TooMuch("state_size", run.limits.state_size)
            self.batch.messages.append(Message(Message.REPORT, run.state.parent, result))
        return await self._reach(Suspension(self.new_page_id(), Kind.FINAL, frozen=frozen))

    async def _enter_flow(self) -> Any:
        plan, at, run, cause = self._plan, self._at, self.run, self._storing.cause
        if at is None:
            return await (
                self._enter_child() if cause else reset(FLOW, self.caller.begin, plan.arguments, self.dependencies)
            )
        # After a commit the flow is loaded anew if it has any of the caller's values, since those have ended.
        k = self._checkpoint if self._checkpoint and not self.dependencies.values else self._load(at)
        if cause and cause.kind == Cause.COMMIT:
            return await self._resume(k, cause.text)
        if plan.again:
            return self.ask(k.frames[-1].variables["question"])(k)
        if cause and (arrival := cause.arrival) and arrival.data:
            self._value = receiving.value_of(run, arrival)
        return await self._resume(k, None if at.page.kind in (*Kind.ASKED, Kind.WAIT) else self.caller.arrival)

    async def _enter_child(self) -> Any:
        run, self._news = self.run, None
        start, function = (await run.runtime.store.read(run.id, (START, FUNCTION))).records
        arguments = run.unseal(START, start or b"")
        if function is not None:
            return await reset(FLOW, functools.partial(run.unseal(FUNCTION, function), **arguments))
        return await reset(FLOW, self.caller.begin, arguments, self.dependencies)

    def _load(self, at: Made) -> Continuation:
        try:
            k: Continuation = self.dependencies.unseal(self.run, STATE + at.page_id, at.continuation or b"")
        except StaleContinuation as error:
            self.run.log(logging.WARNING, f"cannot be resumed: {error}")
            raise Stale(can_carry_on=False) from error
        return k

    async def _resume(self, k: Continuation, value: object) -> Any:
        if self._at and self._at.page.holds:
            await self.holds.return_to(k, self.dependencies)
        return await k.once(value)

    def _check_awaited(self) -> None:
        for name, coroutine in self.promised:
            if inspect.getcoroutinestate(coroutine) == inspect.CORO_CREATED:
                coroutine.close()
                raise TypeError(f"the flow at {self.run.route} never awaited {name}(). Write `await {name}(...)`.")

    async def _reach(self, suspension: Suspension) -> Made:
        batch, asking, start = self.batch, self.asking, self.next_page()
        browser = self.addressee.browser if self._storing.cause else self.caller.browser
        made = pages.make(self.run, batch, self.caller, browser, self.dependencies, start, suspension)
        page = await asking.reach(suspension.question, made.page_id, made.page, self.dependencies)
        self._at = made = made if page is made.page else made._replace(page=page)
        batch.add(made.page_id, page)
        return made
