"""From what the engine refuses to a `FlowError`, and from that to a page whose button or link does what it says."""

import contextlib

from effectful.stores import StoreUnavailable

from ..._forms.wording.speech import Message
from ..._runs import (
    Busy,
    Expired,
    Moved,
    NoSuchPage,
    NotAnswerable,
    NotYours,
    Refusal,
    Stale,
    Summary,
    TooMuch,
    as_typed,
    size_in_words,
    without_secrets,
)
from ..._runs.questions import CARRY_ON, Submission
from ..errors import FlowError, LimitExceeded, PageExpired, PageForbidden, PageNotFound, PageStale, Unavailable
from ..pages.problems import kind_of, problem
from ..pages.responses import View, html_view
from ..pages.templating import ours
from ..requests import recents
from ..requests.addresses import Address, Use
from ..requests.visitors import HIDE, Visitor

_ERRORS: dict[type, type[FlowError]] = {
    NoSuchPage: PageNotFound,
    NotYours: PageForbidden,
    Expired: PageExpired,
    Moved: PageExpired,
    Busy: Unavailable,
    Stale: PageStale,
}
_MOVED = Message("Continued on another device")
_SOMEBODYS = Message("It belongs to someone who is not signed in here.")


def as_flow_error(refusal: Refusal, page_url: str | None = None) -> FlowError:
    if isinstance(refusal, TooMuch):
        if refusal.limit == "pages":
            return LimitExceeded("pages", Message("This has reached its limit of {most:,} pages.", most=refusal.amount))
        if refusal.limit in ("series", "children"):
            return LimitExceeded(refusal.limit, str(refusal))
        size = size_in_words(refusal.amount)
        return LimitExceeded(refusal.limit, Message("This has grown past its limit of {size}.", size=size))
    if isinstance(refusal, NotAnswerable):
        return FlowError(str(refusal), status=405, headers={"Allow": "GET, HEAD"})
    error = _ERRORS[type(refusal)](refusal.args[0])
    if isinstance(refusal, Moved):
        error.title = _MOVED
    if isinstance(refusal, Stale) and refusal.can_carry_on and page_url:
        error.detail = Message("The site has been updated since it was opened. You can go on with your answers.")
        error.resume = f"{page_url}?{CARRY_ON}"
    return error


def way_back(visitor: Visitor, run: Summary) -> str:
    """Where to POST, to go on with a run that is paying."""
    return visitor.url(Use.PAGE if run.committing else Use.WAIT, run.id, run.newest)


async def add_ways_on(error: FlowError, visitor: Visitor, run_id: str | None) -> None:
    """`run_id` is what the address says, verified or not."""
    if isinstance(error, Unavailable):  # nobody can tell what has become of the run
        return
    with contextlib.suppress(StoreUnavailable):
        run = (run_id and await recents.paying(visitor, run_id)) or await recents.unfinished(visitor)
        if not run:
            error.restart = visitor.start
        elif error.resume is None and recents.is_theirs(visitor, run):
            error.resume = way_back(visitor, run)


def refusal_page(
    error: FlowError, visitor: Visitor, address: Address | None, submission: Submission | None, stylesheet: str
) -> View:
    headers = [(name.lower().encode(), value.encode()) for name, value in (error.headers or {}).items()]
    if visitor.wants_json:
        more = {name: value for name in ("restart", "resume", "limit") if (value := getattr(error, name, None))}
        kind = "moved" if error.title is _MOVED else kind_of(error)
        return problem(kind, error.status_code, error.title, error.detail, *headers, **more)
    link, link_text, text, typed = error.restart, Message("Start again"), error.detail, []
    if address and address.use is Use.PAGE and submission and error.detail == _SOMEBODYS and visitor.user is None:
        text = Message("{problem} If that is you, sign in again and go back to the page.", problem=_SOMEBODYS)
        link, link_text = visitor.url(*address), Message("Go back to the page")
    elif address and address.use is Use.PAGE and error.status_code in (400, 405, 413, 415):
        link, link_text = visitor.url(*address), Message("Go back to the page")
    elif error.title is _MOVED:
        link = None
    if submission and error.status_code in (409, 410) and not error.resume:
        typed = as_typed(without_secrets(submission.answers, visitor.parameters.get(HIDE, "").split(",")))
    html = visitor.settings.templates.render(
        "message.html",
        title=error.title,
        text=text,
        action=error.resume,
        link=link,
        link_text=link_text,
        **ours(typed=typed, stylesheet=stylesheet),
    )
    # htmx shows nothing of a response with an error's status.
    return html_view(html, 200 if visitor.by_htmx else error.status_code, *headers)
