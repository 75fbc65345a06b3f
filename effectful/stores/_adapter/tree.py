"""A sorted set of strings as a B-tree whose pages are records. There is no I/O here."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass

from .ids import new_token

ROOT = "root"
PAGE_SIZE = 128


@dataclass
class Page:
    key: str
    members: list[str]
    """In a branch, the least that each child but the first may hold."""
    children: list[str]

    def encode(self) -> bytes:
        return json.dumps([self.members, self.children]).encode()

    def split(self) -> tuple[str, "Page"]:
        """Move the upper half to a new page. Returns the least that it may hold, and the page."""
        half = len(self.members) // 2
        least = self.members[half]
        upper = Page(new_token(), self.members[half + bool(self.children) :], self.children[half + 1 :])
        del self.members[half:], self.children[half + 1 :]
        return least, upper


class Path:
    """The pages from the root towards the leaf where `member` belongs, as far as `records` has them.

    With `below`, it leads to the members just below that one.
    """

    def __init__(self, records: Mapping[str, bytes | None], member: str, *, below: bool = False) -> None:
        self._member = member
        self._pages: list[Page] = []
        self.keys = [ROOT]
        self.complete = False
        self.least: str | None = None  # That the leaf may hold. None for the first leaf.
        while self.keys[-1] in records:
            page = Page(self.keys[-1], *json.loads(records[self.keys[-1]] or "[[], []]"))
            self._pages.append(page)
            if not page.children:
                self.complete = True
                break
            place = (bisect_left if below else bisect_right)(page.members, member)
            self.keys.append(page.children[place])
            if place:
                self.least = page.members[place - 1]

    def lesser(self) -> list[str]:
        """The leaf's members below this one, the greatest first."""
        members = self._pages[-1].members
        return members[: bisect_left(members, self._member)][::-1]

    def add(self) -> dict[str, bytes | None]:
        """The records to write."""
        page = self._pages.pop()
        page.members = sorted({*page.members, self._member})
        changed = [page]
        while len(page.members) > PAGE_SIZE:
            least, upper = page.split()
            if self._pages:
                parent = self._pages.pop()
            else:
                page.key = new_token()
                parent = Page(ROOT, [], [page.key])
            place = parent.children.index(page.key)
            parent.members.insert(place, least)
            parent.children.insert(place + 1, upper.key)
            changed += [upper, parent]
            page = parent
        return {page.key: page.encode() for page in changed}

    def remove(self) -> dict[str, bytes | None]:
        """The records to write. A page goes when it is empty, the root included."""
        page = self._pages.pop()
        if self._member not in page.members:
            return {}
        page.members.remove(self._member)
        records: dict[str, bytes | None] = {}
        while not page.members and not page.children:
            records[page.key] = None
            if not self._pages:
                return records
            empty, page = page, self._pages.pop()
            place = page.children.index(empty.key)
            del page.children[place]
            if page.members:
                del page.members[max(place - 1, 0)]
        return records | {page.key: page.encode()}
