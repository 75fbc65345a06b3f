"""What a question is about, and whether an earlier answer was about the same.

An earlier answer is certainly this question's, or perhaps, or another's. Only the first kind is given again unseen,
the second fills the page in, and the third is never shown.
"""

import functools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..questions import Question
from ..storage.records import Asked
from .fingerprints import digest, fingerprint
from .places import Spot, Turn

_NUMBER = re.compile(r"\d{1,18}")
_RELEASED = 4  # the length of an Asked in format 2


class About(NamedTuple):
    """For a question in a section or a loop. It is stored by position, and all its texts are digests."""

    kin: str
    """Shared by the questions that only a guess or a position tells from this one."""
    subject: tuple[str, ...]
    """The keys of its sections, and the items of its loops."""
    title: str
    words: str
    """Its title and text without their numbers, and the items that were guessed."""
    guessed: tuple[str, ...]
    """The inputs of each loop that did not give its item."""
    listed: tuple[str, ...]
    """The inputs of each loop that did."""
    has_clue: bool
    """There is a guess at each item that was not given."""
    is_twin: bool
    """An equal item came earlier."""


def asked(question: Question[Any], spot: Spot) -> Asked:
    words = str(question.title), str(question.text)
    key, topic, about = _known(question.identity(), *words, spot.position, spot.statement, spot.loops, spot.sections)
    headings = tuple([each[:2] for each in spot.sections]) if spot.sections else ()
    return Asked(key, topic, question.look(), question.secrets(), about, headings, question.reviewed)


@functools.lru_cache(maxsize=1024)  # most pages are the same for every visitor
def _known(
    identity: str,
    title: str,
    text: str,
    position: str,
    statement: str,
    loops: Sequence[Turn],
    sections: Sequence[tuple[str, str, str]],
) -> tuple[str, str, tuple[Any, ...] | None]:
    """The key, the topic and the fields of the About."""
    key = digest(f"{position} {identity}")
    topic = digest(f"{identity} {title}" if identity == "choice" else identity)
    if not (loops or sections):
        return key, topic, None
    given = [turn for turn in loops if turn.sure]
    guessed = [turn for turn in loops if not turn.sure]
    known = [*(label for _, _, label in sections), *(turn.item for turn in given if turn.item)]
    clues = [turn.item for turn in guessed if turn.item]
    about = About(
        kin=digest(f"{statement} {identity} {known}"),
        subject=(*known, *clues),
        title=digest(title),
        words=digest(f"{clues} {_NUMBER.sub('', f'{title} {text}')}"),
        guessed=tuple(turn.inputs for turn in guessed),
        listed=tuple(turn.inputs for turn in given),
        has_clue=len(clues) == len(guessed),
        is_twin=any(turn.occurrence for turn in loops),
    )
    return key, topic, tuple(about)


def about(fields: tuple[Any, ...] | None) -> About | None:
    """From the fields of an Asked."""
    return About(*fields[4]) if fields and is_placed(fields) and fields[4] else None


def is_placed(fields: tuple[Any, ...] | None) -> bool:
    """False for a page from a release that did not record what it is about."""
    return fields is not None and len(fields) > _RELEASED


def may_fill(earlier: tuple[Any, ...] | None, now: tuple[Any, ...]) -> bool:
    """Whether what was typed for one question may be shown in another that stands in its place."""
    old, new = about(earlier), about(now)
    if earlier is None or old is None or new is None:
        return True
    if sorted(old.subject) != sorted(new.subject):
        return False
    if earlier[2] == now[2] or not (new.guessed or new.is_twin):
        return True
    if new.has_clue and not new.is_twin and old.words == new.words:
        return True
    return old.title == new.title and has_same_inputs(old, new, [])


def has_same_inputs(old: About, new: About, kin: Sequence[About]) -> bool:
    """Whether a position means what it did. Of equal items, too, only the position says which is which."""
    has_twins = new.is_twin or any(each.is_twin for each in kin)
    return old.guessed == new.guessed and (old.listed == new.listed or not has_twins)


def is_told_apart(old: About, new: About, kin: Sequence[About]) -> bool:
    """Whether the page's words say whose it is. They can vouch for one loop, and only if they differ between turns."""
    changed = len(set(new.guessed).difference(old.guessed))
    return changed <= 1 < len(kin) and not new.is_twin and [each.words for each in kin].count(old.words) == 1


def may_be_a_position(question: Question[Any], new: About) -> bool:
    """As in "Guest 2", unless 2 is the item."""
    numbers = _NUMBER.findall(f"{question.title} {question.text}")
    return bool(numbers and new.subject) and all(fingerprint([int(each)]) not in new.subject for each in numbers)
