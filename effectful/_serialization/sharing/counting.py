"""Telling from reference counts whether anything else holds the objects of a group.

It is how the garbage collector finds cycles: count the references that the group has to an object, and any more come
from outside. An object whose references all come from the group belongs to it, and is looked into in turn. So the
cost follows the size of the group, and the rest of the heap is never entered.

A reference that this module holds is counted too, so lists and variables are let go of with care.
"""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence, Set
from gc import get_referents
from sys import getrefcount
from types import TracebackType
from typing import Any

from ..._compiler.frames import Frame
from ..._control.marks import Mark
from . import databases
from .kinds import cached_properties, inert, is_inert, is_own_class, module_of_namespace


def _overheads() -> tuple[int, int, int]:
    """The count of an object that only its container has, as each way of asking gives it in this version of Python."""
    items: list[object] = [[]]
    table: dict[int, object] = {0: []}
    mapped = max(map(getrefcount, items))
    for each in items:
        in_loop = getrefcount(each)
    return mapped, in_loop, getrefcount(table[0])


_MAPPED, _IN_LOOP, _IN_DICT = _overheads()
_EMPTY = ()


class Census:
    """It starts from `parts`, which has an entry for each reference that the group holds, and empties that list.

    The caller has looked into the `members` already.
    """

    __slots__ = ("counts", "others", "private")

    def __init__(self, parts: list[Any], members: Container[int]) -> None:
        self.private: list[Any] = []
        """What only the group holds."""
        self.others: dict[int, Any] = {}
        """By id, the members that are referred to, and what something outside holds too."""
        self.counts: dict[int, int] = {}
        """How many references to each of those it has met."""
        while parts:
            if max(map(getrefcount, parts)) > _MAPPED + 1:
                parts = self._private_among(parts, members)
            self.private += parts
            parts = [each for each in get_referents(*parts) if type(each) not in inert]

    def _private_among(self, parts: list[Any], members: Container[int]) -> list[Any]:
        others, counts = self.others, self.counts
        found, counted = [], set()
        for each in parts:
            if getrefcount(each) == _IN_LOOP + 1:
                found.append(each)
            elif (key := id(each)) in counts or not is_inert(each):
                others[key] = each
                counts[key] = counts.get(key, 0) + 1
                counted.add(key)
        parts.clear()
        del each
        for key in counted:
            if key not in members and self.surplus(key) <= 0:
                found.append(others.pop(key))
        return found

    def surplus(self, key: int) -> int:
        """How many references to one of `others` are not the group's."""
        return getrefcount(self.others[key]) - _IN_DICT - self.counts[key]


def is_private(frames: list[Frame], marks: Sequence[Mark], named: Callable[[], Set[int]]) -> bool:
    """The quick answer for a continuation, at every page. False means only that a closer look is needed."""
    entered: set[int] = set()
    if not (parts := _held_by(frames, marks, entered)):
        return True
    census = Census(parts, entered)
    if census.others:
        held = (key for key, each in census.others.items() if not (is_own_class(type(each)) or _is_constant(each)))
        if not named() >= set(held):
            return False
    return not databases.has_django_rows(census.private)


def _held_by(frames: list[Frame], marks: Sequence[Mark], entered: set[int]) -> list[Any]:
    """The library's own objects, such as a question, are held by the engine too, which does not make them shared."""
    held, parts = get_referents(*marks), []
    for _, values, cells in frames:
        held += values
        if cells:
            parts.append(cells)
    for each in held:
        if (kind := type(each)) in inert:
            continue
        if not is_own_class(kind):
            parts.append(each)
        elif id(each) not in entered:
            entered.add(id(each))
            parts += _stored_of(each)
    return parts


def _stored_of(own: Any) -> list[Any]:
    """Not what it has worked out, such as a form's schema, which leads to thousands of objects of locale data."""
    if not type(own).__dictoffset__:
        return get_referents(own)
    stored = vars(own).copy()
    for name in cached_properties(type(own)):
        stored.pop(name, None)
    return [each for each in stored.values() if type(each) not in inert and each is not _EMPTY]


def _is_constant(value: Any) -> bool:
    if type(value) is tuple or type(value) is frozenset:
        return all(map(is_inert, value))
    return module_of_namespace(value) is not None


class Group:
    """Some objects, by id. Each has `own` references that do not count, besides that of `members` itself.

    `more` has further references that do not count, by id.
    """

    def __init__(self, members: dict[int, Any], own: int, more: Mapping[int, int]) -> None:
        parts = [each for each in get_referents(*members.values()) if type(each) not in inert]
        counts = Counter(map(id, parts))
        parts = [each for each in parts if id(each) not in members]
        census = Census(parts, members)
        del parts
        counts.update(census.counts)
        self._inside = {*members, *map(id, census.private)}
        del census
        totals = zip(members, [*map(getrefcount, members.values())], strict=True)
        found = ((key, total - _MAPPED - own - counts.get(key, 0) - more.get(key, 0)) for key, total in totals)
        self.surplus = {key: count for key, count in found if count > 0}
        """For each member that something else holds, the number of those references."""

    def reach(self, starts: Iterable[Any], seen: set[int]) -> list[Any]:
        """What the group has of these objects and their parts, nearest first. It adds them to `seen`."""
        found: list[Any] = []
        level, inside = starts, self._inside
        while fresh := {key: each for each in level if (key := id(each)) in inside and key not in seen}:
            seen.update(fresh)
            found += fresh.values()
            level = get_referents(*[each for each in fresh.values() if type(each) is not TracebackType])
        return found
