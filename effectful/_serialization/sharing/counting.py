"""Telling from reference counts whether anything else holds the objects of a group.

It is how the garbage collector finds cycles: count the references that the group has to an object, and any more come
from outside. An object whose references all come from the group belongs to it, and is looked into in turn. So the
cost follows the size of the group, and the rest of the heap is never entered.

A reference that this module holds is counted too, so lists and variables are let go of with care.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from gc import get_referents
from sys import getrefcount
from types import TracebackType
from typing import Any

from ..._control.continuations import Continuation
from ..values.pickler import frames_of
from . import databases
from .kinds import cached_properties, inert, is_inert, is_own_class, module_of_namespace


def _overheads() -> tuple[int, int]:
    """What `getrefcount` adds in a loop over a list, and for an item of a dict. That depends on Python's version."""
    items: list[object] = [[]]
    table: dict[int, object] = {0: []}
    for each in items:
        in_loop = getrefcount(each)
    return in_loop, getrefcount(table[0])


_IN_LOOP, _IN_DICT = _overheads()


class Census:
    """It starts from `parts`, which has an entry for each reference that the group holds, and empties that list.

    The caller has looked into the `members` already.
    """

    __slots__ = ("_counts", "others", "private")

    def __init__(self, parts: list[Any], members: Container[int]) -> None:
        self.private: list[Any] = []
        """What only the group holds."""
        self.others: dict[int, Any] = {}
        """By id, the members that are referred to, and what something outside holds too."""
        self._counts: dict[int, int] = {}
        others, counts, sole = self.others, self._counts, _IN_LOOP + 1
        unsettled: set[int] = set()
        while parts:
            found = []
            for each in parts:
                if getrefcount(each) == sole:
                    found.append(each)
                elif (key := id(each)) in counts:
                    counts[key] += 1
                    unsettled.add(key)
                elif not is_inert(each):
                    others[key], counts[key] = each, 1
                    unsettled.add(key)
            parts.clear()
            each = None
            while unsettled:
                if (key := unsettled.pop()) not in members and self.surplus(key) <= 0:
                    found.append(others.pop(key))
            self.private += found
            parts = [each for each in get_referents(*found) if type(each) not in inert]

    def surplus(self, key: int) -> int:
        """How many references to one of `others` are not the group's."""
        return getrefcount(self.others[key]) - _IN_DICT - self._counts[key]


def is_private(k: Continuation, is_named: Callable[[int], bool]) -> bool:
    """The quick answer, for every page. False means only that a closer look is needed."""
    entered: set[int] = set()
    census = Census(_held_by(k, entered), entered)
    for key, each in census.others.items():
        if not (is_own_class(type(each)) or is_named(key) or _is_constant(each)):
            return False
    return not databases.has_django_rows(census.private)


def _held_by(k: Continuation, entered: set[int]) -> list[Any]:
    """The library's own objects, such as a question, are held by the engine too, which does not make them shared."""
    parts = get_referents(*k._marks)
    for _, values, cells in frames_of(k):
        parts += values
        if cells:
            parts.append(cells)
    parts = [each for each in parts if type(each) not in inert]
    for each in parts[:]:
        if is_own_class(kind := type(each)) and id(each) not in entered:
            entered.add(id(each))
            if kind.__dictoffset__:
                derived = cached_properties(kind)
                parts += [part for name, part in vars(each).items() if type(part) not in inert and name not in derived]
            else:
                parts += get_referents(each)
    return [each for each in parts if id(each) not in entered]


def _is_constant(value: Any) -> bool:
    if type(value) is tuple or type(value) is frozenset:
        return all(map(is_inert, value))
    return module_of_namespace(value) is not None


class Group:
    """Some objects, by id. `allowance` gives the references to each that do not count, besides that of `members`."""

    def __init__(self, members: Mapping[int, Any], allowance: Callable[[int], int]) -> None:
        census = Census([*members.values(), *get_referents(*members.values())], members)
        counts = ((key, census.surplus(key) - allowance(key)) for key in census.others if key in members)
        self.surplus = {key: count for key, count in counts if count > 0}
        """For each member that something else holds, the number of those references."""
        self._inside = {*members, *map(id, census.private)}

    def reach(self, starts: Iterable[Any], seen: set[int]) -> list[Any]:
        """What the group has of these objects and their parts, nearest first. It adds them to `seen`."""
        found: list[Any] = []
        level = list(starts)
        while level:
            fresh = {key: each for each in level if (key := id(each)) in self._inside and key not in seen}
            seen.update(fresh)
            found += fresh.values()
            level = get_referents(*(each for each in fresh.values() if type(each) is not TracebackType))
        return found
