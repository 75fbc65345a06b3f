"""The originals of marked copies, in the process that stored them.

A surplus reference at the page may be a passing one: a future has the list that it returned, and a request its parsed
body. Those are gone once the request has ended, so the process keeps the originals for a while and counts again.
"""

import gc
import itertools
import os
import sys
import threading
from collections import Counter
from typing import Any, TypeAlias

from .counting import Group
from .referrers import SOMETHING, holder_of

Token: TypeAlias = tuple[bytes, int]
"""A process, and the number of one of its entries."""

_MOST = 200_000  # references to keep
_ENTRY = 100  # what an entry counts for
_SETTLED = 32  # by this many entries later, the request that made one has ended

retained: Counter[int] = Counter()
"""By id, how many entries have each object. Those references are no sign of sharing."""

_lock = threading.RLock()
_entries: dict[int, "_Entry"] = {}
_numbers = itertools.count()
_process = bytearray(os.urandom(6))
_passing: set[int] = set()  # signatures whose holders have been seen to let go
_excused: set[tuple[int, type, int]] = set()  # what only bystanders held, so that the heap is not searched twice


def _be_another_process() -> None:
    _process[:] = os.urandom(6)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_be_another_process)


class _Entry:
    __slots__ = ("_witness", "is_doubtful", "objects", "signature", "unsearched")

    def __init__(self, objects: list[Any], signature: int, unsearched: list[Any]) -> None:
        self.objects = objects
        self.signature = signature
        self.unsearched = unsearched  # the request's, which would otherwise let go before they are known to hold it
        self.is_doubtful = False
        self._witness: tuple[int, int] | None = None  # the position of an object that was held, and its count then
        retained.update(map(id, objects))

    def held(self) -> dict[int, int]:
        """By id, each object that is held outside or is a part of one, with that one's surplus references."""
        members = {id(each): each for each in self.objects}
        group = Group(members, 0, retained)
        found: dict[int, int] = {}
        seen: set[int] = set()
        for count in sorted(set(group.surplus.values())):
            tops = [members[key] for key, its in group.surplus.items() if its == count]
            found |= dict.fromkeys(map(id, group.reach(tops, seen)), count)
        return found

    def settle(self) -> None:
        """Drop the objects if nothing else holds any."""
        if not self.objects or self.is_doubtful or (self._witness and self._witness <= self._count(self._witness[0])):
            return
        if held := Group({id(each): each for each in self.objects}, 0, retained).surplus:
            self._witness = self._count([*map(id, self.objects)].index(next(iter(held))))
        else:
            _passing.add(self.signature)
            self.drop()

    def _count(self, position: int) -> tuple[int, int]:
        return position, sys.getrefcount(self.objects[position]) - retained[id(self.objects[position])]

    def stop_waiting(self) -> None:
        if self.unsearched:
            self.settle()
            self.is_doubtful = bool(self.unsearched)
            self.unsearched = []

    def drop(self) -> None:
        for key in map(id, self.objects):
            retained[key] -= 1
            if not retained[key]:
                del retained[key]
        self.objects, self.unsearched = [], []


def keep(objects: list[Any], signature: int, unsearched: list[Any]) -> Token:
    """`signature` is the same for pages that are alike in their place, variable and surplus references."""
    with _lock:
        if _before_collecting not in gc.callbacks:
            gc.callbacks.append(_before_collecting)
        number = next(_numbers)
        _entries[number] = _Entry(objects, signature, unsearched)
        if entry := _entries.get(number - _SETTLED):
            entry.stop_waiting()
        if not number % _SETTLED:
            _make_room()
        return bytes(_process), number


def _make_room() -> None:
    room = _MOST
    for number, entry in reversed(list(_entries.items())):
        if room < 0:
            _entries.pop(number).drop()
        room -= _ENTRY + len(entry.objects)


def let_go(most: int | None = 3) -> None:
    """Of the latest originals that nothing else holds any more. One may hold another, so the oldest come first."""
    with _lock:
        for entry in list(itertools.islice(reversed(_entries.values()), most))[::-1]:
            entry.settle()


def _before_collecting(phase: str, details: dict[str, int]) -> None:
    """So that a full collection frees all that it would without this module."""
    if details["generation"] == 2 and phase == "start" and _lock.acquire(blocking=False):
        try:
            let_go(None)
        finally:
            _lock.release()


def _find(token: Token) -> _Entry | None:
    return _entries.get(token[1]) if token[0] == _process else None


def is_released(token: Token) -> bool:
    entry = _find(token)
    return entry is not None and not entry.objects


def holder(token: Token, signature: int, positions: list[int], *, is_argument: bool) -> str | None:
    """Who still holds one of the originals at these positions, if anybody does.

    Another process's originals are out of sight, so they count as held unless pages like it have shown otherwise.
    """
    with _lock:
        entry = _find(token)
        if entry is None:
            let_go()
            return None if is_argument or signature in _passing else SOMETHING
        entry.settle()
        if entry.is_doubtful or not entry.objects:
            return SOMETHING if entry.objects else None
        held, copied = entry.held(), set(map(id, entry.objects))
        for position in positions:
            if (count := held.get(id(entry.objects[position]))) is None:
                continue
            if (case := (signature, type(entry.objects[position]), count)) in _excused:
                continue
            if found := holder_of([entry.objects[position]], copied, is_argument=is_argument):
                return found
            if entry.unsearched:
                return SOMETHING
            _excused.add(case)
            _passing.add(signature)
        return None
