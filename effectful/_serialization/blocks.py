"""Refusing a suspension inside a block that holds something of the process's, such as a lock, and letting that go."""

import ast
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._compiler.frames import Frame
from .._compiler.generators import Resumable
from .._compiler.holders import in_use
from .._compiler.points import Point
from .._compiler.syntax import walk_here
from .._control.continuations import Continuation
from .._control.segments import Live, survey
from .._errors import EffectError, NotResumable, NotSerializable
from .following.traces import named
from .origins import blocks_around, end, origins, place_of, start
from .reduction import name_of
from .values.pickler import frames_of, generator_frames


class _Kind(NamedTuple):
    advice: str
    leave: Callable[[Any, Exception], object] | None


def _exit(manager: Any, error: Exception) -> None:
    manager.__exit__(type(error), error, None)


_END = "End the `with` block before the page"
_LOCK = _Kind(
    "Everybody else would wait for this visitor, who may never come back, and another process could not release it. "
    f"{_END}, and take the lock again after it. To reserve something across pages, record that in your database.",
    lambda lock, _: lock.release(),
)
_TRANSACTION = f"A transaction ends with its request. {_END}, and open another after it."
_SPAN = _Kind(f"A span ends with its request. {_END}, and start another after it.", _exit)
_RETRY = (
    "tenacity cannot retry across a page. Put the retry around just the call that may fail, in a function without "
    "pages. To ask the visitor again, write a loop with `try` around the page."
)
_LOG = f"Its context variables stay in this request. {_END}, or keep `log = logger.bind(...)` in a local."

_LOCKS = frozenset({"lock", "RLock", "Lock", "Semaphore", "SemLock", "Condition", "CapacityLimiter"})
_LOCK_PACKAGES = frozenset({"_thread", "anyio", "asyncio", "multiprocessing", "threading"})
_BY_MODULE = {
    "django.db.transaction": _Kind(f"{_TRANSACTION} This one is rolled back.", _exit),
    "sqlalchemy": _Kind(_TRANSACTION, None),
    "opentelemetry": _SPAN,
    "sentry_sdk": _SPAN,
    "structlog": _Kind(_LOG, _exit),
    "tenacity": _Kind(_RETRY, None),
}


def _of_module(module: str) -> _Kind | None:
    return next((kind for name, kind in _BY_MODULE.items() if f"{module}.".startswith(f"{name}.")), None)


@functools.lru_cache(maxsize=512)
def _of_class(kind: type) -> _Kind | None:
    if any(base.__name__ in _LOCKS and base.__module__.partition(".")[0] in _LOCK_PACKAGES for base in kind.__mro__):
        return _LOCK
    return _of_module(kind.__module__)


def _generator_of(manager: Any) -> Any:
    """The frame of the plain generator behind a `@contextmanager`."""
    generator = vars(manager).get("gen") if type(manager).__dictoffset__ else None
    if isinstance(generator, Resumable):  # its own frame is checked
        return None
    return getattr(generator, "gi_frame", None) or getattr(generator, "ag_frame", None)


@functools.cache
def _acquired(point: Point) -> list[ast.expr]:
    """What has certainly had `acquire()` called on it before the point, and not `release()` since."""
    function, at = point.unit.definition.node, place_of(point)
    found = []
    for statement in (each for block in blocks_around(function, at) for each in block if end(each) <= at):
        value = statement.value if isinstance(statement, ast.Expr) else None
        match value.value if isinstance(value, ast.Await) else value:
            case ast.Call(ast.Attribute(lock, "acquire"), [], []):
                since = (node for node in walk_here(*function.body) if isinstance(node, ast.Attribute))  # type: ignore[misc]
                released = (
                    node.value for node in since if node.attr == "release" and end(statement) <= start(node) < at
                )
                found += [] if ast.dump(lock) in map(ast.dump, released) else [lock]
    return found


def _held(frame: Frame) -> Iterator[tuple[str, Any, _Kind]]:
    point = frame.point
    for position in point.managers:
        name, manager = point.names[position], frame.values[position]
        generator = _generator_of(manager)
        kind = _of_module(generator.f_globals.get("__name__", "")) if generator else _of_class(type(manager))  # type: ignore[arg-type]
        if kind and not (kind is _LOCK and _is_private(frame, name, manager)):
            yield point.describe(name), manager, kind
    for node in _acquired(point):
        lock = named(frame, node)
        if _of_class(type(lock)) is _LOCK and not _is_private(frame, getattr(node, "id", "$"), lock):  # type: ignore[arg-type]
            yield ast.unparse(node), lock, _LOCK


def _is_private(frame: Frame, name: str, lock: Any) -> bool:
    """Whether the function has made the lock itself and put it nowhere else, as far as its source says."""
    point = frame.point
    given: tuple[ast.AST | None, ...] = (point.site.origin(name),)
    if isinstance(given[0], ast.Name):
        name = given[0].id
    if not name.startswith("$"):
        argument, given = origins(point.unit, name, place_of(point))
        if argument or not given:
            return False
    if any(_hands_out(node, name) for node in walk_here(*point.unit.definition.node.body)):  # type: ignore[misc]
        return False
    is_made = all(isinstance(each, ast.Call) and isinstance(named(frame, each.func), type) for each in given)
    return is_made and type(lock).__module__ == "asyncio.locks"


def _hands_out(node: ast.AST, name: str) -> bool:
    match node:
        case ast.Assign(_, ast.Name(given)) | ast.Call(ast.Attribute(_, "append"), [ast.Name(given)]):
            return given == name
        case ast.Assign([_, _, *_] as targets):
            return any(isinstance(each, ast.Name) and each.id == name for each in targets)
    return False


def refuse(k: Continuation) -> None:
    """Raise if it holds a lock or the like."""
    for entry in k._entries:
        if type(entry) is list:
            for frame in entry:
                if frame.point.managers or _acquired(frame.point):
                    _check(k, frame)
        elif type(entry) is Live:
            _check_plain(k, entry)
    if in_use:  # now, so that it is this continuation that lets go
        for frame in generator_frames(frames_of(k)):
            _check(k, frame)


def _check(k: Continuation, frame: Frame) -> None:
    """What `k` holds is let go, since it may well be dropped now. So it cannot be resumed any more."""
    for variable, manager, kind in _held(frame):
        point = frame.point
        message = (
            f"{point.function}() waits at line {point.line} of {point.unit.definition.source.filename} while it holds "
            f"`{variable}`, of type {name_of(type(manager))}, and cannot be stored. {kind.advice}"
        )
        error: EffectError = NotResumable(message, function=point.function)
        if not _generator_of(manager):
            error = NotSerializable(
                message, function=point.function, line=point.line, variable=variable, type=type(manager)
            )
        _let_go(k, error)
        raise error


def _let_go(k: Continuation, error: Exception) -> None:
    for frame in reversed(_frames(k)):
        for _, manager, kind in list(_held(frame)):
            if kind.leave:
                k._used, k._shareable = NotResumable(f"this continuation has let go of what it held: {error}"), False
                try:
                    kind.leave(manager, error)
                except Exception as failure:
                    error.add_note(f"Leaving the {name_of(type(manager))} failed too: {failure!r}")


def _frames(k: Continuation) -> list[Frame]:
    """With those of its generators, and of a chain with a plain coroutine. Dropping it does not leave their blocks."""
    chains = (survey(entry.coroutine)[1] if type(entry) is Live else entry for entry in k._entries)
    frames = [frame for chain in chains if type(chain) is list for frame in chain]
    return frames + generator_frames(frames)


def _check_plain(k: Continuation, live: Live) -> None:
    """What it holds comes first, and tenacity gets advice of its own."""
    for frame in _frames(k):
        _check(k, frame)
    code = live.culprit
    if "tenacity" not in code.co_filename.replace("\\", "/").split("/"):
        return
    raise NotResumable(
        f"{code.co_qualname}() ({code.co_filename}, line {code.co_firstlineno}) was on the stack at the capture and "
        f"is not @resumable, so the continuation cannot be stored. {_RETRY}",
        function=code.co_qualname,
    )
