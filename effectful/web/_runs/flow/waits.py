"""Suspension for an event or a time, and deadlines."""

import functools
import math
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from effectful import resumable, shift0

from ..errors import Abandoned
from ..events.streams import checked_name
from ..runtime import FOREVER
from ..state import Arrival, Deadline
from ..steps.step import Step, current_step
from ..steps.suspensions import DEADLINE, EXTENSIBLE, FLOW, Suspension, Wait
from ..storage.ids import random_text
from ..storage.records import Kind
from .children import _Child
from .pages import checked_buttons, must_await

N = TypeVar("N", bound="str | _Child")


def receive(
    name: "str | _Child",
    *,
    page: Callable[[Any], Any] | None = None,
    title: str | None = None,
    text: str | None = None,
    buttons: Sequence[str] = (),
) -> Coroutine[Any, Any, Any]:
    """Wait for the event that `flows.send(name, value)` stores, before or after this, and return its value.

    Of a series it is the next that this run has not had. For a child from `spawn` it is what that returns.

    The visitor sees a page that moves on by itself, and each of `buttons` raises `Pressed`. The response of `page(url)`
    is sent first, to hand over to another site. `url` leads back, and `url.pressing(button)` also presses that button.
    Earlier pages are retired, as by `commit()`.
    """
    wait = _checked_wait("receive", [name], page, title, text)
    return must_await("receive", _wait(wait, page, checked_buttons(buttons)))


def receive_any(
    names: Iterable[N],
    *,
    page: Callable[[Any], Any] | None = None,
    title: str | None = None,
    text: str | None = None,
    buttons: Sequence[str] = (),
) -> Coroutine[Any, Any, tuple[N, Any]]:
    """As `receive`, for whichever of several events and children is first. Returns its name and its value."""
    if isinstance(names, str | _Child | Mapping) or not isinstance(names, Iterable):
        raise TypeError(f'receive_any() takes a list of names, as in receive_any(["paid", "cancelled"]), not {names!r}')
    listed = list(names)
    wait = _checked_wait("receive_any", listed, page, title, text)
    return must_await("receive_any", _wait_for_any(listed, wait, page, checked_buttons(buttons)))


def _checked_wait(function: str, names: Sequence[object], page: object, title: str | None, text: str | None) -> Wait:
    run = _in_background(function).run
    if page is not None and (not callable(page) or hasattr(page, "status_code")):
        raise TypeError(f"page= takes a function of the URL, as in `lambda url: RedirectResponse(...)`, not {page!r}")
    if not 0 < len(names) <= run.limits.names:
        raise ValueError(f"{function}() takes 1 to Limits(names={run.limits.names}) names, not {len(names):,}")
    children = [each for each in names if isinstance(each, _Child)]
    if foreign := [each for each in children if each.parent != run.id]:
        raise ValueError(f"only the run that has spawned a child can wait for it, and {foreign[0].id} is another's")
    events = [checked_name(each, function) for each in names if not isinstance(each, _Child)]
    return Wait(tuple(dict.fromkeys(events)), tuple(dict.fromkeys(each.id for each in children)), None, title, text)


def sleep(
    duration: timedelta | float | datetime, *, title: str | None = None, text: str | None = None
) -> Coroutine[Any, Any, None]:
    """Wait for a `timedelta` or a number of seconds, or until a datetime with a zone. Earlier pages are retired."""
    until = _time(duration, _in_background("sleep").run.runtime.now(), "sleep")
    return must_await("sleep", _wait(Wait(until=until, title=title, text=text), None, ()))


def deadline(when: timedelta | float | datetime, *, extend: int = 0) -> AbstractContextManager[datetime]:
    """A `with` block. Once the time has come, `DeadlinePassed` is raised at the page or wait inside it.

    `when` is a duration from now, or a datetime with a zone. `as` gives the time. The earliest of several counts.
    Pages inside it offer to start the duration again, `extend` times in all.
    """
    now = _in_background("deadline").run.runtime.now()
    until = datetime.fromtimestamp(_time(when, now, "deadline"), UTC)
    if isinstance(extend, bool) or not isinstance(extend, int) or extend < 0:
        raise TypeError(f"extend= takes how many times the visitor may ask for more time, not {extend!r}")
    if extend and isinstance(when, datetime):
        raise ValueError("extend= starts a duration again, so deadline() needs a timedelta or seconds, not a datetime")
    if not extend:
        return DEADLINE.bind(until)
    return _Extensible(until, (*Deadline(until.timestamp(), random_text(6), until.timestamp() - now, extend),))


class _Extensible:
    """Stored flows name this class in `effectful.web`."""

    def __init__(self, until: datetime, fields: tuple[Any, ...]) -> None:
        self._until = until
        self._scope = EXTENSIBLE.bind(fields)

    def __enter__(self) -> datetime:
        self._scope.__enter__()
        return self._until

    def __exit__(self, *details: Any) -> None:
        self._scope.__exit__(*details)


@resumable
async def _wait(wait: Any, page: Callable[[str], Any] | None, buttons: tuple[str, ...]) -> Any:
    waiting = await _waiting(wait, page, buttons)
    await shift0(FLOW, waiting)
    return _value(await current_step().arrive())


@resumable
async def _wait_for_any(names: list[Any], wait: Any, page: Any, buttons: tuple[str, ...]) -> tuple[Any, Any]:
    waiting = await _waiting(wait, page, buttons)
    await shift0(FLOW, waiting)
    arrived = await current_step().arrive()
    return _which(names, arrived), _value(arrived, names)


async def _waiting(
    wait: Wait, page: Callable[[str], Any] | None, buttons: tuple[str, ...]
) -> Callable[..., Suspension]:
    step = current_step()
    page_id, frozen = await step.make(Kind.WAIT, page, buttons) if page else (step.new_page_id(), None)
    return functools.partial(Suspension, page_id, Kind.WAIT, None, frozen, buttons, wait)


def _which(names: Sequence[Any], arrived: tuple[Arrival, object] | None) -> Any:
    assert arrived
    arrival = arrived[0]
    if arrival.stream:
        return next(each for each in names if each == arrival.name)
    own = _Child(arrival.name, None, current_step().run.id)
    return next((each for each in names if each == own), own)


def _value(arrived: tuple[Arrival, object] | None, names: Sequence[Any] = ()) -> Any:
    if arrived is None:
        return None
    arrival, value = arrived
    if arrival.repeat and arrival.stream:
        raise RuntimeError(
            f"this run has already received the event {arrival.name!r} here, and would only be given the same value "
            "again. To send several under one name, give each an id, as in flows.send(name, value, id=...)."
        )
    if arrival.repeat:
        raise RuntimeError(
            f"this run has already been told here of the end of its child {arrival.name}. Take a child out of the list "
            "once receive_any() has returned it, or has raised Abandoned for it."
        )
    if arrival.data is None:
        raise Abandoned(_which(names, arrived))
    return value


def _in_background(name: str) -> Step:
    step = current_step()
    step.need_background(name)
    return step


def _time(when: object, now: float, function: str) -> float:
    if isinstance(when, datetime):
        if when.utcoffset() is None:
            raise ValueError(
                f"{function}() needs to know the zone of {when}. Use datetime.now(UTC), or give it a tzinfo."
            )
        return min(max(when.timestamp(), 1), now + FOREVER)
    if isinstance(when, timedelta):
        return max(now + min(when.total_seconds(), FOREVER), 1)
    if isinstance(when, bool) or not isinstance(when, int | float) or math.isnan(when):
        raise TypeError(f"{function}() takes a datetime, a timedelta or a number of seconds, not {when!r}")
    return now + min(max(when, 0), FOREVER)
