"""Where a mark was made: in which task, and during which request.

A server may start a request in a copy of an earlier request's context. uvicorn does after it has paused reading for a
large body, and for pipelined requests. Neither the task nor the state of the block tells such a mark from one that this
request's middleware made, or that surrounds the whole server: the earlier request may well be running still. And the
library sees no request before the middleware binds. So a new mark looks on the stack for the ASGI call that it is made
in, and that request gets a number, which is kept in its scope.
"""

import itertools
import sys
import weakref
from collections.abc import MutableMapping
from types import CodeType, FrameType
from typing import Any, NamedTuple

_NUMBER = "effectful.request"
_numbers = itertools.count(1)
_examined: dict[int, tuple[bool, bool, CodeType]] = {}  # by id, which holding the code keeps its own


class Origin(NamedTuple):
    task: "weakref.ref[Any] | None"
    request: int | None
    replaced: "tuple[Any, Origin] | None" = None  # what the mark had until this request gave it another value

    def is_in(self, task: object) -> bool:
        return task is not None and self.task is not None and self.task() is task


NOWHERE = _last_outside = Origin(None, None)


def here(below: Origin, task: Any) -> Origin:
    """The origin of a mark that `task` makes now, on top of one from `below`. A child task works for its parent."""
    global _last_outside
    if task is None:
        return below if below.replaced is None else Origin(below.task, below.request)
    reference = weakref.ref(task)
    if below.request is None:  # a task that is known to serve no request need not look again
        if below.task is reference:
            return below
        if (last := _last_outside).task is reference:
            return last
    if scopes := _scopes_on_stack(task):
        origin = serving(scopes[0], below, task)
        for copy in scopes[1:]:
            copy.setdefault(_NUMBER, origin.request)
        return origin
    origin = Origin(reference, below.request)
    if origin.request is None:
        _last_outside = origin
    return origin


def serving(scope: MutableMapping[str, Any], below: Origin, task: Any) -> Origin:
    """The origin of a mark made for this scope. A request that its caller's own task serves is part of the caller's."""
    if _NUMBER not in scope:
        scope[_NUMBER] = (below.is_in(task) and below.request) or next(_numbers)
    return Origin(task and weakref.ref(task), scope[_NUMBER])


def _scopes_on_stack(task: Any) -> list[dict[str, Any]]:
    """The scope of the task's innermost ASGI call, and then any copy that the call has made to pass on."""
    outermost = getattr(task.get_coro(), "cr_frame", None)  # beneath an eager task are the frames of its parent
    frame: FrameType | None = sys._getframe(2)
    while frame is not None:
        has_scope, is_ours, _ = _examined.get(id(frame.f_code)) or _examine(frame)
        if is_ours:
            break
        if has_scope:
            variables = frame.f_locals
            if _is_http(variables.get("scope")):
                return [variables["scope"], *filter(_is_http, variables.values())]
        if frame is outermost:
            break
        frame = frame.f_back
    return []


def _examine(frame: FrameType) -> tuple[bool, bool, CodeType]:
    """Whether it may be an ASGI call. And whether it is the web layer's, beneath which is the request's own mark."""
    if len(_examined) > 10_000:
        _examined.clear()
    code, is_ours = frame.f_code, str(frame.f_globals.get("__name__")).startswith("effectful.web.")
    names = (*code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], *code.co_freevars)
    _examined[id(code)] = found = "scope" in names, is_ours, code
    return found


def _is_http(value: Any) -> bool:
    return type(value) is dict and type(kind := value.get("type")) is str and kind == "http" and "headers" in value
