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
from effectful.web._runs.background.inspection import Stored
from effectful.web._runs.storage import events, schedule
from effectful.web._runs.storage.records import BUTTON, DEADLINE, EVENT, TIME, Failure, Status

from ._terminal import counted

STUCK = "stuck"

_AFTER = {EVENT: "its event", TIME: "its sleep", DEADLINE: "its deadline", BUTTON: "a button"}


class Standing(NamedTuple):
    state: str
    waits: list[str]
    troubles: list[str]


async def standing_of(stored: Stored, *, values: bool) -> Standing:
    if (status := stored.status) is None:
        return Standing("unreadable", [], [])
    vault = stored.run.vault
    name = status.wait and status.wait[0]
    sent = None
    if name and not status.verdict:
        with contextlib.suppress(InvalidContinuation):
            sent = await events.find(vault, name)
    waits, troubles = _waits(status, sent, values), _troubles(status, values)
    long_ago = vault.now() - vault.limits.claim
    stuck = any(failure[1] is None for failure in schedule.failures(status))
    if status.pending and (stored.expired or not vault.background or not (status.alarm or stuck)):
        # No worker will take it up. Its step may also be running still, which a look at the store does not tell.
        if stuck := stuck or stored.expired or bool(status.failure) or status.updated < long_ago - vault.limits.wait:
            who = "it has expired" if stored.expired else "only its visitor or `retry` will go on"
            troubles.append(f"its commit is unfinished, and {who}")
        due = None
    else:
        due = schedule.next_call(status, vault.background, status.updated)
        due = min(due, max(sent.at, status.updated)) if due and sent else due
    if overdue := due is not None and due < long_ago:
        troubles.append(f"no worker has seen to it since it fell due at {moment(due or 0)}")
    states = {
        STUCK: stuck,
        "expired": stored.expired,
        "overdue": overdue,
        "retrying": schedule.failures(status),
        "ending": status.ending,
        "committed": status.pending,
        "finished": status.finished,
        "waiting": status.newest,
    }
    return Standing(next((state for state, applies in states.items() if applies), "starting"), waits, troubles)


def _waits(status: Status, sent: events.Sent | None, values: bool) -> list[str]:
    found = []
    name, until = (None if status.verdict else status.wait) or (None, None)
    if name is not None:
        shown = name if values else _as_in_code(name, status.place)
        event = f"the event {shown!r}" if shown == name else f"the event {shown!r}..." if shown else "an event"
        limit = "" if status.deadline else f" until {moment(status.expires)}"
        found.append(f"{event}, sent at {moment(sent.at)}" if sent else event + limit)
    if until is not None:
        found.append(f"the time {moment(until)}")
    if status.deadline and not status.verdict:
        found.append(f"deadline {moment(status.deadline)}")
    if status.holds:
        found.append(counted(len(status.holds), "hold"))
    return found


def _troubles(status: Status, values: bool) -> list[str]:
    def failed(what: str, failure: Failure) -> str:
        attempts, again, error = failure
        times = f" {counted(attempts, 'time')}" if attempts else ""  # a visitor's attempts are not counted
        then = f", and is tried again at {moment(again)}" if again and attempts else ""
        return f"{what} failed{times} with {error if values else error.partition(':')[0]}{then}"

    found = [f"it {status.ending}"] if status.ending else []
    if status.failure:
        after = _AFTER[status.verdict[0]] if status.verdict else "its commit" if status.pending else None
        found.append(
            failed("unwinding it" if status.ending or not after else f"the step after {after}", status.failure)
        )
    return found + [failed("releasing a hold", failure) for _, _, failure in status.holds.values() if failure]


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
