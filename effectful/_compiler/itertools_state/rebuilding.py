"""Making an iterator from a reduction, without the `__setstate__` that Python 3.14 lacks.

A new iterator is brought to its place by running it over stand-in items. That draws nothing from its real source and
calls none of the user's functions.
"""

import copy
import itertools as it
import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from . import fields

T = TypeVar("T", bound=Iterator[Any])

GROUP, TEE, BUFFER = (getattr(it, name) for name in ("_grouper", "_tee", "_tee_dataobject"))


class Primed:
    """An iterator or a key function that gives some ready answers first. They are used up while rebuilding."""

    __slots__ = ("ready", "real")

    def __init__(self, ready: Iterable[Any], real: Any) -> None:
        self.ready, self.real = deque(ready), real

    def __iter__(self) -> "Primed":
        return self

    def __next__(self) -> Any:
        return self.ready.popleft() if self.ready else next(self.real)

    def __call__(self, item: Any) -> Any:
        return self.ready.popleft() if self.ready else item if self.real is None else self.real(item)


def rebuild(make: Callable[..., Any], args: Iterable[Any], state: Any = None) -> Any:
    """Apply a reduction, of this library's or of Python's own."""
    if (builder := _BUILDERS.get(make)) is not None:
        return builder(make, state, *args)
    made = make(*args)
    if state is not None:
        made.__setstate__(state)
    return made


def advanced(iterator: T, count: int) -> T:
    next(it.islice(iterator, count, count), None)
    return iterator


def _accumulate(make: Any, total: Any, source: Any, function: Any, *none: None) -> Any:
    """A total of None is not in the state, where it would mean that there is none yet, but a third argument."""
    if total is None and not none:
        return make(source, function)
    return advanced(make(Primed([total], source), function), 1)


def _chain(make: Any, state: Any) -> Any:
    source, *active = state or [()]
    if not active:
        return make.from_iterable(source)
    return advanced(make.from_iterable(Primed([Primed([None], *active)], source)), 1)


def _cycle(make: Any, state: Any, source: Any) -> Any:
    saved, repeating = state or ([], False)
    if not repeating:
        return advanced(make(Primed(saved, iter(source))), len(saved))
    rest = list(source)
    return make(rest + saved[: len(saved) - len(rest)])


def _islice(make: Any, done: int | None, source: Any, *bounds: Any) -> Any:
    if done:
        start, stop, step = bounds
        bounds = start - done, stop and max(stop - done, 0), step
    return make(source, *bounds)


def _groupby(make: Any, state: Any, source: Any, function: Any) -> Any:
    made = make(Primed((), source), Primed((), function))
    if state is not None:
        _enter_group(made, *state[-1:], *state[:-1])
    return made


def _enter_group(groups: Any, target: Any, *ahead: Any) -> None:
    """Bring a new `groupby` into the group with the key `target`. `ahead` is a key and an item that it has read."""
    found = fields.read(groups)
    keys, values = found["function"].ready, found["source"].ready
    within = bool(ahead) and (ahead[0] is target or target == ahead[0])
    if not within:
        keys.append(target)
        values.append(None)
    keys.extend(ahead[:1])
    values.extend(ahead[1:])
    _, group = next(groups)
    if not within:
        advanced(group, 2 if ahead else 1)  # the second try ends the group, and leaves that item waiting


def _group(make: Any, _: None, groups: Any, target: Any) -> Any:
    if "target" not in fields.read(groups):  # Python's own reduction has left it out
        _enter_group(groups, target)
    return make(groups, target)


def _buffer(_: Any, __: None, source: Any, values: list[Any], following: Any) -> Any:
    """A buffer is stood in for by a `tee` at its start, of which those that share it are copies."""
    start, ahead = it.tee(Primed(values, source if following is None else copy.copy(following)))
    advanced(ahead, len(values))
    return start


def _product(make: Any, indices: Any, *pools: Any) -> Any:
    return _past(indices, make(*pools), make(*(range(len(pool)) for pool in pools)))


def _selection(make: Any, state: Any, pool: Any, size: int) -> Any:
    indices = state[0][:size] if state and make is it.permutations else state
    return _past(indices, make(pool, size), make(range(len(pool)), size))


def _past(indices: Any, made: Any, numbered: Any) -> Any:
    return made if indices is None else advanced(made, operator.indexOf(numbered, tuple(indices)) + 1)


_BUILDERS: dict[Any, Callable[..., Any]] = {
    it.accumulate: _accumulate,
    it.chain: _chain,
    it.cycle: _cycle,
    it.dropwhile: lambda make, passing, function, source: (
        it.islice(source, None) if passing else make(function, source)
    ),
    it.takewhile: lambda make, stopped, function, source: make(function, () if stopped else source),
    it.islice: _islice,
    it.pairwise: lambda make, last, source: advanced(make(Primed(last * 2, source)), 1) if last else make(source),
    it.zip_longest: lambda make, fill, *sources: make(*sources, fillvalue=fill),
    it.groupby: _groupby,
    GROUP: _group,
    TEE: lambda _, state, __: advanced(copy.copy(state[0]), state[1]),
    BUFFER: _buffer,
    it.product: _product,
    **dict.fromkeys((it.combinations, it.combinations_with_replacement, it.permutations), _selection),
}
