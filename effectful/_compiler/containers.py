"""The iterators of Python's own containers, which draw on no other iterator."""

import gc
import itertools
from collections.abc import Iterator
from typing import Any

# These hold a sequence and a position, and nothing else.
_SEQUENCES: tuple[Any, ...] = ([], (), "", "é", b"", bytearray(), range(0), range(1 << 70), reversed([]))
SIMPLE = frozenset(type(iter(each)) for each in _SEQUENCES)
DICT_ITERATORS = {
    type(start(getattr({}, view)())): (view, start is reversed)
    for view in ("keys", "values", "items")
    for start in (iter, reversed)
}


def dict_position(iterator: Any) -> tuple[dict[Any, Any], str, bool, int | None]:
    """The arguments of `dict_iterator`. Python's own copy would not see values that are assigned later."""
    view, backwards = DICT_ITERATORS[type(iterator)]
    mapping = next((each for each in gc.get_referents(iterator) if isinstance(each, dict)), {})
    left = iterator.__length_hint__()
    if left == 0:
        try:
            iterator.__reduce__()
        except RuntimeError:
            return {}, view, backwards, None
    return mapping, view, backwards, len(mapping) - left


def dict_iterator(mapping: dict[Any, Any], view: str, backwards: bool, done: int | None) -> Iterator[Any]:
    """An iterator that has given `done` items. None stands for one whose dict has changed size."""
    items = getattr(dict, view)(mapping)
    iterator: Iterator[Any] = reversed(items) if backwards else iter(items)
    if done is None:
        mapping[None] = None
    else:
        next(itertools.islice(iterator, done, done), None)
    return iterator
