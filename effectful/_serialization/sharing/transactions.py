"""Warning of writes that wait in the request's database session at a page, and are rolled back when it ends.

SQLAlchemy's sessions are observed. Other things with a `commit` method have no events, so for those the source is read.
"""

import ast
import functools
import sys
from collections.abc import Iterable, Iterator, Mapping
from gc import get_referents
from typing import Any

from ..._compiler.frames import Frame
from ..._compiler.points import Point
from ..._compiler.syntax import any_depth, walk_here
from ..following.traces import named
from ..origins import end, place_of
from . import request, sessions
from .comparisons import statements_after
from .kinds import by_class, inert, is_library_class, is_own, is_own_class
from .warning import warn_once

_DEPTH = 3  # a service has a repository, which has the session
_WRITING = frozenset({"add", "add_all", "delete", "executemany", "insert", "merge", "save", "update"})


def check(frames: list[Frame], lent: Mapping[str, object]) -> None:
    if sessions.MODULE in sys.modules:
        sessions.listen_to_sessions()
    elif not lent:
        return
    for holder, value in request.roots(lent):
        for session in _committers([value], _DEPTH):
            _check(session, holder, [each for each in frames if not is_own(each.point.unit.definition.source.module)])


def _check(session: Any, holder: str, frames: list[Frame]) -> None:
    if not frames:
        return
    warn = functools.partial(_warn, frames[-1].point, holder)
    if observed := sessions.session_of(session):
        sessions.unless_committed(observed, warn)
    elif any(_commits_later(frame.point) for frame in frames) and _has_writes(session, frames):
        warn()


def _warn(point: Point, holder: str) -> None:
    if sys.exception() is None:  # a step that fails is meant to be rolled back
        warn_once(
            point,
            holder.split("`")[1],
            f"{holder} has writes that are not committed. Its transaction ends with this request, and the step after "
            "the page gets another, so they are lost. Commit before the page, or make the writes after it.",
        )


def _committers(values: Iterable[Any], depth: int) -> Iterator[Any]:
    """The objects with a `commit` method among the values, and inside the application's own."""
    for value in values:
        kind: type = type(value)
        if kind in inert:
            continue
        if _can_commit(kind):
            yield value
        if depth and kind is dict and len(value) < 50:  # the state of a request
            yield from _committers(list(value.values()), depth - 1)
        elif depth and not (is_library_class(kind) or is_own_class(kind)):
            parts = list(vars(value).values()) if kind.__dictoffset__ else get_referents(value)
            yield from _committers(parts, depth - 1)


@by_class
def _can_commit(kind: type) -> bool:
    return callable(getattr(kind, "commit", None))


@functools.cache
def _commits_later(point: Point) -> bool:
    calls = (node.func for node in statements_after(point) if isinstance(node, ast.Call))
    return any(isinstance(each, ast.Attribute) and each.attr == "commit" for each in calls)


def _has_writes(connection: Any, frames: list[Frame]) -> bool:
    if type(connection).__module__.partition(".")[0] in ("sqlite3", "aiosqlite"):  # they begin at the first write
        return bool(connection.in_transaction)
    calls = ((frame, *call) for frame in frames for call in _calls_before(frame.point))
    writes = [is_write for frame, receiver, is_write in calls if named(frame, receiver) is connection]
    return writes[-1:] == [True]


@functools.cache
@any_depth
def _calls_before(point: Point) -> list[tuple[ast.expr, bool]]:
    """The receiver of each call that writes, with True, and of each that ends a transaction, with False."""
    found = []
    definition: Any = point.unit.definition
    for node in walk_here(*definition.node.body):
        match node:
            case ast.Call(ast.Attribute(receiver, method), args) if end(node) <= place_of(point):
                if method in _WRITING or (method == "execute" and args and _is_write(args[0])):
                    found.append((receiver, True))
                elif method in ("commit", "rollback"):
                    found.append((receiver, False))
    return found


def _is_write(statement: ast.expr) -> bool:
    """It is SQL that writes, or is built by a function such as `insert`."""
    words = (getattr(node, field, None) for node in ast.walk(statement) for field in ("value", "id", "attr"))
    return any(type(word) is str and sessions.is_write(word) for word in words)
