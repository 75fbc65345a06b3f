"""An iterator as `(make, args, state)`, in the form of Python's own old reductions, which are in stored data."""

import functools
import itertools as it
import platform
from collections.abc import Callable
from typing import Any, TypeAlias

from . import fields
from .rebuilding import TEE, Primed, advanced, rebuild

Reduced: TypeAlias = tuple[Callable[..., Any], tuple[Any, ...], Any]

_EMPTY: Reduced = iter, ((),), None


def reduce(iterator: Any) -> Reduced:
    """Raises `TypeError` rather than guess, on a Python whose iterators are not laid out as expected."""
    try:
        if _reads_truly():
            return _reduce(iterator)
    except LookupError:
        pass
    raise TypeError(f"the place of an itertools.{type(iterator).__name__} is unreadable on {platform.python_version()}")


def _reduce(iterator: Any) -> Reduced:
    kind: Any = type(iterator)
    found = {name: value.real if type(value) is Primed else value for name, value in fields.read(iterator).items()}
    match kind.__name__, found:
        case "count", {"number": number, "step": step}:
            return kind, (number, step), None
        case "count", {"small": number}:
            return kind, (number,), None
        case "repeat", {"item": item, "left": left}:
            return kind, (item,) if left < 0 else (item, left), None
        case "cycle", {"source": source, "saved": saved, "repeating": repeating}:
            return kind, (source,), (saved, bool(repeating))
        case "cycle", {"saved": saved, "index": index}:
            return kind, (saved[index:] + saved[:index],), None
        case "chain", {"source": source}:
            return kind, (), (source, found["active"]) if "active" in found else (source,)
        case "islice", {"source": source, "next": start, "stop": stop, "step": step, "done": done}:
            return kind, (source, start, None if stop < 0 else stop, step), done
        case "accumulate", {"source": source}:
            return _accumulate(source, found.get("function"), found)
        case "compress", {"source": source, "selectors": selectors}:
            return kind, (source, selectors), None
        case "dropwhile" | "takewhile" | "filterfalse" | "starmap", {"function": function, "source": source}:
            return kind, (function, source), found.get("switched")
        case "pairwise", {"source": source}:
            return kind, (source,), (found["last"],) if "last" in found else None
        case "batched", {"source": source, "size": size, "strict": strict}:
            return functools.partial(kind, strict=True) if strict else kind, (source, size), None
        case "zip_longest", {"active": active, "sources": sources, "size": size, "fill": fill} if active:
            return kind, tuple(fields.items(sources, size, missing=())), fill
        case "groupby", {"source": source, "function": function}:
            state = tuple(found[name] for name in ("key", "value", "target") if name in found)
            return kind, (source, function), state or None
        case "_grouper", {"parent": parent, "target": target} if fields.read(parent)["group"] == id(iterator):
            return kind, (parent, target), None
        case "_tee", {"buffer": buffer, "index": index}:
            return kind, ((),), (buffer, index)
        case "_tee_dataobject", {"source": source, "size": size}:
            return kind, (source, fields.items(iterator, size), found.get("next")), None
        case _, {"pool": pool, "stopped": 0}:
            return _combinatoric(kind, pool, found)
    return _EMPTY  # it has come to its end, and let go of its source


def _accumulate(source: Any, function: Any, found: dict[str, Any]) -> Reduced:
    if found["initial"] is not None:
        return functools.partial(it.accumulate, initial=found["initial"]), (source, function), None
    if "total" in found and found["total"] is None:
        return it.accumulate, (source, function, None), None
    return it.accumulate, (source, function), found.get("total")


def _combinatoric(kind: type, pool: tuple[Any, ...], found: dict[str, Any]) -> Reduced:
    size = found.get("size", len(pool))
    args = pool if kind is it.product else (pool, size)
    if "result" not in found:
        return kind, args, None
    if kind is it.permutations:
        return kind, args, (fields.numbers(found["indices"], len(pool)), fields.numbers(found["cycles"], size))
    return kind, args, fields.numbers(found["indices"], size)


def _samples() -> list[Any]:
    text = "abbcdef"
    return [
        *(it.count(3), it.count(3, 2), it.repeat(1, 3), it.cycle("abc"), it.chain("ab", "cde"), it.tee(text)[0]),
        *(it.islice(text, 1, 6, 2), it.accumulate(text, max, initial="b"), it.compress(text, [1, 0, 1, 1])),
        *(kind("b".__ne__, text) for kind in (it.dropwhile, it.takewhile, it.filterfalse)),
        *(it.starmap(max, ["ab", "cd"]), it.pairwise(text), it.zip_longest("a", text, fillvalue=0)),
        *(it.groupby(text), next(it.groupby("aaab"))[1], it.product("ab", "cde")),
        *(kind("abcd", 2) for kind in (it.permutations, it.combinations, it.combinations_with_replacement)),
        *([vars(it)["batched"](text, 2)] if "batched" in vars(it) else []),
    ]


@functools.cache
def _reads_truly() -> bool:
    """Whether iterators of every kind, at several places, go on as they would have after being rebuilt."""

    def rest(iterator: Any) -> list[Any]:
        return [item[0] if type(iterator) is it.groupby else item for item in it.islice(iterator, 6)]

    def rebuilt(iterator: Any) -> Any:
        make, args, state = _reduce(iterator)
        if make is TEE:
            state = rebuilt(state[0]), state[1]
        elif type(iterator).__name__ == "_grouper" and make is not iter:
            args = rebuilt(args[0]), args[1]
        return rebuild(make, args, state)

    try:
        return all(
            rest(rebuilt(advanced(one, place))) == rest(advanced(other, place))
            for place in (0, 1, 2, 5)
            for one, other in zip(_samples(), _samples(), strict=True)
        )
    except Exception:
        return False
