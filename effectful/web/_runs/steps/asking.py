"""A step's dealings with questions: taking the answer to one, and passing over those that are already answered."""

from typing import Any

from effectful import EffectError

from ..answers import matching, memory, places, released, subjects, trails
from ..answers.trails import Carry
from ..callers import Caller, Dependencies
from ..errors import Pressed
from ..questions import BUTTON, Answers, Invalid, Question, Submission
from ..storage.records import MEMORY, TRAIL, TYPED, Asked, Given, Kind, Page, Remembered, Typed
from ..storage.run import StoredRun
from .batch import Batch
from .files import Files
from .plans import Plan
from .scopes import within
from .sealing import opened
from .suspensions import Refill


class Asking:
    def __init__(self, run: StoredRun, batch: Batch, files: Files, plan: Plan, browser: str) -> None:
        self.given: Answers | None = None
        """The accepted answers to the page that the flow has last left."""
        self.topics: set[str] = set()
        self.passing = False
        """The page that has just been reached is to be answered from the trail."""
        self.unseen = False
        """That is how the flow left its last page."""
        self.entered: list[str] = []
        """The sections that the flow has entered since its last page."""
        self.amendments: dict[str, Any] = {}
        """Fields of the next page, in place of what it would take from the last."""
        self._run = run
        self._batch = batch
        self._files = files
        self._plan = plan
        self._browser = browser
        self._submission = plan.submission
        self._trails: dict[str, list[Given]] = {}
        self._placed: set[str] = set()
        self._unstored = plan.trail

    @property
    def records(self) -> trails.Records:
        return trails.Records(self._run, self._batch.records, self._batch.pages)

    @property
    def irreversible(self) -> tuple[int, int]:
        """It changes whenever the flow commits, waits, sends or spawns."""
        return self._batch.epoch, len(self._batch.messages)

    def put(self, key: str, value: object) -> None:
        """Store a record with the step."""
        self._batch.size += self._batch.put(key, value)

    def amended(self, start: Page) -> Page:
        if not (self.entered or self.amendments):
            return start
        return start._replace(entered=(*start.entered, *self.entered), **self.amendments)

    async def answer(self, question: Question[Any], page_id: str, page: Page) -> Any:
        if self._plan.revisit is not None:
            earlier = self._plan.revisit
            if not page.asked or page.asked[2] != question.look():  # a deploy has changed the page
                earlier = question.without_consent(earlier)
            return self._refill(question, page_id, page, earlier, remembered=False)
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
            self._batch.records[TYPED + page_id] = None
        if button is not None:
            self.given = {BUTTON: [button]}
            if not memory.is_blank(answers):
                self._remember(question, page, self._files.draft(answers, page_id))
            raise Pressed(button)
        self.given = {**self._files.accept(answers, page_id), **question.understood(value, answers)}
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
        self._batch.put(TYPED + page_id, Typed(answers, (invalid.message, invalid.fields) if invalid else None))
        if remembered and not memory.is_blank(answers):
            self._remember(question, page, answers)
        return Refill(invalid is not None)

    def _remember(self, question: Question[Any], page: Page, answers: Answers) -> None:
        if page.asked and page.kind == Kind.QUESTION:
            self._batch.put(MEMORY + page.asked[0], memory.record(page, answers, question.initial, self._browser))

    async def reach(self, question: Question[Any] | None, page_id: str, page: Page, dependencies: Dependencies) -> Page:
        """The page as it is to be stored. This also settles whether it is passed over."""
        self.given, self.passing, self.unseen, self.entered, self.amendments = None, False, False, [], {}
        if self._unstored is not None and self._plan.again and self._plan.again.carry:
            self.put(TRAIL + self._plan.again.carry[0], trails.packed(self._unstored))
            self._unstored = None
        if (resumed := self._plan.page) and len(resumed.turns) == places.RELEASED and not self._batch.pages:
            await self._remember_released(dependencies)
        if page.kind == Kind.REVIEW:
            self.put(TRAIL + page_id, trails.packed(await self.records.trail_to(page)))
            return page._replace(carry=None)
        if page.carry is None:
            return page
        carry = Carry(*page.carry)
        if page.kind == Kind.LINK and carry.by_key:  # this link may reach somebody else than the last one did
            return page._replace(carry=None)
        trail = await self._trail(carry.trail, dependencies, placed=subjects.about(page.asked) is not None)
        if not (question and page.asked):
            return page
        if self._plan.aside:
            carry = carry._replace(behind=[given.page for given in trail].index(self._plan.page_id))
        if (found := matching.match(trail, carry, question, Asked(*page.asked))) is None:
            return page._replace(carry=tuple(carry))
        given = found.given
        answers = memory.with_files_among(given.answers, self._run.status.files)
        if not found.looks_alike:
            answers = question.without_consent(answers)
        if not (carry.by_key or self._plan.again) and await self._edited_since(question, page, carry, answers):
            pass  # so the page shows what the run remembers
        elif found.passes and not (self._plan.aside or question.secrets()):
            self.passing, self.unseen = True, not (given.just_sent and self._plan.again)
            self._submission = Submission("", answers)
        elif BUTTON not in answers:
            self._batch.put(TYPED + page_id, Typed(question.remember(answers)))
        return page._replace(carry=tuple(found.carry))

    async def _trail(self, trail_id: str, dependencies: Dependencies, *, placed: bool) -> list[Given]:
        """With `placed`, even the answers that a release stored say what they are about."""
        if trail_id not in self._trails:
            self._trails[trail_id] = await self.records.stored_trail(trail_id)
        if placed and trail_id not in self._placed:
            self._trails[trail_id] = await released.placed(self._run, self._trails[trail_id], dependencies)
            self._placed.add(trail_id)
        return self._trails[trail_id]

    async def _remember_released(self, dependencies: Dependencies) -> None:
        """A release remembered a loop's answers by position. A new branch needs those of the newest by their items."""
        run = self._run
        if self._plan.again or self._plan.page_id == run.state.newest:
            return
        trail = await self.records.trail_to(await run.read_page(run.state.newest))
        for old, given in zip(trail, await released.placed(run, trail, dependencies), strict=True):
            if given.asked and given.asked != old.asked and not await self.records.sealed(MEMORY + given.asked[0]):
                last = Remembered(given.answers, None, run.status.browser, None, given.asked)
                self._batch.put(MEMORY + given.asked[0], last)

    async def _edited_since(self, question: Question[Any], page: Page, carry: Carry, answers: Answers) -> bool:
        """After a deploy the visitor may have corrected this page already, and no review would show that undone."""
        assert page.asked
        if not (data := await self._run.read(key := MEMORY + page.asked[0])):
            return False
        latest = Remembered(*self._run.unseal(key, data))
        return latest.trail == carry.trail and question.remember(latest.answers) != question.remember(answers)

    async def may_be_accepted(self, caller: Caller) -> bool:
        """False if the submission is sure to be refused. No `check` is asked, since that is the flow's own code."""
        page, submission = self._plan.page, self._submission
        if page is None or page.kind not in Kind.ASKED or page.drawing is None or submission is None:
            return True
        drawing = page.drawing

        async def attempt(dependencies: Dependencies) -> bool:
            try:
                question, bindings = opened(self._run, drawing, dependencies)
                with bindings:
                    answers = await self._files.with_kept(submission.to(question))
                    if question.edit(answers) is not None:
                        return False
                    if submission.field(BUTTON) is None:
                        await question.parse(answers)
            except EffectError:  # invalid, or stale
                return False
            return True

        return await within(self._run, caller, attempt)
