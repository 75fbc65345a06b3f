"""A run in words for staff.

Titles, buttons, events' names and errors may have answers in them, so they are given only as the code spells them.
A run's own address has its path's parameters, so only the route is given.
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from .._runs import Failure, Happening, Summary, button_in_code, error_in_code, event_in_code, title_in_code

_UNITS = (86400, "day"), (3600, "hour"), (60, "minute"), (1, "second")

_AFTER = {
    "start": "Its first step",
    "commit": "The step after its commit",
    "event": "The step after its event",
    "time": "The step after its sleep",
    "deadline": "The step after its deadline",
    "button": "The step after a button",
}
_HAPPENED = {
    "page": "Came to a page",
    "commit": "Committed",
    "wait": "Began to wait",
    "event": "Went on after an event",
    "deadline": "Its deadline passed",
    "button": "A button was pressed",
    "failure": "Failed",
    "end": "Finished",
}


class Moment(NamedTuple):
    at: float
    now: float

    @property
    def iso(self) -> str:
        return f"{datetime.fromtimestamp(self.at, UTC):%Y-%m-%dT%H:%M:%SZ}"

    @property
    def exact(self) -> str:
        return f"{datetime.fromtimestamp(self.at, UTC):%Y-%m-%d %H:%M:%S} UTC"

    @property
    def relative(self) -> str:
        seconds = abs(self.at - self.now)
        if seconds < 1:
            return "now"
        size, unit = next((size, unit) for size, unit in _UNITS if seconds >= size)
        amount = counted(round(seconds / size), unit)
        return f"in {amount}" if self.at > self.now else f"{amount} ago"


class Trouble(NamedTuple):
    text: str
    error: str = ""
    again: Moment | None = None


class Entry(NamedTuple):
    at: Moment
    kind: str
    text: str
    place: str
    detail: str


class Described:
    def __init__(self, run: Summary, now: float, module: str = "") -> None:
        """`module` is its flow's, for a run that stands nowhere: before its first page, or after its last."""

        def moment(at: float | None) -> Moment | None:
            return None if at is None else Moment(at, now)

        self.id = run.id
        self.flow = run.flow
        self.route = run.route
        self.state = run.state
        self.key = run.key
        self.users = list(dict.fromkeys(run.users.values()))
        self.parent = run.parent
        self.place = run.place
        self.title = title_in_code(run.title, run.place)
        self.finished = run.finished
        self.may_have_paid = bool(run.paying)
        self.started = moment(run.started)
        self.updated = moment(run.updated)
        self.expires = moment(run.expires)
        self.until = moment(run.until)
        self.deadline = moment(run.deadline)
        self.events = [event_in_code(name, run.place) for name in run.events]
        self.children = run.children
        self.waits_for_visitor = run.state == "waiting" and not (run.events or run.children or run.until or run.cause)
        self.can_retry = run.state in ("stuck", "retrying", "overdue") and (bool(run.failures) or not run.over)
        self.can_cancel = not run.finished or bool(run.holds)
        self._source = run.place or module
        self._run = run
        self._now = now

    @property
    def troubles(self) -> list[Trouble]:
        run = self._run
        found = [self._failed(_AFTER[run.cause] if run.cause else "Unwinding it", run.failure)] if run.failure else []
        found += [self._failed("Releasing a hold", failure) for failure in run.failed_releases]
        if run.unattended_commit:
            who = "it has expired" if run.over else "only its visitor or Retry will go on with it"
            found.append(Trouble(f"Its commit is unfinished, and {who}."))
        if run.overdue_since:
            since = Moment(run.overdue_since, self._now).relative
            found.append(Trouble(f"It fell due {since}, and no worker has finished with it."))
        if run.ending:
            found.append(Trouble(f"It {run.ending}, and is kept until it has been unwound and its holds released."))
        return found

    def _failed(self, what: str, failure: Failure) -> Trouble:
        times = f" {counted(failure.attempts, 'time')}" if failure.attempts > 1 else ""
        again = Moment(failure.retry_at, self._now) if failure.retry_at and failure.attempts else None
        return Trouble(f"{what} failed{times}.", error_in_code(failure.error, self._source), again)


def timeline(happenings: Iterable[Happening], now: float, module: str) -> list[Entry]:
    entries, place = [], module
    for each in happenings:
        place = each.place or place  # a finished run stands nowhere
        text, detail = _HAPPENED.get(each.kind, each.kind), ""
        if each.kind == "failure":
            detail = error_in_code(each.detail, place)
        elif each.kind == "button":
            detail = button_in_code(each.detail, place) or ""
        elif each.kind == "end" and each.detail:
            text = f"It {each.detail}"
        times = f", {each.times:,} times" if each.times > 1 else ""
        entries.append(Entry(Moment(each.at, now), each.kind, text + times, each.place, detail))
    return entries


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
