"""The iterators and views that plain pickling refuses, warns about, or cuts off from their dict."""

import gc
from collections.abc import Callable
from types import MappingProxyType
from typing import Any

from ..._compiler import containers, iterators
from ..._compiler.itertools_state.rebuilding import rebuild
from ..reduction import Reduced, Refused

_VIEWS: dict[type, str] = {type(getattr({}, name)()): name for name in ("keys", "values", "items")}


def reducer_for(kind: type) -> Callable[[Any], Reduced] | None:
    if kind in containers.DICT_ITERATORS:
        return lambda iterator: (dict_iterator, containers.dict_position(iterator))
    if kind.__module__ == "itertools":
        return lambda iterator: (call, iterators.reduce(iterator))
    if kind.__name__ == "_deque_reverse_iterator":  # some versions cannot find this class by its name
        return lambda iterator: (iter, (list(iterators.fork(iterator, {})),))
    if kind is MappingProxyType or issubclass(kind, tuple(_VIEWS)):
        name = next((name for base, name in _VIEWS.items() if issubclass(kind, base)), None)
        return lambda original: (view, (gc.get_referents(original)[0], name))
    return refuse_running if kind.__name__ in ("generator", "coroutine", "async_generator") else None


def refuse_running(_: object) -> Reduced:
    raise Refused(
        "A running generator or coroutine cannot be copied. Collect its results in a list first, or if a generator "
        "function made it, decorate that with @resumable, above any @contextmanager."
    )


def call(make: Callable[..., Any], args: tuple[Any, ...], state: Any = None) -> Any:
    """Apply an object's reduction."""
    return rebuild(make, args, state)


def view(mapping: Any, name: str | None) -> Any:
    return MappingProxyType(mapping) if name is None else getattr(mapping, name)()


def dict_iterator(mapping: dict[Any, Any], name: str, backwards: bool, done: int | None) -> Any:
    return containers.dict_iterator(mapping, name, backwards, done)
