"""Making the records of the pages that a step reaches."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from effectful import Continuation

from ..answers import places, subjects
from ..callers import Caller, Dependencies, Frozen
from ..errors import TooMuch
from ..questions import Answers
from ..runtime import log
from ..state import Deadline
from ..storage.records import STATE, Kind, Page
from ..storage.run import StoredRun
from .batch import Batch
from .holds import holds_in
from .sealing import check_unattended, seal_state, seal_with
from .suspensions import DEADLINE, EXTENSIBLE, Suspension, Wait


class Made(NamedTuple):
    page_id: str
    page: Page
    continuation: bytes | None
    place: str
    title: str | None = None
    wait: Wait | None = None
    site: str = ""
    """Of a wait: a digest of the calls that lead to it."""


def successor(page_id: str, page: Page | None, epoch: int, given: Answers | None) -> Page:
    """What any page that follows this one takes from it."""
    if page is None or page.kind == Kind.CHECKPOINT:
        return Page("", epoch, None, turns=page.turns if page else ())
    if page.kind == Kind.WAIT:  # which is not kept
        return Page("", epoch, None, None, page.given, page.parent, turns=page.turns, entered=page.entered)
    current = page.epoch == epoch
    previous = page_id if current and page.kind in Kind.WITH_BACK else None
    return Page("", epoch, None, previous, given, page_id, turns=page.turns, carry=page.carry if current else None)


def make(
    run: StoredRun, batch: Batch, caller: Caller, browser: str, dependencies: Dependencies, start: Page, at: Suspension
) -> Made:
    """The page's continuation goes in the batch. The page itself is still open to changes."""
    page_id, kind, question, frozen, buttons, wait, k = at
    view, drawing, _ = frozen or Frozen(None)
    retires = kind in Kind.PASSING or bool(batch.messages)
    holds: tuple[str, ...] = ()
    continuation, asked, turns, deadlines, place, title = None, None, start.turns, None, "", None
    if k is not None:
        spot, bindings = places.locate(k, start, dependencies), k.bindings
        turns, place = spot.turns, spot.place
        if bindings:
            holds = holds_in(bindings)
            deadlines = None if kind == Kind.CHECKPOINT else _deadlines_in(bindings)
        with dependencies.in_force() as lent:
            continuation = _sealed_state(run, page_id, k, place)
            if question is not None:
                drawing, title = seal_with(run, question.shown(), bindings), question.heading
                asked = (*subjects.asked(question, spot),)
            elif wait is not None:
                drawing, title = seal_with(run, (wait.title, wait.text, drawing), bindings), wait.title
        if wait is not None or deadlines:
            check_unattended(lent.used, dependencies, f"the flow at {place} may go on")
        if kind not in Kind.PASSING:
            batch.records[STATE + page_id] = continuation
            batch.size += len(continuation)
    page = Page(
        kind,
        batch.epoch + retires,
        view,
        None if retires else start.previous,
        start.given,
        start.parent,
        drawing,
        asked,
        turns,
        holds,
        deadlines,
        buttons,
        None if retires else start.carry,
        browser if frozen or kind == Kind.CHECKPOINT else None,
        caller.present,
        start.entered,
    )
    if drawing and len(drawing) > run.limits.page_size:
        raise TooMuch("page_size", run.limits.page_size)
    return Made(page_id, page, continuation, place, title and str(title)[:200], wait, _site(k) if wait and k else "")


def _deadlines_in(bindings: Sequence[tuple[str, Any]]) -> tuple[tuple[Any, ...], ...] | None:
    fixed = [(*Deadline(value.timestamp()),) for name, value in bindings if name == DEADLINE.name]
    return (*fixed, *[value for name, value in bindings if name == EXTENSIBLE.name]) or None


def _site(k: Continuation) -> str:
    calls = [(frame.module, frame.function, frame.line, frame.rank) for frame in k.frames]
    return hashlib.blake2b(ascii(calls).encode(), digest_size=4).hexdigest()


def _sealed_state(run: StoredRun, page_id: str, k: Continuation, place: str) -> bytes:
    continuation = seal_state(run, STATE + page_id, k)
    if observer := run.runtime.observer:
        observer.reached(page_id, k)
    if len(continuation) > (limit := run.limits.state_size):
        log.error("flow %s has %d bytes of state at %s, over its limit", run.route, len(continuation), place)
        raise TooMuch("state_size", limit)
    return continuation
