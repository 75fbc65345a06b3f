"""After pickling has failed: which variable is to blame, and what to do about it."""

from typing import Any

from .._compiler.frames import Frame
from .._compiler.syntax import ITERATOR, MANAGER
from .._control import marks
from .._control.continuations import Continuation
from .._errors import NotSerializable
from . import v1, v2
from .reduction import Refused, name_of
from .values.frames import variables
from .writer import LendingWriter, Writer

_FIX = (
    "Take what you need from it before the suspension and do not use it afterwards, or make it again afterwards. "
    "If it is a resource of the process, register it with by_name(). If it must be open at each step, use guard()."
)
_BLOCK_FIXES = {
    ITERATOR: "Loop over a list instead, as in `for item in list(...)`.",
    MANAGER: "End the `with` block before the suspension, or use guard() or dynamic_wind() to leave and enter it.",
}


def _failure(value: Any, writer: Writer) -> tuple[Exception, type] | None:
    """Why the value cannot be pickled, with the type of the object inside it that is at fault."""
    last = [value]

    class Probe(type(writer)):  # type: ignore[misc]
        def reducer_override(self, obj: Any) -> Any:
            if isinstance(obj, Continuation):  # each is looked into by itself
                return tuple, ()
            if not isinstance(obj, type) and getattr(obj, "__module__", None) not in (v1.__name__, v2.__name__):
                last[0] = obj
            return super().reducer_override(obj)

    probe = Probe(writer.loan) if isinstance(writer, LendingWriter) else Probe()
    probe.continuations, probe.frames = writer.continuations, writer.frames
    try:
        probe.dump(value)
    except RecursionError:
        return Refused("It is nested too deeply. Keep a long chain of objects in a list instead."), type(value)
    except Exception as error:
        return error, type(last[0])
    return None


def dispensable(writer: Writer) -> frozenset[int]:
    """The ids of values that cannot be stored, and that are needed only if a `with` block swallows an exception."""
    values = (frame.variables()[name] for frame in writer.frames for name in frame.point.optional)
    return frozenset(id(value) for value in values if _failure(value, writer))


def explain(root: object, error: Exception, writer: Writer) -> NotSerializable:
    frames = writer.frames
    for k in writer.continuations:
        for kind, key, value, owner in k._marks:
            held = owner if kind == marks.GUARD else value
            if failure := _failure((key, held, owner), writer):
                name = key if kind == marks.BINDING else "guard" if kind == marks.GUARD else "handler"
                what = f"the binding of Dynamic({key!r})" if kind == marks.BINDING else f"a {name} that is in force"
                fix = "Bind it outside the prompt (in a web app, in middleware), or register it with by_name()."
                opened = [frame for frame in frames if any(frame.values[at] is owner for at in frame.point.managers)]
                return _error(next(iter(opened or frames), None), name, what, held, failure, fix)
    for frame in frames:
        for name, value in variables(writer, frame).items():
            if failure := _failure(value, writer):
                variable = frame.point.describe(name)
                what = f"the value of `{variable}`" if name.startswith("$") else f"the local `{name}`"
                advice = next((text for prefix, text in _BLOCK_FIXES.items() if name.startswith(prefix)), None)
                return _error(frame, variable, what, value, failure, advice)
    return _error(None, None, "the value", root, _failure(root, writer) or (error, type(root)), None)


def _error(
    frame: Frame | None,
    variable: str | None,
    what: str,
    value: Any,
    failure: tuple[Exception, type],
    fix: str | None,
) -> NotSerializable:
    error, culprit = failure
    inside = "" if culprit is type(value) else f", because of the {name_of(culprit)} in it"
    message = f"cannot store {what}, of type {name_of(type(value))}{inside}. "
    message += f"{error} {fix or ''}".strip() if isinstance(error, Refused) else f"({error}.) {fix or _FIX}"
    if frame is None:
        return NotSerializable(message, variable=variable, type=type(value))
    point = frame.point
    message = f"{point.function}() waits at line {point.line} of {point.unit.definition.source.filename}, and {message}"
    return NotSerializable(message, function=point.function, line=point.line, variable=variable, type=type(value))
