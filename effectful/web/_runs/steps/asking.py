"""A step's dealings with questions: taking the answer to one, and passing over those that are already answered."""

from typing import Any

from effectful import EffectError

from ..answers import memory, trails
from ..answers.trails import Carry
from ..engine import Caller, Engine, Loan
from ..errors import Pressed
from ..questions import BUTTON, Answers, Invalid, Question, Submission
from ..storage.records import MEMORY, TRAIL, TYPED, Asked, Given, Kind, Page, Remembered, Typed
from ..storage.run import Run
from .files import Files
from .ledger import Ledger
from .sealing import opened
from .stops import Plan, Refill


class Asking:
    def __init__(self, run: Run, ledger: Ledger, files: Files, plan: Plan, browser: str) -> None:
        self.given: Answers | None = None
        """The accepted answers to the page that the flow has last left."""
        self.topics: set[str] = set()
        self.passing = False
        """The page that has just been reached is to be answered from the trail."""
        self.unseen = False
        """That is how the flow left its last page."""
        self._run = run
        self._ledger = ledger
        self._files = files
        self._plan = plan
        self._browser = browser
        self._submission = plan.submission
        self._trail: list[Given] | None = plan.trail

    async def answer(self, question: Question[Any], page_id: str, page: Page) -> Any:
        if self._plan.revisit is not None:
            return self._refill(question, page_id, page, self._plan.revisit, remembered=False)
        assert self._submission
        submitted = await self._files.with_kept(self._submission.to(question))
        if (edited := question.edit(submitted)) is not None:
            return self._refill(question, page_id, page, self._files.draft(memory.kept(question, edited), page_id))
        answers = memory.kept(question, submitted)
        button = self._submission.field(BUTTON)
        try:
            if button is not None and button not in question.buttons:
                raise Invalid()
            value = None if button is not None else await question.parse(submitted)
        except Invalid as invalid:
            draft = self._files.draft(answers, page_id, refused=invalid.fields)
            return self._refill(question, page_id, page, draft, invalid)
        if self._plan.typed and page_id == self._plan.page_id:  # its errors have since been put right
            self._ledger.records[TYPED + page_id] = None
        if button is not None:
            self.given = {BUTTON: [button]}
            if not memory.is_blank(answers):
                self._remember(question, page, self._files.draft(answers, page_id))
            raise Pressed(button)
        self.given = self._files.accept(answers, page_id)
        self._remember(question, page, answers)
        if page.asked:
            self.topics.add(page.asked[1])
        return value

    def _refill(
        self,
        question: Question[Any],
        page_id: str,
        page: Page,
        answers: Answers,
        invalid: Invalid | None = None,
        *,
        remembered: bool = True,
    ) -> Refill:
        self._ledger.put(TYPED + page_id, Typed(answers, (invalid.message, invalid.fields) if invalid else None))
        if remembered and not memory.is_blank(answers):
            self._remember(question, page, answers)
        return Refill(invalid is not None)

    def _remember(self, question: Question[Any], page: Page, answers: Answers) -> None:
        if page.asked and page.kind == Kind.QUESTION:
            self._ledger.put(MEMORY + page.asked[0], memory.record(page, answers, question.initial, self._browser))

    async def reach(self, question: Question[Any] | None, page_id: str, page: Page) -> Page:
        """The page as it is to be stored. This also settles whether it is passed over."""
        self.given, self.passing, self.unseen = None, False, False
        if page.kind == Kind.REVIEW:
            self._store(page_id, await trails.trail_to(self._run, page, self._ledger.pages))
            return page._replace(carry=None)
        if page.carry is None:
            return page
        carry = Carry(*page.carry)
        if page.kind == Kind.LINK and carry.by_key:  # this link may reach somebody else than the last one did
            return page._replace(carry=None)
        if self._trail is None:
            self._trail = await trails.stored_trail(self._run, carry.trail)
        elif self._trail is self._plan.trail and TRAIL + carry.trail not in self._ledger.records:
            self._store(carry.trail, self._trail)
        found = question and page.asked and trails.match(self._trail, carry, question, Asked(*page.asked))
        if not (question and found):
            return page
        given = found.given
        answers = memory.with_files_among(given.answers, self._run.status.files)
        if not (carry.by_key or self._plan.again) and await self._edited_since(question, page, carry, answers):
            pass  # so the page shows what the run remembers
        elif found.passes and not (self._plan.aside or question.secrets()):
            self.passing, self.unseen = True, not (given.just_sent and self._plan.again)
            self._submission = Submission("", answers)
        elif BUTTON not in answers:
            self._ledger.put(TYPED + page_id, Typed(question.remember(answers)))
        return page._replace(carry=tuple(found.carry))

    async def _edited_since(self, question: Question[Any], page: Page, carry: Carry, answers: Answers) -> bool:
        """After a deploy the visitor may have corrected this page already, and no review would show that undone."""
        assert page.asked
        if not (data := await self._run.read(key := MEMORY + page.asked[0])):
            return False
        latest = Remembered(*self._run.unseal(key, data))
        return latest.trail == carry.trail and question.remember(latest.answers) != question.remember(answers)

    def _store(self, trail_id: str, trail: list[Given]) -> None:
        self._ledger.size += self._ledger.put(TRAIL + trail_id, trails.packed(trail))

    async def may_be_accepted(self, engine: Engine, caller: Caller) -> bool:
        """False if the submission is sure to be refused. No `check` is asked, since that is the flow's own code."""
        page, submission = self._plan.page, self._submission
        if page is None or page.kind not in Kind.ASKED or page.drawing is None or submission is None:
            return True
        drawing = page.drawing

        async def attempt(loan: Loan) -> bool:
            try:
                question, bindings = opened(self._run, drawing, loan)
                with bindings:
                    answers = await self._files.with_kept(submission.to(question))
                    if question.edit(answers) is not None:
                        return False
                    if submission.field(BUTTON) is None:
                        await question.parse(answers)
            except EffectError:  # invalid, or stale
                return False
            return True

        return await engine.within(self._run, caller, attempt)
