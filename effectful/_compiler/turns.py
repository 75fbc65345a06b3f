"""Where a frame is in its function: at which `await` of a line, and in which turn of each loop."""

import ast
import functools
from typing import Any, NamedTuple

from .containers import DICT_ITERATORS, SIMPLE, dict_position
from .points import Point
from .sites import Site
from .syntax import DELEGATE, ITERATOR

_REVERSED: tuple[type, ...] = (reversed, type(reversed([])))


class Loop(NamedTuple):
    line: int
    iterator: int | None
    """Its position among the frame's values. None for a `while`."""


@functools.lru_cache(maxsize=1024)
def loops_around(point: Point) -> list[Loop]:
    """Outermost first. A `for` that cannot go round again from here has no iterator, and is left out."""
    loops: list[Loop] = []
    names = {name for name in point.names if name.startswith(ITERATOR) and not name.startswith(DELEGATE)}
    site: Site | None = point.site
    while site is not None:
        line, own = site.statement.lineno, [name for name in site.origins if name in names]
        names.difference_update(own)
        loops[:0] = [Loop(line, point.names.index(name)) for name in own]
        if isinstance(site.statement, ast.While):
            loops.insert(0, Loop(line, None))
        site = site.parent
    return loops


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
    if kind in (enumerate, zip, map, filter):
        arguments = iterator.__reduce__()[1]
        if kind is enumerate:
            return int(arguments[1]) - 1
        return next((turn for each in arguments if (turn := turn_of(each)) is not None), None)
    return None
