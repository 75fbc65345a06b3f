"""What is stored to recognise a step, or one of several functions of the same name, after an edit.

A fingerprint is a row of small numbers, most of them digests. It does not grow with the rest of the function.
"""

import ast
import re
import struct
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..._compiler.identity import digest, is_inert

_FIXED = struct.Struct(">2I IH IH IH 3H 4H I2H 5H")
_WORDS = 4
_WORD = re.compile(r"[^\W_]+")


def long(text: object) -> int:
    return int.from_bytes(digest(text))


def short(text: object) -> int:
    """Never 0, which stands for "none"."""
    return long(text) % 0xFFFF + 1


def total(digests: Iterable[int]) -> int:
    """A digest of a bag, from which its members can be subtracted again."""
    return sum(digests) % 2**32


def words_in(node: ast.AST) -> frozenset[str]:
    if isinstance(node, ast.Constant):
        return frozenset(_WORD.findall(str(node.value).casefold()) if type(node.value) in (str, int, float) else ())
    return frozenset().union(*(words_in(child) for child in ast.iter_child_nodes(node) if not is_inert(child)))


class Item(NamedTuple):
    """Something to be recognised. Twins have the same `text`, and look-alikes the same `shape`."""

    position: int  # of its statement, in source order
    text: int
    shape: int
    words: frozenset[str]
    asks: tuple[int, ...] = ()  # the expressions that its statement awaits
    blocks: int = 0  # the kinds of block around it
    headers: int = 0  # the text of their headers
    operands: tuple[tuple[str, int], ...] = ()  # the shape and text of those that could trade places
    kind: str = ""  # a short digest of its statement without any wording


class Fingerprint(NamedTuple):
    """What is usually 0 comes last, and is not stored."""

    text: int
    shape: int
    before: int  # the text of the nearest landmark on each side, and its shape if no other statement has that
    before_shape: int
    after: int
    after_shape: int
    other_asks: int  # the total of what other statements await, and its number
    other_ask_count: int
    asks: int
    blocks: int
    headers: int
    words: tuple[int, ...]  # some of the words that only it has
    other_alikes: int  # the total of its look-alikes, their number, and how many come before it
    other_alike_count: int
    alike_rank: int
    bystanders: int  # the statements between it and the landmarks
    other_twin_count: int
    twin_rank: int
    twins_above: int  # how many stand between it and each landmark
    twins_below: int
    operands: tuple[int, ...]

    def pack(self) -> bytes:
        words = (*self.words, *[0] * _WORDS)[:_WORDS]
        fixed = _FIXED.pack(*self[:11], *words, *self[12:-1])
        return (fixed + b"".join(each.to_bytes(2) for each in self.operands)).rstrip(b"\0")

    @classmethod
    def unpack(cls, data: bytes) -> "Fingerprint":
        data = data.ljust(max(_FIXED.size, len(data) + len(data) % 2), b"\0")
        numbers = _FIXED.unpack_from(data)
        operands = tuple(each for (each,) in struct.iter_unpack(">H", data[_FIXED.size :]))
        return cls._make((*numbers[:11], tuple(filter(None, numbers[11:15])), *numbers[15:], operands))


def _unique(digests: dict[int, int]) -> dict[int, int]:
    """The position of each digest that occurs once."""
    counts = Counter(digests.values())
    return {each: position for position, each in digests.items() if counts[each] == 1}


class Outline:
    """The items of one version of the code, among its landmarks: the statements whose text no other has."""

    def __init__(self, statements: Sequence[tuple[int, int]], items: Sequence[Item]) -> None:
        """`statements` are pairs of shape and text, in source order."""
        self.items = items
        self._statements = [text for _, text in statements]
        self.asks = [ask for asks in {item.position: item.asks for item in items}.values() for ask in asks]
        marked = {-1: (0, long("start")), **dict(enumerate(statements)), len(statements): (0, long("end"))}
        self._shapes = _unique({position: short(shape) for position, (shape, _) in marked.items()})
        self._texts = _unique({position: text for position, (_, text) in marked.items()})
        shapes = {position: shape for shape, position in self._shapes.items()}
        self._landmarks = {position: (text, shapes.get(position, 0)) for text, position in self._texts.items()}

    def locate(self, text: int, shape: int) -> int | None:
        """The position of a stored landmark, which may have been reworded."""
        return self._texts.get(text, self._shapes.get(shape))

    def around(self, item: Item) -> tuple[int, int]:
        """The positions of the nearest landmark on each side."""
        landmarks = self._landmarks
        return max(p for p in landmarks if p < item.position), min(p for p in landmarks if p > item.position)

    def bystanders(self, item: Item) -> int:
        low, high = self.around(item)
        sides = self._statements[low + 1 : item.position], self._statements[item.position + 1 : high]
        return short(sides) if any(sides) else 0

    def fingerprint(self, item: Item) -> bytes:
        alikes = sorted((each for each in self.items if each.shape == item.shape), key=lambda each: each.position)
        twins = [each.position for each in alikes if each.text == item.text]
        others = (each.words for each in self.items if each.position != item.position and each.text != item.text)
        # Numbers first: they may be all that tells "Question 1" from a "Question 2" that is added later.
        words = sorted(item.words.difference(*others), key=lambda word: (not word.isdigit(), -len(word), word))
        low, high = self.around(item)
        return Fingerprint(
            text=item.text,
            shape=item.shape,
            before=self._landmarks[low][0],
            before_shape=self._landmarks[low][1],
            after=self._landmarks[high][0],
            after_shape=self._landmarks[high][1],
            other_asks=total([*self.asks, -sum(item.asks)]),
            other_ask_count=len(self.asks) - len(item.asks),
            asks=short(item.asks),
            blocks=item.blocks,
            headers=item.headers,
            words=tuple(map(short, words)),
            other_alikes=total(each.text for each in alikes if each is not item),
            other_alike_count=len(alikes) - 1,
            alike_rank=alikes.index(item),
            bystanders=self.bystanders(item),
            other_twin_count=len(twins) - 1,
            twin_rank=twins.index(item.position),
            twins_above=sum(low < position < item.position for position in twins),
            twins_below=sum(item.position < position < high for position in twins),
            operands=tuple(text for _, text in item.operands),
        ).pack()
