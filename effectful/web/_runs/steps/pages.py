"""Making the records of the pages that a step reaches, and the status of a run that has moved to one."""

from typing import NamedTuple

from effectful import Continuation

from ..answers import places, subjects
from ..engine import Caller, Frozen, Loan
from ..errors import TooMuch
from ..questions import Answers
from ..storage.records import STATE, Kind, Page, Status
from ..storage.run import Run
from ..storage.vault import log
from .holds import holds_in
from .ledger import Ledger
from .sealing import check_unattended, seal_state, seal_with
from .stops import DEADLINE, Waiting


class Made(NamedTuple):
    page_id: str
    page: Page
    state: bytes | None
    place: str
    wait: tuple[str | None, float | None] | None = None


def successor(page_id: str, page: Page | None, epoch: int, given: Answers | None) -> Page:
    """What any page that follows this one takes from it."""
    if page is None or page.kind == Kind.CHECKPOINT:
        return Page("", epoch, None, turns=page.turns if page else ())
    current = page.epoch == epoch and page.kind != Kind.WAIT
    previous = page_id if current and page.kind in Kind.WITH_BACK else None
    return Page("", epoch, None, previous, given, page_id, turns=page.turns, carry=page.carry if current else None)


def make(run: Run, ledger: Ledger, caller: Caller, loan: Loan, start: Page, waiting: Waiting) -> Made:
    """The page's continuation goes in the ledger. The page itself is still open to changes."""
    page_id, kind, question, frozen, buttons, wait, k = waiting
    view, drawing = frozen or Frozen(None)
    retires = kind in (Kind.CHECKPOINT, Kind.WAIT)
    holds: tuple[str, ...] = ()
    state, asked, turns, deadline, place = None, None, start.turns, None, ""
    if k is not None:
        spot, bindings = places.locate(k, start, loan), k.bindings
        turns, place = spot.turns, spot.place
        if bindings:
            holds = holds_in(bindings)
            deadline = min((value.timestamp() for name, value in bindings if name == DEADLINE.name), default=None)
        with loan.in_force() as lent:
            state = _sealed_state(run, ledger, page_id, k, place)
            if question is not None:
                drawing = seal_with(run, question.shown(), bindings)
                asked = (*subjects.asked(question, spot),)
            elif wait is not None:
                drawing = seal_with(run, (*wait[2:], drawing), bindings)
        if wait is not None or (deadline is not None and kind != Kind.CHECKPOINT):
            check_unattended(lent.used, loan, f"the flow at {place} may go on")
    page = Page(
        kind,
        ledger.epoch + retires,
        view,
        None if retires else start.previous,
        start.given,
        start.parent,
        drawing,
        asked,
        turns,
        holds,
        None if kind == Kind.CHECKPOINT else deadline,
        buttons,
        None if retires else start.carry,
        caller.browser if frozen else None,
        caller.present,
        start.entered,
    )
    if drawing and len(drawing) > run.vault.limits.page_size:
        raise TooMuch("page_size", run.vault.limits.page_size)
    return Made(page_id, page, state, place, wait and (wait[0], wait[1]))


def _sealed_state(run: Run, ledger: Ledger, page_id: str, k: Continuation, place: str) -> bytes:
    state = seal_state(run, STATE + page_id, k)
    if len(state) > (limit := run.vault.limits.state_size):
        log.error("flow %s has %d bytes of state at %s, over its limit", run.status.route, len(state), place)
        raise TooMuch("state_size", limit)
    ledger.records[STATE + page_id] = state
    ledger.size += len(state)
    return state


def moved_to(status: Status, made: Made, caller: Caller, pending: tuple[str, str] | None, answered: bool) -> Status:
    page = made.page
    return status.owned_by(caller.browser, caller.user)._replace(
        epoch=page.epoch,
        newest=made.page_id,
        browser=caller.browser,
        place=made.place,
        pending=pending,
        answered=answered or page.kind in (Kind.LINK, Kind.CHECKPOINT, Kind.WAIT),
        finished=page.kind == Kind.FINAL,
        home=caller.home,
        paying=pending[1] if pending else status.paying if page.kind in (Kind.WAIT, Kind.RETURN) else "",
        wait=made.wait,
        deadline=page.deadline,
        verdict=None,
        handover=page.kind == Kind.WAIT and page.view is not None,
        failure=None,
        inside=page.holds,
    )
