"""Keeping what was typed in a form that is refused as a whole: its file is too large, or its sign-in has lapsed."""

import contextlib

from starlette.requests import ClientDisconnect

from effectful.stores import StoreUnavailable

from ..._runs import Caller, Kind, Refusal, Visit
from ..._runs.questions import BUTTON, Invalid, Submission
from ..errors import FlowError, LimitExceeded
from ..requests import multipart, submissions
from ..requests.addresses import Use
from ..requests.visitors import Visitor


async def from_large_files(visitor: Visitor, visit: Visit, error: LimitExceeded) -> Invalid | None:
    """What to show the form again with, if it is one that can be."""
    if not _is_recoverable(visitor, error) or visit.by is not None:
        return None
    page, _ = await visit.load()
    if page.kind != Kind.QUESTION or visit.retired(page):
        return None
    answers, with_files = await multipart.without_files(visitor.request, visitor.limits)
    if not with_files:
        return None
    await _keep(visitor, visit, Submission("", answers))
    return Invalid(**dict.fromkeys(with_files, error.detail))


async def for_owner(visitor: Visitor, caller: Caller, token: str, submission: Submission | None) -> None:
    """The form comes from the run's own browser, with nobody signed in. Only the run's owner will be shown it."""
    with contextlib.suppress(Exception):  # `user=` may be the very thing that has refused
        await visitor.identify()
    if visitor.user is not None or visitor.wants_json:
        return
    with contextlib.suppress(FlowError, Refusal, StoreUnavailable, ClientDisconnect):  # the first refusal stands
        address = visitor.address(token)
        visitor.check_origin()
        if address.use is Use.PAGE:
            visit = visitor.settings.engine.visit(caller, address.run, address.page)
            await _keep(visitor, visit, submission or await _read(visitor))


async def _read(visitor: Visitor) -> Submission:
    try:
        return await submissions.read(visitor.request, visitor.limits, visitor.browser)
    except LimitExceeded as error:
        if not _is_recoverable(visitor, error):
            raise
    answers, _ = await multipart.without_files(visitor.request, visitor.limits)
    return Submission("", answers)


async def _keep(visitor: Visitor, visit: Visit, submission: Submission) -> None:
    answers = {name: values for name, values in submission.answers.items() if name != BUTTON}
    await visitor.settings.engine.keep_draft(visit, submission._replace(answers=answers))


def _is_recoverable(visitor: Visitor, error: LimitExceeded) -> bool:
    """A program has its answers still, and one that sends `Expect` is waiting to be spared the upload."""
    return error.limit == "upload_size" and not visitor.wants_json and b"expect" not in visitor.headers
