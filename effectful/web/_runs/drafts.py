"""Keeping a form that does not answer its page: sent with Back, after a deadline, to a stale page, or once more."""

from collections.abc import Iterator, Mapping
from enum import Enum, auto
from typing import Any

from effectful import StaleContinuation

from . import machine
from .answers import memory
from .callers import NO_DEPENDENCIES, Dependencies
from .legacy import format1
from .questions import ADD, BUTTON, FIELDS, LANGUAGE, PROGRAMS, REFUSED, REMOVE, Answers, Submission
from .steps.batch import Batch
from .steps.files import Files
from .steps.sealing import opened
from .storage.records import LATE, MEMORY, PAGE, TYPED, Kind, Page, Typed
from .storage.status import Status
from .uploads import Upload
from .visits import Visit


class Why(Enum):
    BACK = auto()
    LATE = auto()
    STALE = auto()
    REFUSED = auto()
    """Its sender was not let in."""
    AGAIN = auto()
    """It has its outcome already, but is the latest answer now."""


async def keep_unasked(visit: Visit, submission: Submission) -> None:
    """Without asking whose the run is, and with none of the caller's dependencies."""
    run = visit.run
    (record,) = await run.load(PAGE + visit.page_id)
    page = run.page(visit.page_id, record)
    size = run.status.size + sum(file.size for file in submission.files.values())
    if page and not visit.retired(page) and size <= run.limits.flow_size:
        await keep(visit, page, submission, Why.REFUSED)


async def keep(visit: Visit, page: Page, submission: Submission, why: Why) -> None:
    run, page_id = visit.run, visit.page_id
    if page.kind != Kind.QUESTION or (why in (Why.LATE, Why.AGAIN) and page.asked is None):
        return
    files = Files(run, submission)

    async def read(dependencies: Dependencies) -> tuple[Answers, Answers, Answers | None]:
        """What came, what is kept of that, and the question's initial answers."""
        try:
            if page.drawing is not None:
                question, bindings = opened(run, page.drawing, dependencies)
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

    def change(status: Status) -> None:
        status.state, status.branched = machine.stay(status.state, run.limits, status.updated), True
        if why is Why.LATE and page.asked:
            status.late = page.asked[1]

    try:
        came, answers, initial = await (read(NO_DEPENDENCIES) if why is Why.REFUSED else visit.caller.within(read))
        if memory.is_blank(answers) and why in (Why.BACK, Why.LATE, Why.REFUSED):
            return
        batch, answers = Batch(run, None, files), files.draft(answers, page_id)
        if why is Why.LATE:
            batch.put(LATE, memory.record(page, answers, initial, visit.caller.browser))
        else:
            button = submission.field(BUTTON)
            sent = why is Why.STALE and came.keys().isdisjoint((ADD, REMOVE, REFUSED))
            if why is Why.AGAIN:
                batch.records[TYPED + page_id] = None
            else:
                batch.put(TYPED + page_id, Typed({BUTTON: [button]} if button else answers, None, sent))
            if page.asked:
                batch.put(MEMORY + page.asked[0], memory.record(page, answers, initial, visit.caller.browser))
        await batch.write(change)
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
