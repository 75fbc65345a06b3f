"""Where a frame is in its function: at which `await` of a line, in which turn of each loop, and at which item."""

import contextlib
import functools
import gc
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from .containers import DICT_ITERATORS, SIMPLE, dict_position
from .frames import Frame
from .points import Point
from .support import UNSET
from .surroundings import Lookup, Loop, With, around

_REVERSED: tuple[type, ...] = (reversed, type(reversed([])))
_RANGES = {type(iter(range(size))) for size in (0, 1 << 70)}
_COUNTERS = {*_RANGES, itertools.count}
_DRAWING = (enumerate, zip, map, filter)


class Inside(NamedTuple):
    """An open `with` block."""

    manager: object
    call: str
    """Which of the block's calls the frame waits in."""


class Turn:
    """The current turn of a loop."""

    def __init__(self, loop: Loop, variables: dict[str, Any]) -> None:
        self.line = loop.line
        self.recursive = loop.recursive
        self.is_fetching = loop.is_fetching
        self._loop = loop
        self._variables = variables
        self._iterator: Any = variables.get(loop.iterator or "")
        self.number = 0 if loop.recursive else turn_of(self._iterator)
        """It grows by one with each turn. None if the iterator does not tell."""

    def item(self) -> list[Any]:
        """What the loop has given this turn, without counters. Empty if that is not known in full."""
        if type(self._iterator) in _COUNTERS:
            return []
        if found := _item_of(self._iterator):
            is_index = not _things(found) and any(type(self._at(path)) in (list, tuple) for path in self._loop.indexed)
            return [] if is_index else found
        targets = self._live(self._loop.targets)
        return _things(targets) if len(targets) == len(self._loop.targets) else []

    def clues(self) -> list[Any]:
        """What the turn seems to be about, by the variables that it sets and what it looks up by its index."""
        if type(self._iterator) in _COUNTERS and not (self._loop.taken or self._loop.lookups):
            return []
        found = _things(self._live([*self._loop.targets, *self._loop.taken]))
        return found or _things([each for lookup in self._loop.lookups for each in self._looked_up(lookup)])

    def inputs(self) -> list[Any] | None:
        """The values that decide what the turns are about. None if the iterator does not show what it draws on."""
        sources = [] if self._iterator is None else _sources_of(self._iterator)
        names = [name for name in self._loop.inputs if not name.startswith("$")]
        return None if sources is None else [*sources, *self._live(names)]

    def _live(self, names: Sequence[str]) -> list[Any]:
        return [value for name in names if (value := self._variables.get(name, UNSET)) is not UNSET]

    def _at(self, path: Sequence[str]) -> Any:
        variable, *attributes = path
        try:
            return functools.reduce(getattr, attributes, self._variables.get(variable))
        except Exception:  # a property may raise anything
            return None

    def _looked_up(self, lookup: Lookup) -> list[Any]:
        collection = self._at(lookup.path)
        if type(collection) in (list, tuple, str, dict):  # a lookup in any other may have effects
            with contextlib.suppress(LookupError, TypeError):
                return [collection[self._index(lookup.index_name)]]
        return []

    def _index(self, name: str) -> Any:
        """The variable of a loop over a range is known even where the frame has let go of it."""
        if self._live([name]) or type(self._iterator) not in _RANGES:
            return self._variables[name]
        reduced: Any = self._iterator.__reduce__()
        _, (numbers,), done = reduced
        return numbers.start + ((done or 0) - 1) * numbers.step


def blocks_of(frame: Frame) -> list[Turn | Inside]:
    if not (blocks := around(frame.point)):
        return []
    variables = frame.variables()
    return [
        Inside(variables.get(block.manager), block.call) if isinstance(block, With) else Turn(block, variables)
        for block in blocks
    ]


@functools.lru_cache(maxsize=1024)
def rank_in_line(point: Point) -> int:
    return sum(hole.line == point.line for hole in point.unit.holes[: point.index])


def turn_of(iterator: Any) -> int | None:
    """A number for the item that it gave last, which grows by one with each. None if it does not tell."""
    kind = type(iterator)
    if kind in _REVERSED:
        return -int(iterator.__length_hint__())
    if kind in SIMPLE:
        _, (items, *_), *state = iterator.__reduce__()
        done: int = (state and state[0]) or 0
        return done - 1 + (items.start // items.step if type(items) is range else 0)
    if kind in DICT_ITERATORS:
        given = dict_position(iterator)[3]
        return None if given is None else given - 1
    if kind in _DRAWING:
        arguments = iterator.__reduce__()[1]
        if kind is enumerate:
            return int(arguments[1]) - 1
        return next((turn for each in arguments if (turn := turn_of(each)) is not None), None)
    return None


def _item_of(iterator: Any) -> list[Any] | None:
    """What it gave last. Empty if that is a mere position, and None if it does not tell."""
    kind = type(iterator)
    if kind in _COUNTERS:
        return []
    if kind in _REVERSED or kind in SIMPLE:
        items = _sequence_of(iterator)
        place = iterator.__length_hint__() if kind in _REVERSED else turn_of(iterator)
        if place is None or not 0 <= place < len(items):
            return None
        return [] if type(items[place]) is int and items[place] == place else [items[place]]
    if kind in DICT_ITERATORS:
        mapping, _, backwards, given = dict_position(iterator)
        if not given:
            return None
        place = len(mapping) - given if backwards else given - 1
        key, value = next(itertools.islice(dict.items(mapping), place, None))
        if _things([key]):
            return [key]
        return _things([value]) if key in (place, place + 1) else [key, value]
    if kind in _DRAWING:
        parts = [_item_of(each) for each in _drawn_on(iterator)]
        values = [value for part in parts for value in part or ()]
        return None if None in parts else _things(values) if kind in (enumerate, zip) else values
    return None


def _sources_of(iterator: Any) -> list[Any] | None:
    kind = type(iterator)
    if kind in _COUNTERS:
        return []
    if kind in _REVERSED or kind in SIMPLE:
        return [_sequence_of(iterator)]
    if kind in DICT_ITERATORS:
        return [dict_position(iterator)[0]]
    if kind in _DRAWING:
        parts = [_sources_of(each) for each in _drawn_on(iterator)]
        return None if None in parts else [source for part in parts for source in part or ()]
    return None


def _sequence_of(iterator: Any) -> Sequence[Any]:
    """Not from its reduction, which for the last item of a reversed list is empty."""
    return next((each for each in gc.get_referents(iterator) if isinstance(each, Sequence)), ())


def _drawn_on(iterator: Any) -> list[Any]:
    return [each for each in iterator.__reduce__()[1] if hasattr(type(each), "__next__")]


def _things(values: list[Any]) -> list[Any]:
    """A number beside a position is a count or an amount, and says nothing of whose turn it is."""
    return [
        value
        for value in values
        if not (value is None or type(value) in (bool, int, float) or (type(value) is str and value.isdecimal()))
    ]
