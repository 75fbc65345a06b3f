"""A visitor in one history: the pages that they have seen, and what they can do on each."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar, cast

from effectful.web import suspend

from .._pages import Page
from .._tabs import Tab
from . import insides, lists
from .examples import Examples, Form
from .fillings import retyped
from .graph import Node
from .moves import Confirm, Fill, Pick, Press, Reply
from .plan import Plan
from .script import Line

T = TypeVar("T")

_VARIANTS_EACH = 5  # so that two visitors type different things


@dataclass
class Stop:
    """A page that a visitor has been shown."""

    tab: Tab
    """One that stays there."""
    shown: insides.Shown
    epoch: int
    branch: tuple[Hashable, ...]
    """The turns of the pages that led here, and its own."""
    line: Line
    """Of the script, after which the tab called `name` showed it."""
    name: str
    node: Node
    """In the graph. An unfinished step has that of the page before."""
    sent: list[Reply] = field(default_factory=list)
    """Those that were accepted. Sending one again runs no step."""
    refusals: int = 0
    known: dict[Hashable, object] = field(default_factory=dict)
    """What has been worked out about its form."""

    @property
    def page(self) -> Page:
        return self.tab.page

    @property
    def turns(self) -> int:
        """How often its branch has come here."""
        return self.branch.count(self.branch[-1])

    def has_items_for(self, turns: int) -> bool:
        """Whether it is an item list that could have more, but has as many as are explored."""
        page = self.page
        is_long = lists.is_list(page) and lists.offers_to_add(page) and lists.items(page) >= turns
        return is_long and insides.has_enough_items(self.tab)


@dataclass
class Visitor:
    plan: Plan
    number: int
    tab: Tab
    name: str
    """Of the tab, in the script."""
    stops: list[Stop] = field(default_factory=list)
    at: Stop | None = None
    """None once the run has refused them."""
    news: object = None
    """How the run stood when they last looked."""
    unwritten: list[Line] = field(default_factory=list)
    """The lines that the script needs only if it uses the tab again."""

    @property
    def in_mid_flow(self) -> bool:
        return self.at is not None and self.at.page.type not in ("wait", "final")

    def uses_tab(self, after: Line | None = None) -> None:
        """Now, or just after that line."""
        lines = self.unwritten
        if after is not None:
            lines = lines[: lines.index(after) + 1] if after in lines else []
        for line in lines:
            line.needed = True

    def replies(self, stop: Stop) -> Iterator[Reply]:
        if stop.refusals < self.plan.turns:
            for reply in self._main_replies(stop):
                if reply not in stop.sent or not self.plan.skipping:
                    yield reply
        for press in map(Press, range(len(stop.page.buttons))):
            if press not in stop.sent or not self.plan.skipping:
                yield press

    def _main_replies(self, stop: Stop) -> Iterator[Reply]:
        page = stop.page
        if lists.is_list(page):
            yield from lists.replies(page, may_add=not stop.has_items_for(self.plan.turns))
        elif page.type == "choice":
            yield from map(Pick, range(len(page.options)))
        elif page.type in ("review", "unfinished") or stop.shown.is_link:
            yield Confirm()
        elif page.type in ("form", "suspend"):
            first = [Fill(index) for index in range(len(self._examples(stop, 0)))]
            yield from first
            sent = [each for each in stop.sent if isinstance(each, Fill)]
            if sent and page.type == "form":
                again = Fill(sent[-1].example, max(each.again for each in sent) + 1)
                if self.filling(stop, again) is not None:
                    yield again

    def filling(self, stop: Stop, fill: Fill) -> object:
        """None if that example cannot be typed in another way."""
        first = self._examples(stop, 0)[fill.example]
        if not fill.again:
            return first
        other = self._examples(stop, fill.again)[fill.example]
        return other if other != first else retyped(first, fill.again, self._form(stop).verbatim)

    def has_examples(self, stop: Stop) -> bool:
        return _model(stop.page) in self.plan.answers

    def _examples(self, stop: Stop, again: int) -> Sequence[object | Mapping[str, object]]:
        if self.has_examples(stop):
            return self.plan.answers[_model(stop.page)]
        if stop.page.type == "suspend":
            return [{}]
        variant = self.number * _VARIANTS_EACH + again
        return self._once(stop, variant, lambda: Examples(self._form(stop), variant).all())

    def _form(self, stop: Stop) -> Form:
        return self._once(stop, None, lambda: insides.form_of(stop.tab))

    def _once(self, stop: Stop, what: Hashable, make: Callable[[], T]) -> T:
        """For the whole search, unless the form has `choices`, which may be others in each history."""
        known = stop.known if stop.page.options else self.plan.known.setdefault(stop.page.model, {})
        if what not in known:
            known[what] = make()
        return cast(T, known[what])


def _model(page: Page) -> object:
    return suspend if page.type == "suspend" else page.model
