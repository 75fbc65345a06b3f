"""Reusing the answers of one branch on another: after Change on a review, or after a deploy.

An answer is given again unseen only to a page that looks as its own did, and is certainly about the same thing.
A page that is merely like it is filled in.
"""

from enum import Enum, auto
from typing import Any, NamedTuple

from ..legacy import format1
from ..questions import BUTTON, LANGUAGE, PROGRAMS, Answers, Question
from ..storage.records import Asked, Given
from . import subjects
from .subjects import About
from .trails import Carry


class Match(NamedTuple):
    given: Given
    passes: bool
    looks_alike: bool
    carry: Carry


class _Owner(Enum):
    """Whose an earlier answer is."""

    THIS_PAGE = auto()
    UNCERTAIN = auto()
    ANOTHER = auto()


def match(trail: list[Given], carry: Carry, question: Question[Any], asked: Asked) -> Match | None:
    matcher = _Matcher(trail, carry, question, asked)
    return matcher.by_key() or matcher.by_look() or (None if carry.by_key else matcher.by_fields())


class _Matcher:
    def __init__(self, trail: list[Given], carry: Carry, question: Question[Any], asked: Asked) -> None:
        self._trail = trail
        self._carry = carry
        self._question = question
        self._asked = asked
        self._about = subjects.about(asked)
        used = set(carry.used)
        self._unused = [(number, given) for number, given in enumerate(trail) if number not in used][carry.behind :]

    def by_key(self) -> Match | None:
        """A section that was entered twice is passed twice, both times with its latest answers."""
        own = [(number, given) for number, given in self._unused if self._has_key(given)]
        if not (self._carry.by_key and own):
            return None
        latest = own[-1][1]
        if self._about and not (self._has_same_inputs(latest) and subjects.may_fill(latest.asked, self._asked)):
            return None
        passes = any(self._looks_alike(given) for _, given in own) and (len(own) == 1 or bool(self._asked.sections))
        if not (self._about or self._looks_alike(latest)) and (moved := self._worded_alike()):
            return Match(moved, False, True, self._carry)
        return Match(latest, passes, self._looks_alike(latest), self._using(own[0][0]) if self._about else self._carry)

    def by_look(self) -> Match | None:
        alike = [(number, given) for number, given in self._nearest() if self._looks_alike(given)]
        for wanted in (_Owner.THIS_PAGE, _Owner.UNCERTAIN):
            for number, given in alike:
                if self._owner(given) is wanted:
                    passes = wanted is _Owner.THIS_PAGE and self._is_understood(given)
                    return Match(given, passes, True, self._using(number))
        return None

    def by_fields(self) -> Match | None:
        """For a question that the deploy has changed."""
        carry = self._carry
        following = max((-1, *carry.used, *carry.offered)) + 1
        for number, given in self._nearest():
            related = given.asked is None or self._distance(given) < 3 or number == following
            if related and number not in carry.offered and self._fits(given) and self._may_fill(given):
                return Match(given, False, False, carry._replace(offered=(*carry.offered, number)))
        return None

    def _worded_alike(self) -> Given | None:
        """Outside loops too, two pages may trade whom they are about."""
        alike = [given for given in self._trail if self._looks_alike(given) and not subjects.about(given.asked)]
        return alike[0] if len(alike) == 1 and alike[0] in (given for _, given in self._unused) else None

    def _nearest(self) -> list[tuple[int, Given]]:
        unused = self._unused
        if self._carry.by_key:
            unused = [(number, given) for number, given in unused if self._may_have_moved(given)]
        return sorted(unused, key=lambda each: self._distance(each[1]))

    def _may_have_moved(self, given: Given) -> bool:
        """In the same code an answer has another key only if its turn has, or if a release gave it none."""
        if self._about is None:
            return given.asked is None
        old = subjects.about(given.asked)
        return old.kin == self._about.kin if old else not subjects.is_placed(given.asked)

    def _owner(self, given: Given) -> _Owner:
        """Of an answer to a page that looked like this one."""
        old, new = subjects.about(given.asked), self._about
        if old is None or new is None:
            return _Owner.THIS_PAGE if old is new or self._says_enough(given) else _Owner.UNCERTAIN
        kin = self._kin(old)
        if sorted(old.subject) != sorted(new.subject):  # a deploy may have changed how the same thing is known
            return _Owner.UNCERTAIN if not self._carry.by_key and self._says_enough(given) else _Owner.ANOTHER
        if subjects.is_told_apart(old, new, kin):
            return _Owner.THIS_PAGE
        if not self._carry.by_key:
            return _Owner.THIS_PAGE if subjects.has_same_inputs(old, new, kin) else _Owner.UNCERTAIN
        return _Owner.UNCERTAIN if self._has_key(given) or self._says_enough(given) else _Owner.ANOTHER

    def _says_enough(self, given: Given) -> bool:
        """Whether no other page looked so, though in a loop there were others of its kind."""
        others = [each for each in self._trail if each is not given]
        if any(map(self._looks_alike, others)):
            return False
        if self._about is None or not (self._about.guessed or self._about.listed):
            return True
        return any(map(self._fits, others)) and not subjects.may_be_a_position(self._question, self._about)

    def _may_fill(self, given: Given) -> bool:
        """A page in a loop that reads differently is another item's, unless something says that it is not."""
        if self._about and (self._about.guessed or self._about.listed) and subjects.about(given.asked) is None:
            return given.title == str(self._question.title)
        return subjects.may_fill(given.asked, self._asked)

    def _has_same_inputs(self, given: Given) -> bool:
        old = subjects.about(given.asked)
        return bool(old and self._about and subjects.has_same_inputs(old, self._about, self._kin(old)))

    def _kin(self, old: About) -> list[About]:
        if not (old.guessed or old.listed):
            return []
        return [each for given in self._trail if (each := subjects.about(given.asked)) and each.kin == old.kin]

    def _has_key(self, given: Given) -> bool:
        return given.asked is not None and given.asked[0] == self._asked.key

    def _distance(self, given: Given) -> int:
        return 3 if given.asked is None else 2 * (not self._has_key(given)) + (given.asked[1] != self._asked.topic)

    def _using(self, number: int) -> Carry:
        return self._carry._replace(used=(*self._carry.used, number))

    def _looks_alike(self, given: Given) -> bool:
        if given.view is not None:
            return format1.looked_like(given.view, self._question.inputs(), self._question.wording())
        return given.asked is not None and given.asked[2] == self._asked.look

    def _is_understood(self, given: Given) -> bool:
        """JSON that was kept without its question may have a misspelt key, which must not leave a field its default."""
        if PROGRAMS not in given.answers.get(LANGUAGE, ()):
            return True
        return _filled(given.answers) <= _filled(self._question.remember(given.answers))

    def _fits(self, given: Given) -> bool:
        filled = _filled(given.answers)
        shared = filled & _filled(self._question.remember(given.answers))
        return BUTTON not in given.answers and len(shared) * 2 >= len(filled) > 0


def _filled(answers: Answers) -> set[str]:
    return {name for name, values in answers.items() if any(values) and not name.startswith("_")}
