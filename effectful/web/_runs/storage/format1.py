"""Runs of format 1, which become format 2 at their next write, and workers that know only format 1.

Format 1 has the status under another key, fewer fields in each record, and questions as finished HTML.
"""

import ast
import html
import operator
import re
from collections.abc import Callable, Iterable
from typing import Any

from effectful.stores import StoreUnavailable

from .records import FORMAT, Status, View

STATUS = "run"
FILLED = "a:"  # + page id: the View of a question as it was last filled in

_CONTROL = re.compile(r"<(?:input|select|textarea|button)\b[^>]*>", re.I)
_NAME = re.compile(r"""\sname=["']?([^"'\s>]+)""", re.I)
_PASSWORD = re.compile(r"""\stype=["']?password""", re.I)


def upgraded(fields: tuple[Any, ...], expires: float) -> Status:
    old = Status(FORMAT, *fields[1:15])
    paying = old.pending[1] if old.pending else ""
    return old._replace(finished=old.finished and not old.place, paying=paying, expires=expires, branched=True)


class _Call:
    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


_TOO_NEW = StoreUnavailable("a later release has written this run, and only a worker of that release can serve it")

SIGNPOST = _Call(operator.methodcaller("throw", _TOO_NEW), _Call(ast.walk, None))
"""Stored where format 1 has its status. Unpickling it throws the error into a generator, and so raises it.

Given a status that it cannot read, an older worker would say that the page has expired, offer to start again, and in
time delete the run. Given this, it answers 503 and leaves the run alone.
"""


def fields_in(view: View) -> tuple[str, ...]:
    """The names of the inputs of a stored question, but for passwords."""
    controls = (tag for tag in _CONTROL.findall(_html(view)) if not _PASSWORD.search(tag))
    names = (html.unescape(found[1]) for tag in controls if (found := _NAME.search(tag)))
    return tuple(dict.fromkeys(name for name in names if not name.startswith("_") and "." not in name))


def looked_like(view: View, fields: Iterable[str], wording: Iterable[str]) -> bool:
    """Whether a stored question had just these inputs, and each of these texts."""
    page = _html(view)
    texts = {html.unescape(text).strip() for text in re.split(r"<[^>]*>", page)}
    return set(fields_in(view)) == set(fields) and texts.issuperset(text.strip() for text in wording)


def _html(view: View) -> str:
    return b"".join(view[2:]).decode(errors="replace")
