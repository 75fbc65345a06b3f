"""What becomes of the writes in a session of SQLAlchemy's. A dependency may yet commit them, so this listens."""

import re
import sys
import weakref
from collections.abc import Callable
from typing import Any

MODULE = "sqlalchemy.orm.session"

_WRITING = re.compile(r"\s*(insert|update|delete|replace|merge)\b", re.IGNORECASE)

_listening: list[bool] = []
_written: "weakref.WeakSet[Any]" = weakref.WeakSet()  # sessions that have sent a write in their transaction
_waiting: "weakref.WeakKeyDictionary[Any, weakref.finalize[Any, Any]]" = weakref.WeakKeyDictionary()


def listen_to_sessions() -> None:
    """Call it before a flow is given a session, so that no flush is missed."""
    if not _listening and (session := getattr(sys.modules.get(MODULE), "Session", None)):
        _listening.append(True)
        event = sys.modules["sqlalchemy.event"]
        event.listen(session, "after_flush", lambda session, _: _written.add(session))
        event.listen(session, "do_orm_execute", _executing)
        event.listen(session, "after_commit", _committed)
        event.listen(session, "after_transaction_end", _ended)


def session_of(value: object) -> Any:
    """The `Session` that the value is or wraps, or None."""
    session = getattr(value, "sync_session", value)
    return session if isinstance(session, getattr(sys.modules.get(MODULE), "Session", ())) else None


def is_write(sql: str) -> bool:
    return bool(_WRITING.match(sql))


def _executing(state: Any) -> None:
    text = getattr(state.statement, "text", None)
    if state.statement.is_dml or (type(text) is str and is_write(text)):
        _written.add(state.session)


def _committed(session: Any) -> None:
    if not session.in_nested_transaction() and (warn := _waiting.pop(session, None)):
        warn.detach()


def _ended(session: Any, transaction: Any) -> None:
    if transaction.parent is None:
        _written.discard(session)
        if warn := _waiting.pop(session, None):
            _as_the_caller(warn)


def _as_the_caller(warn: Callable[[], object]) -> None:
    """An `AsyncSession` works in a greenlet, which does not see the exception that its caller is handling."""

    async def call() -> None:
        warn()

    greenlet = sys.modules.get("greenlet")
    if greenlet and getattr(greenlet.getcurrent(), "__sqlalchemy_greenlet_provider__", False):
        sys.modules["sqlalchemy.util"].await_only(call())
    else:
        warn()


def unless_committed(session: Any, warn: Callable[[], None]) -> None:
    """If the session has writes, call `warn` when its transaction ends without a commit, or when it is dropped."""
    if session in _waiting or not session.in_transaction():
        return
    if session in _written or session.new or session.deleted or any(map(session.is_modified, session.dirty)):
        _waiting[session] = weakref.finalize(session, warn)
        _waiting[session].atexit = False
