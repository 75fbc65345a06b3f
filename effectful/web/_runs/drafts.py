"""Keeping a form that does not answer its page: sent with Back, after a deadline, or to a stale page."""

from enum import Enum, auto

from effectful import StaleContinuation

from .answers import memory
from .engine import Loan
from .questions import BUTTON, Answers, Submission
from .steps.files import Files
from .steps.ledger import Ledger
from .steps.sealing import opened
from .storage import format1
from .storage.records import LATE, MEMORY, TYPED, Kind, Page, Status, Typed
from .visits import Visit


class Why(Enum):
    BACK = auto()
    LATE = auto()
    STALE = auto()


async def keep(visit: Visit, page: Page, submission: Submission, why: Why) -> None:
    run, page_id = visit.run, visit.page_id
    if page.kind != Kind.QUESTION or (why is Why.LATE and page.asked is None):
        return
    files = Files(run, submission)

    async def read(loan: Loan) -> tuple[Answers, Answers | None]:
        try:
            if page.drawing is not None:
                question, bindings = opened(run, page.drawing, loan)
                with bindings:
                    return question.remember(await files.with_kept(submission.to(question))), question.initial
        except StaleContinuation:
            pass
        answers = await files.with_kept(_as_typed(submission))
        if page.view is not None:
            return {name: answers[name] for name in format1.fields_in(page.view) if name in answers}, None
        return memory.without_secrets(answers, page.asked[3] if page.asked else ()), None

    async def change(status: Status) -> Status:
        return status._replace(branched=True, late=page.asked[1] if why is Why.LATE and page.asked else status.late)

    try:
        answers, initial = await visit.caller.within(run, read)
        if memory.is_blank(answers) and why is not Why.STALE:
            return
        ledger, answers = Ledger(run, None, files), files.draft(answers, page_id)
        if why is Why.LATE:
            ledger.put(LATE, answers)
        else:
            button = submission.field(BUTTON)
            ledger.put(TYPED + page_id, Typed({BUTTON: [button]} if button else answers, None, why is Why.STALE))
            if page.asked:
                ledger.put(MEMORY + page.asked[0], (answers, initial))
        await ledger.write(change)
    finally:
        files.close()


def _as_typed(submission: Submission) -> Answers:
    """Without the question, only the plain values of a JSON object can be kept."""
    if submission.data is None:
        return submission.answers
    listed = {name: value if isinstance(value, list) else [value] for name, value in submission.data.items()}
    return {name: [str(each) for each in values if isinstance(each, str | int)] for name, values in listed.items()}
