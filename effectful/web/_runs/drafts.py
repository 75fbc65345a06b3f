"""Keeping a form that does not answer its page: sent with Back, after a deadline, to a stale page, or once more."""

from collections.abc import Iterator, Mapping
from enum import Enum, auto
from typing import Any

from effectful import StaleContinuation

from .answers import memory
from .engine import Loan
from .questions import ADD, BUTTON, FIELDS, LANGUAGE, PROGRAMS, REFUSED, REMOVE, Answers, Submission
from .steps.files import Files
from .steps.ledger import Ledger
from .steps.sealing import opened
from .storage import format1
from .storage.records import LATE, MEMORY, TYPED, Kind, Page, Status, Typed
from .uploads import Upload
from .visits import Visit


class Why(Enum):
    BACK = auto()
    LATE = auto()
    STALE = auto()
    AGAIN = auto()
    """It has its outcome already, but is the latest answer now."""


async def keep(visit: Visit, page: Page, submission: Submission, why: Why) -> None:
    run, page_id = visit.run, visit.page_id
    if page.kind != Kind.QUESTION or (why in (Why.LATE, Why.AGAIN) and page.asked is None):
        return
    files = Files(run, submission)

    async def read(loan: Loan) -> tuple[Answers, Answers, Answers | None]:
        """What came, what is kept of that, and the question's initial answers."""
        try:
            if page.drawing is not None:
                question, bindings = opened(run, page.drawing, loan)
                with bindings:
                    came = await files.with_kept(submission.to(question))
                    return came, memory.kept(question, came), question.initial
        except StaleContinuation:
            pass
        came = await files.with_kept(_as_typed(submission))
        if page.view is not None:
            fields = format1.fields_in(page.view)
            return came, {name: came[name] for name in (*fields, LANGUAGE) if name in came} | {FIELDS: fields}, None
        return came, memory.without_secrets(came, page.asked[3] if page.asked else (), sure=bool(page.asked)), None

    async def change(status: Status) -> Status:
        return status._replace(branched=True, late=page.asked[1] if why is Why.LATE and page.asked else status.late)

    try:
        came, answers, initial = await visit.caller.within(run, read)
        if memory.is_blank(answers) and why in (Why.BACK, Why.LATE):
            return
        ledger, answers = Ledger(run, None, files), files.draft(answers, page_id)
        if why is Why.LATE:
            ledger.put(LATE, memory.record(page, answers, initial, visit.caller.browser))
        else:
            button = submission.field(BUTTON)
            sent = why is Why.STALE and came.keys().isdisjoint((ADD, REMOVE, REFUSED))
            if why is Why.AGAIN:
                ledger.records[TYPED + page_id] = None
            else:
                ledger.put(TYPED + page_id, Typed({BUTTON: [button]} if button else answers, None, sent))
            if page.asked:
                ledger.put(MEMORY + page.asked[0], memory.record(page, answers, initial, visit.caller.browser))
        await ledger.write(change)
    finally:
        files.close()


def _as_typed(submission: Submission) -> Answers:
    return submission.answers if submission.data is None else {**dict(_inputs(submission.data)), LANGUAGE: [PROGRAMS]}


def _inputs(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[str | Upload]]]:
    """A JSON object as the inputs of a form, going by its shape alone."""
    for key, value in data.items():
        name, items = prefix + key, value if isinstance(value, list) else [] if value is None else [value]
        if items and all(isinstance(item, dict) for item in items):
            yield name, [str(len(items))]
            for row, item in enumerate(items):
                yield from _inputs(item, f"{name}.{row}." if items is value else f"{name}.")
        else:
            yield name, [item if isinstance(item, Upload) else str(item) for item in items]
