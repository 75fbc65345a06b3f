"""A caller at one page of a run: who may see the page, and what they are shown.

- Showing a page runs no flow code.
- A page from before a commit, a wait or a passed deadline is retired, and leads to the newest.
- Once somebody has been signed in during a run, that browser's pages are theirs alone.
"""

from typing import Any, NamedTuple

from .answers import memory
from .engine import Caller, Engine
from .errors import Expired, Moved, NoSuchPage, NotYours
from .questions import Answers, Invalid, Question
from .steps.stops import Lead
from .storage import format1
from .storage.records import (
    LATE,
    MEMORY,
    OUTCOME,
    PAGE,
    TYPED,
    Kind,
    Latest,
    Outcome,
    Page,
    Remembered,
    Status,
    Typed,
    View,
)
from .storage.run import Run


class Shown(NamedTuple):
    page_id: str
    page: Page
    unfinished: bool = False
    """The run is in the middle of a step that it has to finish, so the page itself is of no use."""
    typed: Typed | None = None
    remembered: Remembered | None = None
    filled: View | None = None
    """What format 1 has instead of `typed`."""

    def answers(self, question: Question[Any], status: Status) -> tuple[Answers | None, Invalid | None]:
        """What to fill the question in with, and what was wrong with that."""
        answers, invalid = None, None
        if self.typed:
            answers, refusal, _ = self.typed
            answers, invalid = question.remember(answers), refusal and Invalid(refusal[0], **refusal[1])
        elif self.remembered:
            answers = memory.recalled(question, self.page, self.remembered)
        return answers and memory.with_files_among(answers, status.files), invalid


class Visit:
    def __init__(self, engine: Engine, caller: Caller, run_id: str, page_id: str, *, by: str | None = None) -> None:
        """`by` is the kind of page that the address is the way back to. None is for the page's own address."""
        self.engine = engine
        self.caller = caller
        self.run = Run(engine.vault, run_id)
        self.page_id = page_id
        self.by = by
        self._admitted = False

    async def load(self, *keys: str, showing: bool = False) -> tuple[Page, list[bytes | None]]:
        """The addressed page and some other records, if this caller may see them."""
        record, *others = await self.run.load(PAGE + self.page_id, *keys)
        if record is None:  # its address got out, in an e-mail perhaps, but the step that made it stored nothing
            raise NoSuchPage("The step that led to it did not finish.")
        page = self.run.page(self.page_id, record)
        # A request is judged as it arrives, not again while it waits for a twin that is signing the user in.
        # And the step that made an undelivered page may have changed who is signed in.
        if not self._admitted and not (showing and page.attended and self.undelivered):
            self._check_owner(page)
        self._admitted = True
        return page, others

    def recall(self) -> Latest | None:
        """The short cut for the usual request: to the page that this worker has just made, by the same visitor.

        The caller must still have the store confirm the version. Everything unusual is left to `load`.
        """
        latest = self.run.recall(self.page_id) if self.by is None else None
        if latest is None or latest.status.users.get(self.caller.browser) != self.caller.user:
            return None
        return None if latest.status.alarm else latest

    @property
    def undelivered(self) -> bool:
        return self.by is None and self.page_id in self.run.status.undelivered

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

    def retired(self, page: Page) -> bool:
        status = self.run.status
        if self.page_id == status.newest:
            return False
        return page.epoch < status.epoch or page.kind in (Kind.CHECKPOINT, Kind.WAIT)

    def _is_caller(self, browser: str) -> bool:
        caller = self.caller
        return browser == caller.browser or (
            caller.user is not None and self.run.status.users.get(browser) == caller.user
        )

    def newest(self) -> Lead:
        status = self.run.status
        if not self._is_caller(status.browser):
            raise Moved("This has been continued on another device.")
        return Lead(status.newest)

    def outcome(self, key: str, record: bytes) -> Lead:
        outcome = Outcome(*self.run.unseal(key, record))
        if outcome.browser == self.caller.browser:
            return Lead(outcome.page)
        if self.by == Kind.LINK:
            raise Expired("The link has already been used.")
        return self.newest()

    async def adopt(self) -> Lead:
        """For a signed-in user who comes to their run on any device."""
        run, caller = self.run, self.caller
        await run.load()
        if caller.user is None or caller.user not in run.status.users.values():
            raise NotYours("It belongs to someone who is not signed in here.")
        if not run.status.newest:
            raise NoSuchPage("The step that led to it did not finish.")
        if (run.status.browser, run.status.users.get(caller.browser)) != (caller.browser, caller.user):
            await run.update(
                lambda status: status.owned_by(caller.browser, caller.user)._replace(
                    browser=caller.browser, home=caller.home
                )
            )
        return Lead(run.status.newest)

    async def show(self) -> Shown | Lead:
        run, page_id = self.run, self.page_id
        if latest := self.recall():
            if await run.unchanged():
                return await self._filled(latest.page, None, None)
            run.forget()
        keys = (TYPED + page_id, OUTCOME + page_id, format1.FILLED + page_id)
        page, (typed, used, filled) = await self.load(*keys, showing=True)
        status = run.status
        if used and (self.by == Kind.LINK or Outcome(*run.unseal(keys[1], used)).browser != self.caller.browser):
            return self.outcome(keys[1], used)
        if self.retired(page) or self.by == Kind.WAIT:
            if self.undelivered:  # only a request to this page has been let in
                self._check_owner(page)
            return self.newest()
        if page_id == status.newest and (status.pending or status.verdict):
            return Shown(page_id, page, page.kind != Kind.WAIT or status.failure is not None)
        return await self._filled(page, typed, filled)

    async def _filled(self, page: Page, typed: bytes | None, filled: bytes | None) -> Shown:
        run, page_id, status = self.run, self.page_id, self.run.status
        if page.kind not in Kind.ASKED:
            return Shown(page_id, page)
        if typed:
            return Shown(page_id, page, typed=Typed(*run.unseal(TYPED + page_id, typed)))
        if page.asked is None:
            return Shown(page_id, page, filled=run.unseal(format1.FILLED + page_id, filled) if filled else None)
        key, topic, *_ = page.asked
        if status.late == topic and (late := await run.read(LATE)):
            return Shown(page_id, page, remembered=memory.late(run.unseal(LATE, late)))
        may_be_known = status.branched or status.newest != page_id or memory.is_in_section(page)
        if may_be_known and (remembered := await run.read(MEMORY + key)):
            last = Remembered(*run.unseal(MEMORY + key, remembered))
            if last.browser is None or self._is_caller(last.browser):  # each branch's link may reach somebody else
                return Shown(page_id, page, remembered=last)
        return Shown(page_id, page)

    async def note_arrival(self, *, handed_over: bool = False) -> None:
        """All that showing a page ever writes, and only once.

        That is: that a delivery has arrived, that somebody has signed in, or that the browser has been handed over.
        """
        run, caller = self.run, self.caller
        if not (
            handed_over or self.undelivered or (caller.user is not None and caller.browser not in run.status.users)
        ):
            return

        def change(status: Status) -> Status:
            left = {page: each for page, each in status.undelivered.items() if page != self.page_id}
            handover = status.handover and not (handed_over and status.newest == self.page_id)
            return status.owned_by(caller.browser, caller.user)._replace(undelivered=left, handover=handover)

        await run.update(change)
