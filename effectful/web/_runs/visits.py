"""A caller at one page of a run: who may see the page, and what they are shown.

- Showing a page runs no flow code.
- A page from before a commit, a wait or a passed deadline is retired, and leads to the newest.
- Once somebody has been signed in during a run, that browser's pages are theirs alone.
"""

import logging
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from effectful import StaleContinuation

from . import machine, schedule
from .answers import memory, reviews
from .callers import Caller, Dependencies
from .errors import Expired, Moved, NoSuchPage, NotYours, Stale
from .legacy import format1
from .questions import Answers, Invalid, Question
from .state import Deadline, Finished, Waiting
from .steps.plans import Destination
from .steps.sealing import opened
from .storage.claims import Patience
from .storage.ids import INVITATION
from .storage.records import LATE, MEMORY, OUTCOME, PAGE, TYPED, Kind, Outcome, Page, Remembered, Typed, View
from .storage.run import Resumable, StoredRun
from .storage.status import Status
from .support.summaries import Summary, summarise

_GONE = Page(Kind.WAIT, -1, None)
"""Stands for a wait or a commit that the run has left, and so no longer stores."""


@dataclass
class Shown:
    """What to show of a page. Whatever is sealed with the flow's values is opened under the caller's dependencies."""

    _run: StoredRun
    page_id: str
    page: Page
    unfinished: bool = False
    """The run is in the middle of a step that it has to finish, so the page itself is of no use."""
    typed: Typed | None = None
    remembered: Remembered | None = None
    filled: View | None = None
    """What format 1 has instead of `typed`."""

    @property
    def deadline(self) -> Deadline | None:
        """The earliest around it, as it has been extended."""
        return self._run.state.earliest(self.page.deadlines)

    @property
    def wait(self) -> Waiting | None:
        phase = self._run.state.phase
        return phase if isinstance(phase, Waiting) and self.page.kind == Kind.WAIT else None

    async def question(self, dependencies: Dependencies) -> tuple[Any, AbstractContextManager[None]]:
        return await reviews.question_of(self._run, self.page_id, self.page.drawing, dependencies)

    async def review(self, question: Any, dependencies: Dependencies) -> list[reviews.Listed] | None:
        if self.page.kind != Kind.REVIEW:
            return None
        return await reviews.listed(self._run, self.page_id, self.page, question, dependencies)

    def open(self, drawing: bytes, dependencies: Dependencies) -> tuple[Any, AbstractContextManager[None]]:
        return opened(self._run, drawing, dependencies)

    def answers(self, question: Question[Any]) -> tuple[Answers | None, Invalid | None]:
        """What to fill the question in with, and what was wrong with that."""
        answers, invalid = None, None
        if self.typed:
            answers, refusal, _ = self.typed
            answers, invalid = question.remember(answers), refusal and Invalid(refusal[0], **refusal[1])
        elif self.remembered:
            answers = memory.recalled(question, self.page, self.remembered)
        return answers and memory.with_files_among(answers, self._run.status.files), invalid

    def stale(self, error: StaleContinuation) -> Stale:
        self.warn(f"cannot be shown: {error}")
        return Stale(can_carry_on=self._run.state.epoch == 0)

    def warn(self, event: str, error: BaseException | None = None) -> None:
        self._run.log(logging.WARNING, event, error)


class Visit:
    def __init__(self, run: StoredRun, caller: Caller, page_id: str, *, by: str | None = None) -> None:
        """`by` is the kind of page that the address is the way back to. None is for the page's own address."""
        self.run = run
        self.caller = caller
        self.page_id = page_id
        self.by = by
        self._admitted = False

    # How the run stands, as of the last read or write

    @property
    def run_id(self) -> str:
        return self.run.id

    @property
    def summary(self) -> Summary:
        return summarise(self.run)

    @property
    def finished(self) -> bool:
        return isinstance(self.run.state.phase, Finished)

    @property
    def is_waiting(self) -> bool:
        return isinstance(self.run.state.phase, Waiting)

    @property
    def moves_by_itself(self) -> bool:
        """It waits at this page, or workers are at a step that it owes and have not given up."""
        state = self.run.state
        if state.cause:
            return schedule.owes_a_step(state, self.run.runtime.background) and not state.is_stuck
        return state.newest == self.page_id and isinstance(state.phase, Waiting)

    def delivery(self, page_id: str | None = None) -> tuple[Any, ...] | None:
        """What the step that made a page has for the browser that first fetches it."""
        if page_id is None and self.by is not None:
            return None
        return self.run.status.undelivered.get(page_id or self.page_id)

    # Who may see it

    async def load(self, *keys: str, showing: bool = False) -> tuple[Page, list[bytes | None]]:
        """The addressed page and some other records, if this caller may see them."""
        record, *others = await self.run.load(PAGE + self.page_id, *keys)
        page = self.run.page(self.page_id, record)
        if page is None and (self.by == Kind.LINK or not self.run.state.epoch):
            raise NoSuchPage("The step that led to it did not finish.")  # but its address got out, in an e-mail perhaps
        page = page or _GONE
        # A request is judged as it arrives, not again while it waits for a twin that is signing the user in.
        # And the step that made an undelivered page may have changed who is signed in.
        if not self._admitted and not (showing and page.attended and self.delivery()):
            self._check_owner(page)
        self._admitted = True
        return page, others

    def recall(self) -> Resumable | None:
        """The short cut for the usual request: to the page that this worker has just made, by the same visitor.

        The caller must still have the store confirm the version. Everything unusual is left to `load`.
        """
        run = self.run
        newest = run.recall(self.page_id) if self.by is None else None
        if newest is None or run.status.users.get(self.caller.browser) != self.caller.user:
            return None
        return newest if run.runtime.now() < min(run.state.expires, run.state.deadline or run.state.expires) else None

    def _check_owner(self, page: Page) -> None:
        users, user = self.run.status.users, self.caller.user
        owner = users.get(self.caller.browser)
        if owner is not None:
            # A flow that signs its user out can still send them on their way.
            parting = user is None and page.kind == Kind.FINAL and page.view and 300 <= page.view[0] < 400
            allowed = user == owner or parting
        else:  # on the device that a link has led to, nobody needs to be signed in, but no stranger may be
            allowed = user is None or not users or user in users.values()
        if not allowed:
            raise NotYours("It belongs to someone who is not signed in here.")

    def _is_caller(self, browser: str) -> bool:
        caller = self.caller
        return browser == caller.browser or (
            caller.user is not None and self.run.status.users.get(browser) == caller.user
        )

    # Where it leads

    def retired(self, page: Page) -> bool:
        state = self.run.state
        return self.page_id != state.newest and (page.epoch < state.epoch or page.kind in Kind.PASSING)

    def newest(self) -> Destination:
        if not self._is_caller(self.run.status.browser):
            raise Moved("This has been continued on another device.")
        return Destination(self.run.state.newest)

    def outcome(self, key: str, record: bytes) -> Destination:
        outcome = Outcome(*self.run.unseal(key, record))
        if outcome.browser == self.caller.browser:
            return Destination(outcome.page)
        if self.by == Kind.LINK:
            raise Expired("The link has already been used.")
        return self.newest()

    @property
    def is_invitation(self) -> bool:
        return self.by == Kind.LINK and self.page_id == INVITATION

    async def adopt(self) -> Destination:
        """For a signed-in user who comes to their run on any device, or for whoever first uses a child's link."""
        run, caller = self.run, self.caller

        def change(status: Status) -> None:
            self._check_adopter()
            status.own(caller.browser, caller.user)
            status.browser, status.home = caller.browser, caller.home

        await self._load_started()
        if (run.status.browser, run.status.users.get(caller.browser)) != (caller.browser, caller.user):
            await run.update(change, durable=self.is_invitation)
        return Destination(run.state.newest)

    async def _load_started(self) -> None:
        """A child's address may be opened before a worker has run its first step."""
        run, patience = self.run, Patience(self.run.limits.wait)
        await run.load()
        self._check_adopter()
        while not run.state.newest:
            if run.state.cause is None or run.state.is_stuck:
                raise NoSuchPage("The step that led to it did not finish.")
            await patience.wait()
            await run.load()

    def _check_adopter(self) -> None:
        status, caller = self.run.status, self.caller
        if self.is_invitation and status.browser and not self._is_caller(status.browser):
            raise Expired("The link has already been used.")
        if self.is_invitation or (not status.users and status.browser == caller.browser):
            return self._check_owner(_GONE)
        if caller.user is None or caller.user not in status.users.values():
            raise NotYours("It belongs to someone who is not signed in here.")

    # What it shows

    async def show(self) -> Shown | Destination:
        run, page_id = self.run, self.page_id
        if self.is_invitation:
            await self._load_started()
            return await self.adopt() if run.status.browser else Shown(run, page_id, _GONE._replace(kind=Kind.LINK))
        if latest := self.recall():
            if await run.unchanged():
                return await self._filled(latest.page, None, None)
            run.forget()
        keys = (TYPED + page_id, OUTCOME + page_id, format1.FILLED + page_id)
        page, (typed, used, filled) = await self.load(*keys, showing=True)
        if used and (self.by == Kind.LINK or Outcome(*run.unseal(keys[1], used)).browser != self.caller.browser):
            return self.outcome(keys[1], used)
        if self.retired(page) or self.by == Kind.WAIT:
            if self.delivery():  # only a request to this page has been let in
                self._check_owner(page)
            return self.newest()
        if page_id == run.state.newest and run.state.cause:
            return Shown(run, page_id, page, page.kind != Kind.WAIT or run.state.failure is not None)
        return await self._filled(page, typed, filled)

    async def _filled(self, page: Page, typed: bytes | None, filled: bytes | None) -> Shown:
        run, page_id, status = self.run, self.page_id, self.run.status
        shown = Shown(run, page_id, page)
        if page.kind not in Kind.ASKED:
            return shown
        if typed:
            shown.typed = Typed(*run.unseal(TYPED + page_id, typed))
        elif page.asked is None:
            shown.filled = run.unseal(format1.FILLED + page_id, filled) if filled else None
        elif status.late == page.asked[1] and (late := await run.read(LATE)):
            shown.remembered = memory.late(run.unseal(LATE, late))
        elif status.branched or run.state.newest != page_id or memory.is_in_section(page):
            data = await run.read(key := MEMORY + page.asked[0])
            last = Remembered(*run.unseal(key, data)) if data else None
            if last and (last.browser is None or self._is_caller(last.browser)):  # a link may reach somebody else
                shown.remembered = last
        return shown

    async def ran_out_of_time(self, page_id: str) -> bool:
        """The run has ended at a deadline, with a form that came too late and that only this response can give back."""
        if not (self.run.status.late and self.finished):
            return False
        last = await self.run.read_page(page_id)
        return last.kind == Kind.FINAL and last.view is None

    async def note_arrival(self, *, handed_over: bool = False) -> None:
        """All that showing a page ever writes, and only once.

        That is: that a delivery has arrived, that somebody has signed in, or that the browser has been handed over.
        """
        run, caller = self.run, self.caller

        def change(status: Status) -> None:
            status.own(caller.browser, caller.user)
            status.undelivered = {page: each for page, each in status.undelivered.items() if page != self.page_id}
            if handed_over and status.state.newest == self.page_id:
                status.state = machine.hand_over(status.state, due=False)

        if handed_over or self.delivery() or (caller.user is not None and caller.browser not in run.status.users):
            await run.update(change)
