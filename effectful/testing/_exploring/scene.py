"""How things stand in one history: who is at which page, which runs there are, and which events are awaited."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from effectful.web import PageExpired, PageForbidden

from ...web._runs import Summary
from .._driver import Driver
from .._pages import Page
from .._places import Place, Position
from .._tabs import Tab
from . import insides
from .graph import START, Graph, node_for, without_numbers, wording_of
from .plan import Plan
from .script import Line, Script
from .spelling import Source
from .visitors import Stop, Visitor


@dataclass
class Event:
    """A name that a run has waited for."""

    name: str
    visitor: Visitor
    stop: Stop
    line: Line
    source: str
    """What gives its name after that line of the script."""
    variable: str = ""
    """In the script, once that has needed it."""
    done: set[int] = field(default_factory=set)
    """The outside functions that have acted since the latest wait for it began."""
    number: int = 1
    """Of the next in a series."""

    @property
    def is_series(self) -> bool:
        """Without ids, a wait in a loop would be given the same event again."""
        return bool(self.stop.shown.position and self.stop.shown.position.in_loop)

    @property
    def kind(self) -> Hashable:
        """The same for the like event of any history."""
        return self.stop.node, without_numbers(self.name)


class Glimpse(NamedTuple):
    type: str
    place: Place | None
    choices: int
    has_refused: bool


class Sight(NamedTuple):
    """What must be the same whenever a history is replayed."""

    pages: tuple[Glimpse | None, ...]
    calls: int
    """Of the app's code."""
    wording: tuple[str, ...]


class Scene:
    def __init__(self, plan: Plan, driver: Driver, script: Script, graph: Graph) -> None:
        self.plan = plan
        self.visitors: list[Visitor] = []
        """Those who have started the flow, and one for each other run."""
        self.started = 0
        self.last: Visitor | None = None
        """Who has made the latest move."""
        self.is_navigating = False
        """That move was Back or Change."""
        self.has_had_mishap = False
        self.events: list[Event] = []
        self.runs: dict[str, Summary] = {}
        self._driver = driver
        self._watch = insides.watch(driver)
        self._script = script
        self._graph = graph

    @property
    def next_timer(self) -> float | None:
        return min((each.due for each in self.runs.values() if each.due is not None), default=None)

    @property
    def pages_seen(self) -> int:
        return sum(len(each.stops) for each in self.visitors)

    @property
    def sent_by_flows(self) -> set[Hashable]:
        return {each.kind for each in self.events if each.name in self._watch.sent_by_flows}

    def sight(self) -> Sight:
        pages = tuple(_glimpse(each.at) if each.at else None for each in self.visitors)
        return Sight(pages, self._watch.calls, tuple(wording_of(each.tab.page) for each in self.visitors))

    def welcome(self, tab: Tab, name: str) -> Visitor:
        self.visitors.append(visitor := Visitor(self.plan, len(self.visitors), tab, name))
        return visitor

    async def take_stock(self) -> None:
        self.runs = {each.id: each for each in await insides.runs(self._driver)}

    async def arrive(self, visitor: Visitor, line: Line, by: str | None, *, into_part: bool = False) -> None:
        """Note the page that the line has led to. `by` has the words for the graph, or is None for Back and Change.

        `into_part` says that the visitor has left a task list or an item list for one of its parts.
        """
        await self.take_stock()
        tab, before = visitor.tab, visitor.at
        shown, run = insides.shown(tab), self.runs.get(tab.run)
        visitor.news = self._news(visitor)
        for stop in visitor.stops:
            if stop.shown.id == shown.id and stop.page.type == tab.page.type:
                stop.tab, stop.line, stop.name, visitor.at = tab.fork(), line, visitor.name, stop
                return
        branch, node = (before.branch, before.node) if before else ((), START)
        if into_part:
            branch = (*branch, _InPart(branch[-1]))
        branch = _extended(branch, _turn(tab.page, shown.position), goes_back=by is None)
        if tab.page.type != "unfinished":
            origin, node = node, node_for(tab.page, shown.position)
            is_way = by is not None and not (self.has_had_mishap and node in self._graph)  # not by a retry
            self._graph.add(origin if is_way else None, node, tab.page, by or "")
        visitor.at = Stop(tab.fork(), shown, run.epoch if run else -1, branch, line, visitor.name, node)
        visitor.stops.append(visitor.at)
        for index, name in enumerate(tab.page.events):
            if run and name in run.events:  # or else it is a child
                source = f"{visitor.name}.page.{f'events[{index}]' if index else 'event'}"
                self._note_wait(Event(name, visitor, visitor.at, line, source))

    def _note_wait(self, event: Event) -> None:
        if known := next((each for each in self.events if each.name == event.name), None):
            known.number += bool(known.done)
            known.done.clear()
        else:
            self.events.append(event)

    async def look_around(self, by: str) -> None:
        """Each visitor whose run has moved on reloads, and each new run gets a visitor."""
        await self.take_stock()
        for visitor in self.visitors:
            if visitor.at and visitor.news != self._news(visitor):
                visitor.unwritten.append(line := self._script.add(f"await {visitor.name}.reload()"))
                with self._glancing(line, visitor), self.refusable(line, visitor):
                    await visitor.tab.reload()
                    await self.arrive(visitor, line, by)
        for number, run in enumerate(list(self.runs.values())):
            if run.newest and not (run.finished or run.over) and all(each.tab.run != run.id for each in self.visitors):
                await self._join(number, run)

    @contextlib.contextmanager
    def refusable(self, line: Line, visitor: Visitor | None = None) -> Iterator[None]:
        """A page that has expired, or is somebody else's, is no fault."""
        try:
            yield
        except (PageExpired, PageForbidden) as refusal:
            line.blocks.append(self._script.call(self._script.spell(contextlib.suppress), type(refusal)))
            if visitor:
                visitor.at = None

    def _news(self, visitor: Visitor) -> object:
        run = self.runs.get(visitor.tab.run)
        return run and (run.epoch, run.newest, run.cause, run.over, run.deadline)

    async def _join(self, number: int, run: Summary) -> None:
        script, driver, name = self._script, self._driver, self._script.name("other")
        user = run.users.get(run.browser) or next(iter(run.users.values()), None)
        which = Source(f"(await driver.runs())[{number}]")
        options: dict[str, Any] = {"user": user, "dependencies": self.plan.dependencies_of(user)}
        line = script.add(script.call(f"{name} = await driver.open", which, **options))
        with self._glancing(line, None), self.refusable(line):
            visitor = self.welcome(await driver.open((await driver.runs())[number], **options), name)
            visitor.unwritten.append(line)
            await self.arrive(visitor, line, None)
            if visitor.at and self.last and self.last.at:
                self._graph.add_start(self.last.at.node, visitor.at.node)

    @contextlib.contextmanager
    def _glancing(self, line: Line, visitor: Visitor | None) -> Iterator[None]:
        """The script can do without the line, unless it raises or sets something off."""
        calls, is_harmless = self._watch.calls, False
        try:
            yield
            is_harmless = self._watch.calls == calls
        finally:
            line.needed = not is_harmless
            if visitor and line.needed:
                visitor.uses_tab()


class _InPart(NamedTuple):
    of: Hashable


def _extended(branch: tuple[Hashable, ...], turn: Hashable, *, goes_back: bool) -> tuple[Hashable, ...]:
    """Coming back, from a later page or from a part of a list, is no further turn."""
    if _InPart(turn) in branch:
        return branch[: branch.index(_InPart(turn))]
    if goes_back and turn in branch:
        return branch[: branch.index(turn) + 1]
    return (*branch, turn)


def _turn(page: Page, position: Position | None) -> Hashable:
    """A loop that waits for fewer each time is on its way to an end, so that is no turn of the same page."""
    if position is None or page.type == "unfinished":
        return object()
    return position.turn, len(page.events)


def _glimpse(stop: Stop) -> Glimpse:
    page, position = stop.page, stop.shown.position
    return Glimpse(page.type, position and position.place, len(page.options) + len(page.buttons), bool(page.errors))
