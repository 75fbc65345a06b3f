"""How a run stands, in words: what it waits for and until when, and whether it needs an operator.

Event names, error messages and idempotency keys may be a visitor's data, so they are given whole only on request.
"""

import ast
import contextlib
import functools
import inspect
import sys
from datetime import UTC, datetime
from typing import NamedTuple

from effectful import InvalidContinuation
from effectful.web._runs import Failure, Summary

from ._discovery import StoredRun
from ._terminal import counted

STUCK = "stuck"

_AFTER = {
    "start": "its start",
    "commit": "its commit",
    "event": "its event",
    "time": "its sleep",
    "deadline": "its deadline",
    "button": "a button",
}


class Description(NamedTuple):
    state: str
    waits: list[str]
    troubles: list[str]


async def describe(stored: StoredRun, *, values: bool) -> Description:
    if (run := stored.summary) is None:
        return Description("unreadable", [], [])
    sent = {}
    with contextlib.suppress(InvalidContinuation):
        if (run.events or run.children) and (arrival := await stored.arrival()):
            run, sent = stored.given(arrival), {arrival.name: arrival.at}
    return Description(run.state, _waits(run, sent, values), _troubles(run, stored.expired, values))


def _waits(run: Summary, sent: dict[str, float], values: bool) -> list[str]:
    found = []
    limit = "" if run.deadline or not run.expires else f" until {moment(run.expires)}"
    for name in run.events:
        shown = name if values else _as_in_code(name, run.place)
        event = f"the event {shown!r}" if shown == name else f"the event {shown!r}..." if shown else "an event"
        found.append(f"{event}, sent at {moment(sent[name])}" if name in sent else event + limit)
    found += [f"its child {child}{limit}" for child in run.children]
    if run.until is not None:
        found.append(f"the time {moment(run.until)}")
    if run.deadline:
        found.append(f"deadline {moment(run.deadline)}")
    if run.holds:
        found.append(counted(run.holds, "hold"))
    return found


def _troubles(run: Summary, expired: bool, values: bool) -> list[str]:
    def failed(what: str, failure: Failure) -> str:
        attempts, again, error = failure
        times = f" {counted(attempts, 'time')}" if attempts else ""  # a visitor's attempts are not counted
        then = f", and is tried again at {moment(again)}" if again and attempts else ""
        return f"{what} failed{times} with {error if values else error.partition(':')[0]}{then}"

    found = [f"it {run.ending}"] if run.ending else []
    if run.failure:
        found.append(failed(f"the step after {_AFTER[run.cause]}" if run.cause else "unwinding it", run.failure))
    found += [failed("releasing a hold", failure) for failure in run.failed_releases]
    if run.unattended_commit:
        who = "it has expired" if expired else "only its visitor or `retry` will go on"
        found.append(f"its commit is unfinished, and {who}")
    if run.overdue_since:
        found.append(f"no worker has seen to it since it fell due at {moment(run.overdue_since)}")
    return found


def _as_in_code(name: str, place: str) -> str:
    """The longest start of the name that the waiting module spells out, and which is therefore no visitor's."""
    return max((each for each in _literals(place.partition(":")[0]) if name.startswith(each)), key=len, default="")


@functools.cache
def _literals(module: str) -> set[str]:
    try:
        nodes = ast.walk(ast.parse(inspect.getsource(sys.modules[module])))
    except (KeyError, OSError, TypeError, SyntaxError):
        return set()
    return {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}


def moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
