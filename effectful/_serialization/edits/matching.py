"""Which item of the code at hand a stored fingerprint stands for. In doubt, none.

An item's *place* is the stretch between the two landmarks that it stood between.

1. The only one with its text, then and now, is the one. It may have moved, but not into another block, and not if
   a new look-alike has taken its place.
2. Among twins it is the one that the landmarks count out.
3. Otherwise it may have been reworded into a look-alike: the only one that has kept its own words, or else the
   only new one in its place, provided that all the old ones are unchanged and so cannot be that one.
4. A rewording is not believed if it could be a swap: of questions between statements, or of operands within one.
5. Failing all that, it is the only one in its place that has its text but for some more options.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence, Set

from .fingerprints import Fingerprint, Item, Outline, short, total

_MOST_TRIALS = 20_000  # each has one chance in 2**32 of a false match


class NoMatch(Exception):
    """The text completes the sentence "It ..."."""


def find(stored: bytes, outline: Outline, formerly: Callable[[int], Set[int]] = lambda _: set()) -> int:
    """The index of the item that is the stored one, or `NoMatch`. `formerly` gives the texts of rule 5."""
    search = _Search(Fingerprint.unpack(stored), outline)
    if found := search.unchanged() or search.reworded() or search.extended(formerly):
        return outline.items.index(found)
    if search.same and not search.old.other_twin_count and len(search.same) == 1:
        raise NoMatch("has moved, and cannot be told apart from another like it")
    if search.same:
        raise NoMatch("cannot be told apart from another like it")
    if search.alikes:
        raise NoMatch("is gone, or has changed and cannot be told apart from another like it")
    raise NoMatch("is gone, or has changed in more than its wording")


def besides(known: int, count: int, present: Sequence[int]) -> set[int] | None:
    """What is present besides the `count` digests whose total is `known`. None if they are not all there."""
    extra = len(present) - count
    if extra < 0 or math.comb(len(present), extra) > _MOST_TRIALS:
        return None
    wanted = total([*present, -known])
    return next((set(some) for some in itertools.combinations(present, extra) if total(some) == wanted), None)


class _Search:
    def __init__(self, old: Fingerprint, outline: Outline) -> None:
        self.old = old
        self.outline = outline
        items = sorted(outline.items, key=lambda item: item.position)
        self.same = [item for item in items if item.text == old.text]
        self.alikes = [item for item in items if item.shape == old.shape]
        self.low = outline.locate(old.before, old.before_shape)
        self.high = outline.locate(old.after, old.after_shape)
        self.bounded = self.low is not None and self.high is not None

    def in_place(self, item: Item) -> bool:
        """As far as the landmarks that are left can tell."""
        return (self.low is None or self.low < item.position) and (self.high is None or item.position < self.high)

    def new_alikes(self) -> set[int] | None:
        return besides(self.old.other_alikes, self.old.other_alike_count, [item.text for item in self.alikes])

    def unchanged(self) -> Item | None:
        if self.old.other_twin_count or len(self.same) != 1:
            return self.counted(self.same)
        (item,) = self.same
        if self.in_place(item):
            return item
        new = self.new_alikes()
        rivals = [each for each in self.alikes if self.in_place(each) and (new is None or each.text in new)]
        return item if item.headers == self.old.headers and not rivals else None

    def counted(self, twins: list[Item]) -> Item | None:
        old, counts = self.old, []
        if self.low is not None:
            counts.append([item for item in twins if item.position > self.low][old.twins_above :][:1])
        if self.high is not None:
            counts.append([item for item in twins if item.position < self.high][::-1][old.twins_below :][:1])
        if not self.bounded:
            counts.append(twins[old.twin_rank :][:1] if len(twins) == old.other_twin_count + 1 else [])
        if len(counts) < 2 or not counts[0] or counts[0] != counts[1]:
            return None
        (item,) = counts[0]
        if len(twins) <= old.other_twin_count and self.outline.around(item) != (self.low, self.high):
            return None  # one is missing, and this may be another that a moved landmark has let in
        crowded = old.twins_above or old.twins_below
        return item if (item.headers == old.headers if crowded else item.blocks == old.blocks) else None

    def reworded(self) -> Item | None:
        if self.same and not self.old.other_twin_count:
            return None
        item = self.by_words() or self.by_elimination()
        return item if item and not self.swapped_operands(item) and not self.swapped_questions(item) else None

    def extended(self, formerly: Callable[[int], Set[int]]) -> Item | None:
        old = self.old
        placed = [(index, item) for index, item in enumerate(self.outline.items) if self.in_place(item)]
        found = [item for index, item in placed if item.text == old.text or old.text in formerly(index)]
        if len(found) != 1 or found[0] in self.same or (self.same and not old.other_twin_count):
            return None
        low, high = self.outline.around(item := found[0])
        anchored = self.bounded or low == self.low or high == self.high
        return item if anchored and item.blocks == old.blocks and not (old.twins_above or old.twins_below) else None

    def kept(self, item: Item) -> float:
        """The share of the stored words that the item has."""
        return len(set(map(short, item.words)).intersection(self.old.words)) / (len(self.old.words) or 1)

    def by_words(self) -> Item | None:
        old = self.old
        worded = [item for item in self.alikes if self.kept(item) > 0.5]
        if old.other_twin_count:
            return self.counted(worded)
        if len(worded) != 1 or not self.in_place(item := worded[0]):
            return None
        same_rank = len(self.alikes) == old.other_alike_count + 1 and self.alikes.index(item) == old.alike_rank
        return item if same_rank or self.kept(item) == 1 else None

    def by_elimination(self) -> Item | None:
        old, new = self.old, self.new_alikes()
        placed = [item for item in self.alikes if new and item.text in new and self.in_place(item)]
        if len(placed) != 1 or old.twins_above or old.twins_below or any(map(self.in_place, self.same)):
            return None
        (item,) = placed
        low, high = self.outline.around(item)
        anchored = self.bounded or low == self.low or high == self.high
        same_company = item.blocks == old.blocks and old.bystanders in (0, self.outline.bystanders(item))
        return item if anchored and same_company else None

    def swapped_operands(self, item: Item) -> bool:
        pairs = itertools.zip_longest(item.operands, self.old.operands)
        changed = Counter(new and new[0] for new, text in pairs if new is None or new[1] != text)
        return any(count > 1 for count in changed.values())

    def swapped_questions(self, item: Item) -> bool:
        """As when `a = await ask("A"); b = await ask("B")` becomes `a = await ask("B"); b = await ask("A")`."""
        old = self.old
        if short(item.asks) == old.asks and item.asks:
            return False
        new = besides(old.other_asks, old.other_ask_count, self.outline.asks)
        if new is not None and not new.issuperset(item.asks):
            return True
        others = [each for each in self.outline.items if each.position != item.position and each.text != old.text]
        others = [each for each in others if new is None or not each.asks or new.intersection(each.asks)]
        if any(each.asks and short(each.asks) == old.asks for each in others):
            return True
        return self.kept(item) <= 0.5 and any(self.kept(each) > 0.5 for each in others)
