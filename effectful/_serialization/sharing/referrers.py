"""Who holds an object. This asks the garbage collector, so it is for just before a warning, and not for a page."""

import gc
from collections import Counter
from collections.abc import Container
from functools import partial
from sys import getrefcount
from types import AsyncGeneratorType, CoroutineType, FunctionType, GeneratorType, MethodType
from typing import Any

from ..._compiler.source import is_installed
from ..._control.continuations import Continuation
from ..._control.dynamic import Dynamic
from .. import references
from ..lending import units_of
from .kinds import is_bystander, is_own, module_of_namespace

SOMETHING = "something outside the flow"

_DEPTH = 12
_WIDTH = 32  # each level costs this much for each reference in the heap
_IMMORTAL = 2000  # Python 3.12 counts some hundreds of its own objects as frozen, without any `gc.freeze()`
_CODE = {CoroutineType: "cr", GeneratorType: "gi", AsyncGeneratorType: "ag"}


def holder_of(level: list[Any], copied: Container[int], *, is_argument: bool) -> str | None:
    """What to call the holder of the object in `level`, or None if only garbage and bystanders have it.

    The caller has no other reference to it. `copied` has the ids of the other objects that were stored with it.
    Whoever passed an argument may well still have it, which means nothing.
    """
    seen = set(map(id, level))
    found = None
    for _ in range(_DEPTH):
        referrers = _referrers(tuple(level))
        if (not is_argument or gc.get_freeze_count() > _IMMORTAL) and _has_unseen_holder(level, referrers):
            found = SOMETHING
        referrers = _meaningful(level, referrers, seen)
        if names := [name for each in referrers if (name := _root(each, level, copied, is_argument))]:
            return min(names, key=lambda name: not name.startswith("the global"))
        seen.update(map(id, referrers))
        level.clear()
        level = [each for each in referrers if not _is_dead_end(each)]
        referrers.clear()
        if not level:
            return found
        if len(level) > _WIDTH:
            found = SOMETHING
            del level[_WIDTH:]
    return SOMETHING


def _referrers(objects: tuple[Any, ...]) -> list[Any]:
    """Some versions of Python count the tuple of the call's arguments among them."""
    return [each for each in gc.get_referrers(*objects) if each is not objects]


def _has_unseen_holder(level: list[Any], referrers: list[Any]) -> bool:
    """Such as a running function, or an object that `gc.freeze()` has hidden."""
    counts = Counter(map(id, gc.get_referents(referrers, *referrers)))
    probe: list[object] = [[]]
    overhead = getrefcount(probe[0]) - 1
    return any(getrefcount(level[at]) - overhead > counts[id(level[at])] for at in range(len(level)))


def _meaningful(level: list[Any], referrers: list[Any], seen: set[int]) -> list[Any]:
    """Less those already seen, and caches that have the object among the arguments of a call."""
    keys = {id(each) for each in level if issubclass(type(each), tuple)}
    values = {id(each) for each in level if not issubclass(type(each), tuple)}

    def is_cache(holder: Any) -> bool:
        if type(holder).__name__ == "_lru_cache_wrapper":  # it has each key in its dict as well
            held = {id(each) for each in gc.get_referents(holder)}
            return held.isdisjoint(values) and any(map(is_cache, gc.get_referents(holder)))
        if not issubclass(type(holder), dict):
            return False
        return not keys.isdisjoint(map(id, dict.keys(holder))) and values.isdisjoint(map(id, dict.values(holder)))

    others = (each for each in referrers if each is not level and id(each) not in seen)
    kept = [each for each in others if not (keys and is_cache(each))]
    referrers.clear()
    return kept


def _root(holder: Any, level: list[Any], copied: Container[int], is_argument: bool) -> str | None:
    kind = type(holder)
    if (module := module_of_namespace(holder)) and not is_own(module):
        return f"the global `{_name_in(holder, level)}` of {module}"
    if references.is_registry(holder):
        return f"the resource `{_name_in(holder, level)}`"
    if kind is Dynamic:
        return f"the default of `{holder.name}`"
    if issubclass(kind, type) and not is_own(holder.__module__):
        return f"the class `{holder.__qualname__}`"
    if kind in (FunctionType, MethodType, partial) and id(holder) not in copied and (units := units_of(holder)):
        return f"the flow's function `{units[-1].definition.qualname}`"
    if kind in _CODE and not is_argument:
        code, frame = (getattr(holder, f"{_CODE[kind]}_{name}") for name in ("code", "frame"))
        if frame and not is_installed(code.co_filename) and not is_own(frame.f_globals.get("__name__")):
            return f"a call of `{code.co_qualname}` that has not ended"
    return None


def _name_in(namespace: dict[str, Any], level: list[Any]) -> str:
    ids = set(map(id, level))
    return next((name for name, value in list(namespace.items()) if id(value) in ids), "")


def _is_dead_end(holder: Any) -> bool:
    """Whoever holds a continuation beside the object has it as the page's data."""
    kind: type = type(holder)
    if is_bystander(kind) or kind in _CODE or issubclass(kind, type) or module_of_namespace(holder):
        return True
    return issubclass(kind, tuple) and Continuation in map(type, gc.get_referents(holder))
