"""Exceptions. Plain pickling calls their constructors with the wrong arguments, and loses their causes."""

from typing import Any

from ..reduction import Reduced, later
from . import instances
from .iterators import call

_LINKS = ("__cause__", "__context__", "__suppress_context__")  # in this order: the first sets the last
_NOT_IN_ARGS = {
    ImportError: ("msg", "name", "path"),
    AttributeError: ("name",),
    NameError: ("name",),
    StopIteration: ("value",),
    SystemExit: ("code",),
    SyntaxError: ("msg", "filename", "lineno", "offset", "text", "end_lineno", "end_offset"),
}


def reduce_error(original: BaseException) -> Reduced:
    kind = type(original)
    base = _built_in_base(kind)
    links: dict[str, Any] = {name: getattr(original, name) for name in _LINKS}
    if kind.__reduce__ is not base.__reduce__ or kind.__reduce_ex__ is not base.__reduce_ex__:
        if hasattr(original, "__notes__"):
            links["__notes__"] = original.__notes__
        return later(call, tuple(original.__reduce_ex__(5)[:3]), chain, (links, None))
    if isinstance(original, BaseExceptionGroup):
        args: Any = original.message, list(original.exceptions)
    else:
        args = base.__reduce__(original)[1]
    links["args"] = original.args
    links |= {name: getattr(original, name) for k in kind.__mro__ for name in _NOT_IN_ARGS.get(k, ())}
    return later(error, (kind, args), chain, (links, instances.state_of(kind, instances.values_of(original))))


def _built_in_base(kind: Any) -> Any:
    """The one that decides the instance's layout, which with several bases need not be the first."""
    while kind.__module__ != "builtins":
        kind = kind.__base__ if issubclass(kind.__base__, BaseException) else _first_exception(kind)
    return kind


def _first_exception(kind: type) -> type:
    return next(base for base in kind.__bases__ if issubclass(base, BaseException))


def error(kind: Any, args: tuple[Any, ...]) -> BaseException:
    """Made as its built-in base class would make it, whatever its own constructor takes."""
    base = _built_in_base(kind)
    made: BaseException = base.__new__(kind, *args)
    base.__init__(made, *args)
    return made


def chain(made: BaseException, state: tuple[Any, ...]) -> None:
    links, own = state
    for name, value in links.items():
        BaseException.__setattr__(made, name, value)  # also in a frozen dataclass
    if own is not None:
        instances.attributes(made, own)
