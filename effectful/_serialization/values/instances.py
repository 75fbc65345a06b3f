"""Instances, stored by the names of their attributes and checked against the class that loads them.

Beside the values go the *odd* names: those that the class expected and the instance lacked, or the reverse. There
are usually none, and with them the loader knows what the class expected then. Last comes the stamp of `annotations`.
"""

import copyreg
import enum
import functools
from collections.abc import Callable, Iterable
from typing import Any

from ..._compiler.support import UNSET
from ..._errors import StaleContinuation
from ..reduction import Reduced, is_scalar, later
from . import classes
from .annotations import stamp, unstamped

_set = object.__setattr__


def reducer_for(kind: type) -> Callable[[Any], Any] | None:
    """None for a class that says how it is pickled, and so answers for its own old instances."""
    if kind in copyreg.dispatch_table:
        return None
    own = classes.own_pickling(kind)
    if classes.is_model(kind):
        return None if own else _model_reducer(kind)
    if issubclass(kind, tuple) and hasattr(kind, "_field_defaults") and own <= {"__getnewargs__"}:
        return _reduce_record
    if own & {"__reduce_ex__", "__reduce__", "__setstate__"}:
        return None
    if not own and classes.is_written_in_python(kind):
        return _reduce_plain
    return _reduce_extended if classes.expected(kind) and not classes.slots(kind) else None


def values_of(obj: Any) -> dict[str, Any]:
    kind: type = type(obj)
    values: dict[str, Any] = vars(obj) if kind.__dictoffset__ else {}
    for name in classes.slots(kind):
        try:
            values = values | {name: object.__getattribute__(obj, name)}
        except AttributeError:
            continue
    return values


def state_of(kind: type, values: dict[str, Any]) -> tuple[Any, ...]:
    return values, *sorted(classes.expected(kind).symmetric_difference(values)), *stamp(kind)


def _reduce_plain(obj: Any) -> Reduced:
    values = values_of(obj)
    return later(blank, _beginning(obj, values), attributes, state_of(type(obj), values))


def _reduce_extended(obj: Any) -> Reduced:
    """A subclass of a built-in type, or a class that leaves some attributes out."""
    make, args, state, items, pairs = obj.__reduce_ex__(5)
    if not isinstance(state, dict | None):
        return make, args, state, items, pairs
    return make, args, state_of(type(obj), state or {}), items, pairs, attributes


def _beginning(obj: Any, values: dict[str, Any]) -> tuple[Any, ...]:
    """An object in a cycle may be put in a set before it is filled, so what its hash may need comes first."""
    kind: Any = type(obj)
    if kind.__hash__ is None or kind.__hash__ is object.__hash__:
        return (kind,)
    early = {name: value for name, value in values.items() if _is_leaf(value, 3)}
    return (kind,) if len(early) == len(values) else (kind, early)


def _is_leaf(value: Any, depth: int) -> bool:
    """Whether it is certain not to lead back to the object that holds it."""
    kind: type = type(value)
    if is_scalar(value) or kind is type or isinstance(value, enum.Enum):
        return True
    if isinstance(value, tuple | frozenset):
        parts: Iterable[Any] = value
    elif kind.__hash__ is not None and classes.is_written_in_python(kind):
        parts = (vars(value) if classes.is_model(kind) else values_of(value)).values()
    else:
        return False
    return depth > 0 and all(_is_leaf(part, depth - 1) for part in parts)


def blank(kind: Any, early: dict[str, Any] | None = None) -> Any:
    made = object.__new__(kind)
    if early:
        _assign(made, early)
    return made


def attributes(obj: Any, state: tuple[Any, ...]) -> None:
    kind: type = type(obj)
    if classes.is_model(kind):
        raise StaleContinuation(f"the class {kind.__qualname__} has become a pydantic model")
    if "__setstate__" in classes.own_pickling(kind) and not isinstance(obj, BaseException):
        obj.__setstate__(state[0])  # it has been given one since, to bring old instances up to date
    else:
        values, *odd = unstamped(kind, state)
        _assign(obj, _updated(kind, classes.expected(kind), values, odd))


def _assign(obj: Any, values: dict[str, Any]) -> None:
    kind: type = type(obj)
    slots = classes.slots(kind)
    for name, value in values.items():
        if name in slots:
            object.__setattr__(obj, name, value)
        elif kind.__dictoffset__:
            vars(obj)[name] = value


def _updated(kind: type, expected: frozenset[str], values: dict[str, Any], odd: Iterable[str]) -> dict[str, Any]:
    """The values, with defaults for what the class has gained."""
    before = values.keys() ^ odd
    if before == expected:
        return values
    values = dict(values)
    for name in sorted(expected - before - values.keys()):
        gained = f"the class {kind.__qualname__} has gained the field `{name}`"
        if lost := min(before - expected, default=None):
            raise StaleContinuation(f"{gained} and lost `{lost}`, so it may have been renamed")
        values[name] = classes.default(kind, name, values)
        if values[name] is UNSET:
            raise StaleContinuation(f"{gained}, which the stored object lacks (give it a default)")
    return values


def _model_reducer(kind: Any) -> Callable[[Any], Reduced]:
    """The usual model has all its fields set and nothing else, and then its values are all that there is to store."""
    order, stamped = _usual_state(kind)
    if order is None or kind.__hash__ is not None:
        return _reduce_model
    args, names = (kind,), frozenset(order)

    def reduce(model: Any) -> Reduced:
        own = model.__dict__
        if model.__pydantic_fields_set__ == names and tuple(own) == order:
            return blank, args, (own.copy(), *stamped), None, None, fields
        return _reduce_model(model)

    return reduce


@functools.lru_cache(maxsize=1024)
def _usual_state(kind: type) -> tuple[tuple[str, ...] | None, tuple[bytes, ...]]:
    return classes.field_order(kind), stamp(kind)


def _reduce_model(model: Any) -> Reduced:
    kind: Any = type(model)
    values = vars(model) | (model.__pydantic_private__ or {})
    odd = sorted(classes.expected(kind).symmetric_difference(values))
    not_set = sorted((vars(model).keys() - model.__pydantic_fields_set__).difference(odd))
    state = [values, not_set, odd, model.__pydantic_extra__]
    while len(state) > 1 and not state[-1]:
        state.pop()
    return later(blank, _beginning(model, vars(model)), fields, (*state, *stamp(kind)))


def fields(model: Any, state: tuple[Any, ...]) -> None:
    """Fill a pydantic model. It was validated when it was made, and is not validated again."""
    kind: Any = type(model)
    values, (order, stamped) = state[0], _usual_state(kind)
    is_current = len(state) == 2 and state[1:] == stamped
    if not is_current:
        state = unstamped(kind, state)
    if (is_current or len(state) == 1) and tuple(values) == order:
        _set(model, "__dict__", values)
        _set(model, "__pydantic_fields_set__", set(values))
        _set(model, "__pydantic_extra__", None)
        _set(model, "__pydantic_private__", None)
        return
    state = state[:1] if is_current else state
    stored, not_set, odd, extra = state + ((),) * (4 - len(state))
    if not classes.is_model(kind):
        raise StaleContinuation(f"the class {kind.__qualname__} is no longer a pydantic model")
    declared, private = kind.__pydantic_fields__, kind.__private_attributes__
    if name := min(declared.keys() & extra, default=None):
        raise StaleContinuation(f"the class {kind.__qualname__} has gained the field `{name}`, which was an extra")
    values = _updated(kind, classes.expected(kind), stored, odd)
    public = {name: values[name] for name in (*declared, *odd) if name in values and name not in private}
    allowed = kind.model_config.get("extra") == "allow"
    model.__setstate__(
        {
            "__dict__": public,
            "__pydantic_fields_set__": (stored.keys() & declared).difference(not_set).union(extra if allowed else ()),
            "__pydantic_extra__": dict(extra) if allowed else None,
            "__pydantic_private__": {name: values[name] for name in private if name in values} if private else None,
        }
    )


def _reduce_record(values: Any) -> Reduced:
    kind: Any = type(values)
    stamped = values._asdict() | dict(zip([""], stamp(kind), strict=False))
    return record, (kind, stamped), getattr(values, "__dict__", None) or None


def record(kind: Any, values: dict[str, Any]) -> Any:
    """A named tuple. Its stamp is among its values, without a name."""
    if "" in values:
        unstamped(kind, (values, values.pop("")))
    values = _updated(kind, frozenset(kind._fields), values, ())
    return tuple.__new__(kind, [values[name] for name in kind._fields])
