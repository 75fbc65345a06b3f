"""Waiting for an event or a time, and deadlines."""

import functools
import math
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from typing import Any

from effectful import resumable, shift0

from ..steps.step import Step, current_step
from ..steps.stops import DEADLINE, FLOW, Waiting
from ..storage.events import checked_name
from ..storage.records import Kind
from ..storage.vault import FOREVER
from .pages import checked_buttons, must_await


def receive(
    name: str,
    *,
    page: Callable[[str], Any] | None = None,
    title: str | None = None,
    text: str | None = None,
    buttons: Sequence[str] = (),
) -> Coroutine[Any, Any, Any]:
    """Wait for the event that `flows.send(name, value)` stores, before or after this, and return its value.

    The visitor sees a page that moves on by itself, and each of `buttons` raises `Pressed`. The response of `page(url)`
    is sent first, to hand over to another site; `url` leads back. Earlier pages are retired, as by `commit()`.
    """
    _in_background("receive")
    if page is not None and (not callable(page) or hasattr(page, "status_code")):
        raise TypeError(f"page= takes a function of the URL, as in `lambda url: RedirectResponse(...)`, not {page!r}")
    wait = (checked_name(name, "receive"), None, title, text)
    return must_await("receive", _wait(wait, page, checked_buttons(buttons)))


def sleep(
    duration: timedelta | float, *, title: str | None = None, text: str | None = None
) -> Coroutine[Any, Any, None]:
    """Wait for a `timedelta` or a number of seconds, with nothing in memory. Earlier pages are retired."""
    until = _in_background("sleep").run.vault.now() + _seconds(duration, "sleep() takes")
    return must_await("sleep", _wait((None, until, title, text), None, ()))


def deadline(when: timedelta | float | datetime) -> AbstractContextManager[datetime]:
    """A `with` block. Once the time has come, `DeadlinePassed` is raised at the page or wait inside it.

    `when` is a duration from now, or a datetime with a zone. `as` gives the time. The earliest of several counts.
    """
    now = _in_background("deadline").run.vault.now()
    if not isinstance(when, datetime):
        when = datetime.fromtimestamp(now + _seconds(when, "deadline() takes a datetime,"), UTC)
    elif when.utcoffset() is None:
        raise ValueError(f"deadline() needs to know the zone of {when}. Use datetime.now(UTC), or give it a tzinfo.")
    return DEADLINE.bind(datetime.fromtimestamp(min(max(when.timestamp(), 1), now + FOREVER), UTC))


@resumable
async def _wait(wait: Any, page: Callable[[str], Any] | None, buttons: tuple[str, ...]) -> Any:
    waiting = await _waiting(wait, page, buttons)
    await shift0(FLOW, waiting)
    return await current_step().arrive()


async def _waiting(wait: Any, page: Callable[[str], Any] | None, buttons: tuple[str, ...]) -> Callable[..., Waiting]:
    step = current_step()
    page_id = step.new_page_id()
    frozen = page and await step.caller.make(step.run, page_id, Kind.WAIT, page, ())
    return functools.partial(Waiting, page_id, Kind.WAIT, None, frozen, buttons, wait)


def _in_background(name: str) -> Step:
    step = current_step()
    if not step.run.vault.background:
        raise RuntimeError(
            f"{name}() needs workers that run steps without a request. Pass Flows(background=True), once no flow "
            "needs `current_request` after a commit, a wait or a deadline."
        )
    return step


def _seconds(duration: object, takes: str) -> float:
    if isinstance(duration, timedelta):
        return min(duration.total_seconds(), FOREVER)
    if isinstance(duration, bool) or not isinstance(duration, int | float) or math.isnan(duration):
        raise TypeError(f"{takes} a timedelta or a number of seconds, not {duration!r}")
    return min(max(duration, 0), FOREVER)
