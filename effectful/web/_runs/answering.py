"""Which step a caller runs, if any. These are the rules of starting, answering, repeating and going back.

- The same submission to the same page has one outcome, which every sender gets. Another starts a branch.
- If a step has committed and not finished, a submission to any retired page waits for it, or takes it over from
  its checkpoint. That is the only way past a commit, and the key is stored with the checkpoint.
- A claim is granted only if the run is as it was when the plan was made. So no plan is carried out after a commit
  or an outcome that it did not see.
"""

import contextlib
import hashlib
from collections.abc import Mapping

from effectful import NotSerializable

from . import deploys, drafts
from .answers import trails
from .answers.trails import Carry
from .drafts import Why
from .engine import Caller, Engine
from .errors import NotAnswerable, Stale, Superseded, TooMuch
from .questions import BACK, BUTTON, CARRY_ON, CHANGE, Submission
from .steps import waking
from .steps.attempts import attempt, follow_on
from .steps.claims import Patience
from .steps.stops import Lead, Plan
from .storage import records
from .storage.records import FORMAT, OUTCOME, START, STATE, TYPED, WAKE, Kind, Page, Status, Typed
from .storage.run import Run
from .visits import Visit

_STEPS = 2  # a request runs its own, and then perhaps the checkpoint of the branch that overtook it


def prepare(run: Run, caller: Caller, route: str, arguments: Mapping[str, object] | None) -> None:
    """For a new run. Its arguments, unless None, are kept in case it has to carry on from the start."""
    now, limits = run.vault.now(), run.vault.limits
    status = Status(FORMAT, route, updated=now, home=caller.home, expires=now + min(limits.idle, limits.unanswered))
    run.status = status.owned_by(caller.browser, caller.user)
    if arguments is not None:
        try:
            run.first_records[START] = run.seal(START, arguments)
        except NotSerializable:
            run.first_records[START] = run.seal(START, None)


async def start(
    engine: Engine, run: Run, caller: Caller, arguments: Mapping[str, object] | None, key: str | None = None
) -> Lead | None:
    """With the key of a claim, None if somebody else is starting the same run."""
    try:
        lead = await attempt(engine, run, caller, Plan(key, arguments=arguments))
    except Superseded:  # it has committed or waits, and a worker has taken that over
        await run.load()
        return Lead(run.status.newest)
    return lead and await follow_on(engine, run, caller, lead)


async def answer(visit: Visit, submission: Submission) -> Lead:
    engine, run, caller = visit.engine, visit.run, visit.caller
    planner, patience, steps = _Planner(visit, submission), Patience(run.vault.limits.wait), 0
    while True:
        try:
            plan = await planner.plan()
            if isinstance(plan, Lead):
                return plan
            if steps < _STEPS and (lead := await attempt(engine, run, caller, plan)):
                return await follow_on(engine, run, caller, lead)
        except Superseded:
            patience, steps = Patience(run.vault.limits.wait), steps + 1
        except Stale as stale:
            if lead := await planner.stale(stale):
                return lead
            raise
        else:
            await patience.wait()


class _Planner:
    def __init__(self, visit: Visit, submission: Submission) -> None:
        self._visit = visit
        self._run = visit.run
        self._submission = submission
        self._action = next((each for each in (BACK, CHANGE, CARRY_ON) if each in submission.answers), None)
        if visit.by is not None:
            self._action = None
        self._page: Page | None = None
        self._kept = False

    async def plan(self) -> Plan | Lead:
        visit, run, submission, page_id = self._visit, self._run, self._submission, self._visit.page_id
        key = OUTCOME + page_id + ("" if visit.by == Kind.LINK else submission.digest)
        latest = None if self._action or self._page else visit.recall()
        if latest and latest.page.kind in Kind.WITH_BACK and not latest.page.carry:
            run.forget()  # no need to read: if the run has changed the claim fails, and the next plan does
            self._page = latest.page
            return self._answer(Plan(key, page_id, latest.page, latest.state, submission))
        page, (state, outcome, typed) = await visit.load(STATE + page_id, key, TYPED + page_id)
        self._page = page
        if submission.unusable and page.kind in Kind.ASKED:
            raise submission.unusable
        if self._action == CARRY_ON:
            sent = ascii(typed and Typed(*run.unseal(TYPED + page_id, typed)).answers)
            key = f"{OUTCOME}{page_id}{hashlib.blake2b(sent.encode(), key=submission.digest.encode()).hexdigest()[:32]}"
            outcome = await run.read(key)
        if outcome is not None:
            lead = visit.outcome(key, outcome)
            if self._supersedes(page):
                await drafts.keep(visit, page, submission, Why.AGAIN)
            return await self._handing_over(lead)
        if isinstance(overdue := await self._overdue(page, state), Plan | Lead):
            return overdue
        if self._action == CARRY_ON:
            self._check_room()
            return await deploys.plan(visit, key, page, typed)
        if self._action == BACK:
            return await self._back(page)
        if page.kind == Kind.FINAL:
            return Lead(page_id)
        if self._action == CHANGE and page.kind == Kind.REVIEW:
            return await self._change(key, page)
        return self._answer(Plan(key, page_id, page, state, submission, typed=typed is not None))

    def _supersedes(self, page: Page) -> bool:
        """Whether a repeated answer may come after another one, which the run would otherwise go on remembering."""
        status, plain = self._run.status, not (self._action or self._submission.field(BUTTON))
        return plain and status.branched and not (status.pending or status.verdict or self._visit.retired(page))

    def _answer(self, plan: Plan) -> Plan:
        assert plan.page
        kind, button = plan.page.kind, self._submission.field(BUTTON)
        if kind in Kind.ASKED:
            if self._submission.unusable:
                raise self._submission.unusable
        elif button in plan.page.buttons and self._visit.by is None:
            plan = plan._replace(verdict=(records.BUTTON, button))
        elif kind in (Kind.RETURN, Kind.LINK) and self._visit.by != kind:
            raise NotAnswerable("This page takes no answer here.")
        self._check_room()
        return plan

    async def _overdue(self, page: Page, state: bytes | None) -> Plan | Lead | None:
        """Whatever the run has to do first, or in place of this page."""
        visit, run = self._visit, self._run
        status, now = run.status, run.vault.now()
        late = page.deadline is not None and page.deadline <= now
        if late:
            await self._keep(page, Why.LATE)
            status = run.status
        passed = status.deadline is not None and status.deadline <= now
        if visit.retired(page) or status.pending or status.verdict or status.wait or passed:
            lead, own = visit.newest(), status.newest == visit.page_id
            button = self._submission.field(BUTTON)
            if plan := await waking.due(run, insist=True, button=button if own and button in page.buttons else None):
                return plan
            return await self._handing_over(lead) if own and button is None else lead
        return Plan(WAKE, visit.page_id, page, state, verdict=(records.DEADLINE, None)) if late else None

    async def _handing_over(self, lead: Lead) -> Lead:
        """Whoever asks again for what led to the other site is sent there again."""
        run = self._run
        if run.status.wait and lead.page_id == run.status.newest and (await run.read_page(lead.page_id)).view:
            await run.update(lambda status: status._replace(handover=status.handover or status.newest == lead.page_id))
        return lead

    async def _back(self, page: Page) -> Plan | Lead:
        visit, run = self._visit, self._run
        await self._keep(page, Why.BACK)
        if page.previous is None or page.previous != page.parent or page.given is None or BUTTON in page.given:
            return Lead(page.previous or visit.page_id)
        previous = await run.read_page(page.previous)
        if previous.holds:  # no code inside a hold may run for a mere look
            return await self._fill_in(page)
        state = await run.read(STATE + page.previous)
        return Plan(OUTCOME + visit.page_id + BACK, page.previous, previous, state, revisit=page.given)

    async def _fill_in(self, page: Page) -> Lead:
        run, key = self._run, f"{TYPED}{page.previous}"
        while not await run.save(run.status, {key: run.seal(key, Typed(page.given or {}))}):
            await run.load()
        return Lead(page.previous)

    async def _change(self, key: str, review: Page) -> Plan | Lead:
        run, review_id, wanted = self._run, self._visit.page_id, self._submission.field(CHANGE)
        listed = await trails.stored_trail(run, review_id)
        if wanted is None or not any(each.page == wanted and each.epoch == review.epoch for each in listed):
            return Lead(review_id)
        self._check_room()
        page = await run.read_page(wanted)
        again = page._replace(previous=review_id, carry=(*Carry(review_id, True),))
        return Plan(key, wanted, page, await run.read(STATE + wanted), again=again, aside=True)

    async def stale(self, stale: Stale) -> Lead | None:
        """Going back needs no code. Anything else is refused, but what was sent is kept."""
        page = self._page
        if page is None or self._action == CARRY_ON or self._run.status.pending or self._run.status.verdict:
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
        if self._run.status.pages >= (limit := self._run.vault.limits.pages):
            raise TooMuch("pages", limit)
        self._check_size()

    def _check_size(self) -> None:
        status, limit = self._run.status, self._run.vault.limits.flow_size
        arriving = sum(file.size for key, file in self._submission.files.items() if key not in status.files)
        if status.size + arriving > limit:
            raise TooMuch("flow_size", limit)
