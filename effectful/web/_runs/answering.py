"""Which step a submission runs, if any. These are the rules of answering, repeating and going back.

- The same submission to the same page has one outcome, which every sender gets. Another starts a branch.
- If the run is in a step that must finish, a submission to any page waits for that, or takes it over.
- A claim is granted only if the run is as it was when the plan was made. So no plan is carried out after a commit
  or an outcome that it did not see.
"""

import contextlib
import hashlib

from . import deploys, drafts, machine
from .answers import trails
from .answers.trails import Carry
from .drafts import Why
from .errors import NotAnswerable, Stale, Superseded, TooMuch
from .questions import BACK, BUTTON, CARRY_ON, CHANGE, EXTEND, Submission
from .state import Cause, Waiting
from .steps import waking
from .steps.plans import Destination, Plan
from .steps.step import follow_on, take_step
from .storage.claims import Patience
from .storage.records import OUTCOME, STATE, TYPED, Kind, Page, Typed
from .visits import Visit

_MOST_STEPS = 2  # a request runs its own, and then perhaps the checkpoint of the branch that overtook it


async def answer(visit: Visit, submission: Submission) -> Destination:
    """Load, decide, and take the step, until one try gets through."""
    run, caller = visit.run, visit.caller
    planner, patience, steps = _Planner(visit, submission), Patience(run.limits.wait), 0
    while True:
        try:
            plan = await planner.plan()
            if isinstance(plan, Destination):
                return plan._replace(unused=planner.unused)
            if steps < _MOST_STEPS and (destination := await take_step(run, caller, plan)):
                destination = await follow_on(run, caller, destination)
                if _has_yet_to_press(visit, plan):
                    continue
                return destination._replace(unused=planner.unused)
        except Superseded:
            patience, steps = Patience(run.limits.wait), steps + 1
        except Stale as stale:
            if destination := await planner.stale(stale):
                return destination
            raise
        else:
            await patience.wait()


def _has_yet_to_press(visit: Visit, plan: Plan) -> bool:
    """The visitor came back from another site to press a button, but an event came first, and the flow waits again."""
    event_came = plan.cause is not None and plan.cause.kind == Cause.EVENT
    return visit.by == Kind.WAIT and event_came and visit.run.state.still_waits_as_at(visit.page_id)


class _Planner:
    def __init__(self, visit: Visit, submission: Submission) -> None:
        self._visit = visit
        self._run = visit.run
        self._submission = submission
        self._action = next((each for each in (BACK, CHANGE, CARRY_ON, EXTEND) if each in submission.answers), None)
        if visit.by is not None:
            self._action = None
        self._page: Page | None = None
        self._kept = False
        self.unused = False
        """The last plan was to do something else in place of the answer."""

    async def plan(self) -> Plan | Destination:
        visit, run, submission, page_id = self._visit, self._run, self._submission, self._visit.page_id
        key = OUTCOME + page_id + ("" if visit.by == Kind.LINK else submission.digest)
        self.unused = False
        if plan := self._without_reading(key):
            return plan
        page, (continuation, outcome, typed) = await visit.load(STATE + page_id, key, TYPED + page_id)
        self._page = page
        if submission.unusable and page.kind in Kind.ASKED:
            raise submission.unusable
        if self._action == CARRY_ON:
            sent = ascii(typed and Typed(*run.unseal(TYPED + page_id, typed)).answers)
            key = f"{OUTCOME}{page_id}{hashlib.blake2b(sent.encode(), key=submission.digest.encode()).hexdigest()[:32]}"
            outcome = await run.read(key)
        if outcome is not None:
            destination = visit.outcome(key, outcome)
            if self._supersedes(page):
                await drafts.keep(visit, page, submission, Why.AGAIN)
            return await self._handing_over(destination)
        if self._action == EXTEND and not visit.retired(page) and not self._is_late(page):
            return await self._extend(page)
        if isinstance(overdue := await self._overdue(page, continuation), Plan | Destination):
            is_answer = page.kind in Kind.ASKED and not self._action and bool(submission.answers or submission.data)
            self.unused = is_answer and not (isinstance(overdue, Plan) and overdue.key == key)
            return overdue
        if self._action == CARRY_ON:
            self._check_room()
            return await deploys.plan(visit, key, page, typed)
        if self._action == BACK:
            return await self._back(page)
        if page.kind == Kind.FINAL:
            return Destination(page_id)
        if self._action == CHANGE and page.kind == Kind.REVIEW:
            return await self._change(key, page)
        return self._answer(Plan(key, page_id, page, continuation, submission, typed=typed is not None))

    def _without_reading(self, key: str) -> Plan | None:
        """For a page that this worker has just made. If the run has changed, the claim fails and the next try reads."""
        latest = None if self._action or self._page else self._visit.recall()
        if latest is None or latest.page.kind not in Kind.WITH_BACK or latest.page.carry:
            return None
        self._run.forget()  # from this worker's memory
        self._page = latest.page
        return self._answer(Plan(key, *latest, self._submission))

    def _supersedes(self, page: Page) -> bool:
        """Whether a repeated answer may come after another one, which the run would otherwise go on remembering."""
        run, plain = self._run, not (self._action or self._submission.field(BUTTON))
        return plain and run.status.branched and not (run.state.cause or self._visit.retired(page))

    def _answer(self, plan: Plan) -> Plan:
        assert plan.page
        kind, button = plan.page.kind, self._submission.field(BUTTON)
        if kind in Kind.ASKED:
            if self._submission.unusable:
                raise self._submission.unusable
        elif button in plan.page.buttons and self._visit.by is None:
            plan = plan._replace(button=button)
        elif kind in (Kind.RETURN, Kind.LINK) and self._visit.by != kind:
            raise NotAnswerable("This page takes no answer here.")
        self._check_room()
        return plan

    def _is_late(self, page: Page) -> bool:
        deadline = self._run.state.earliest(page.deadlines)
        return deadline is not None and deadline.at <= self._run.runtime.now()

    async def _overdue(self, page: Page, continuation: bytes | None) -> Plan | Destination | None:
        """Whatever the run has to do first, or in place of this page."""
        visit, run = self._visit, self._run
        if late := self._is_late(page):
            await self._keep(page, Why.LATE)
        passed = run.state.deadline is not None and run.state.deadline <= run.runtime.now()
        if visit.retired(page) or run.state.cause or isinstance(run.state.phase, Waiting) or passed:
            destination, own = visit.newest(), run.state.newest == visit.page_id
            button = self._submission.field(BUTTON)
            if plan := await waking.due(run, insist=True, button=await self._pressed(page)):
                return plan
            return await self._handing_over(destination) if own and button is None else destination
        if late and (run.state.deadline or run.state.inside):  # another tab has renewed what this page was part of
            return visit.newest()
        return Plan(None, visit.page_id, page, continuation, cause=Cause(Cause.DEADLINE)) if late else None

    async def _pressed(self, page: Page) -> str | None:
        """The button of the present wait that this submission presses, if any."""
        visit, state, button = self._visit, self._run.state, self._submission.field(BUTTON)
        if visit.by == Kind.WAIT and state.still_waits_as_at(visit.page_id):
            page = await self._run.read_page(state.newest)
        elif state.newest != visit.page_id:
            return None
        return button if button in page.buttons else None

    async def _handing_over(self, destination: Destination) -> Destination:
        """Whoever asks again for what led to the other site is sent there again."""
        run, page_id = self._run, destination.page_id
        if isinstance(run.state.phase, Waiting) and page_id == run.state.newest and (await run.read_page(page_id)).view:
            await run.apply(lambda state: machine.hand_over(state, due=True) if state.newest == page_id else state)
        return destination

    async def _extend(self, page: Page) -> Destination:
        """The button says how many extensions were left, so that a double click uses only one."""
        run, left = self._run, self._submission.field(EXTEND)
        await self._keep(page, Why.BACK)
        if (deadline := run.state.earliest(page.deadlines)) and left in ("", str(deadline.left)):
            await run.apply(lambda state: machine.extend(state, deadline, run.limits, run.runtime.now()), durable=True)
        return Destination(self._visit.page_id)

    async def _back(self, page: Page) -> Plan | Destination:
        visit, run = self._visit, self._run
        await self._keep(page, Why.BACK)
        if page.previous is None or page.previous != page.parent or page.given is None or BUTTON in page.given:
            return Destination(page.previous or visit.page_id)
        previous = await run.read_page(page.previous)
        if previous.holds:  # no code inside a hold may run for a mere look
            return await self._fill_in(page)
        continuation = await run.read(STATE + page.previous)
        return Plan(OUTCOME + visit.page_id + BACK, page.previous, previous, continuation, revisit=page.given)

    async def _fill_in(self, page: Page) -> Destination:
        run, key = self._run, f"{TYPED}{page.previous}"
        while not await run.save(run.status.copy(), {key: run.seal(key, Typed(page.given or {}))}):
            await run.load()
        return Destination(page.previous)

    async def _change(self, key: str, review: Page) -> Plan | Destination:
        run, review_id, wanted = self._run, self._visit.page_id, self._submission.field(CHANGE)
        listed = await trails.stored_trail(run, review_id)
        if wanted is None or not any(each.page == wanted and each.epoch == review.epoch for each in listed):
            return Destination(review_id)
        self._check_room()
        page = await run.read_page(wanted)
        again = page._replace(previous=review_id, carry=(*Carry(review_id, True),))
        return Plan(key, wanted, page, await run.read(STATE + wanted), again=again, aside=True)

    async def stale(self, stale: Stale) -> Destination | None:
        """Going back needs no code. Anything else is refused, but what was sent is kept."""
        page = self._page
        if page is None or self._action == CARRY_ON or self._run.state.cause:
            return None
        if self._action == BACK:
            return await self._fill_in(page)
        if deploys.may_carry_on(self._run):
            with contextlib.suppress(Stale, Superseded):
                await self._keep(page, Why.STALE)
                await deploys.arguments_of(self._run)
                stale.can_carry_on = True
        return None

    async def _keep(self, page: Page, why: Why) -> None:
        if not self._kept:
            self._check_size()
            await drafts.keep(self._visit, page, self._submission, why)
            self._kept = True

    def _check_room(self) -> None:
        """Refuse before any flow code runs."""
        if self._run.status.pages >= (limit := self._run.limits.pages):
            raise TooMuch("pages", limit)
        self._check_size()

    def _check_size(self) -> None:
        status, limit = self._run.status, self._run.limits.flow_size
        arriving = sum(file.size for key, file in self._submission.files.items() if key not in status.files)
        if status.size + arriving > limit:
            raise TooMuch("flow_size", limit)
