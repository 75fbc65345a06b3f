"""Warning of writes that wait in the request's database session at a page, and are rolled back when it ends."""

import ast
import functools
import sys
from collections.abc import Iterable, Iterator, Mapping
from gc import get_referents
from typing import Any

from ..._compiler.frames import Frame
from ..._compiler.points import Point
from . import request, sessions
from .comparisons import statements_after
from .kinds import by_class, inert, is_library_class, is_own, is_own_class
from .warning import warn_once

_DEPTH = 3  # a service has a repository, which has the session


def _lost(point: Point, variable: str, holder: str) -> None:
    if sys.exception() is None:  # a step that fails is meant to be rolled back
        warn_once(
            point,
            variable,
            f"{holder} has writes that are not committed. Its transaction ends with this request, and the step after "
            "the page gets another, so they are lost. Commit before the page, or make the writes after it.",
        )


def check(frames: list[Frame], lent: Mapping[str, object]) -> None:
    if not lent and sessions.MODULE not in sys.modules:
        return
    sessions.listen_to_sessions()
    own = [frame.point for frame in frames if not is_own(frame.point.unit.definition.source.module)]
    for holder, value in request.roots(lent) if own else ():
        variable = holder.split("`")[1]
        for session in _sessions([value], _DEPTH):
            if hasattr(session, "identity_map"):
                sessions.unless_committed(session, functools.partial(_lost, own[-1], variable, holder))
            elif _is_open(session) and any(map(_commits_later, own)):  # a plain connection has no events
                _lost(own[-1], variable, holder)


def _is_open(connection: Any) -> bool:
    """SQLite begins a transaction at the first write."""
    try:
        return bool(connection.in_transaction)
    except Exception:  # it is closed
        return False


def _commits_later(point: Point) -> bool:
    calls = (node.func for node in statements_after(point) if isinstance(node, ast.Call))
    return any(isinstance(each, ast.Attribute) and each.attr == "commit" for each in calls)


def _sessions(values: Iterable[Any], depth: int) -> Iterator[Any]:
    for value in values:
        kind: type = type(value)
        if kind in inert:
            continue
        if _is_session_class(kind):
            yield getattr(value, "sync_session", value)
        elif depth and kind is dict and len(value) < 50:  # the state of a request
            yield from _sessions(list(value.values()), depth - 1)
        elif depth and not (is_library_class(kind) or is_own_class(kind)):
            yield from _sessions(vars(value).values() if kind.__dictoffset__ else get_referents(value), depth - 1)


_SESSIONS = {
    (sessions.MODULE, "Session"),
    ("sqlalchemy.ext.asyncio.session", "AsyncSession"),
    ("sqlite3", "Connection"),
    ("aiosqlite.core", "Connection"),
}


@by_class
def _is_session_class(kind: type) -> bool:
    return any((base.__module__, base.__name__) in _SESSIONS for base in kind.__mro__)
