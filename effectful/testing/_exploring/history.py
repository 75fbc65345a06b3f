"""One history: making its moves on a `Driver`, asserting after each, and writing each down as a line of a test."""

import contextlib
import inspect
import math
from collections.abc import Awaitable, Callable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from .._driver import TIMERS, Driver
from .._places import Place
from .._watch import Piece
from . import insides
from .fillings import with_files
from .graph import Graph
from .lists import is_list
from .moves import Act, Back, Change, Confirm, Extend, Fill, Happen, Mishap, Move, Open, Pick, Press, Reply, Wait
from .plan import Callback, Plan
from .scene import Event, Scene, Sight
from .script import Line, Script
from .spelling import Anew, Source
from .visitors import Stop, Visitor

Culprit = Literal["The flow", "An outside function, or the flow,", "always()", "at_rest()"]

_LABELS: dict[type, str] = {Happen: "event", Wait: "time"}


class Outcome(NamedTuple):
    sight: Sight
    mishaps: list[Mishap]
    """Those that could have befallen the move."""
    is_idle: bool = False
    """The move has run none of the app's code, and has led nowhere new."""
    rests_alike: bool = False
    """If everybody leaves now, all goes as if they had left before the move."""


class Request(NamedTuple):
    method: str
    """Of the tab."""
    arguments: Sequence[object] = ()
    spelt: Sequence[object] | None = None
    """The arguments for the script, if they differ."""
    label: str = ""


class History:
    def __init__(self, plan: Plan, graph: Graph, script: Script, picked: Sequence[object] = ()) -> None:
        self.culprit: Culprit = "The flow"
        """Whose code an exception would be from."""
        self.guessed: Place | None = None
        """The page from `suspend` that the present move answers without an example."""
        self.has_sent_default = False
        self.picked: list[object] = []
        self._picked_before = picked  # in another replay. An option that is another now has to go by its number.
        self._was_in_vain = False  # a list has not let its visitor go on, which none of the app's code sees
        self._plan = plan
        self._graph = graph
        self._script = script
        self._exits = contextlib.AsyncExitStack()

    async def begin(self, now: datetime) -> None:
        plan, script, setup = self._plan, self._script, None
        if plan.setup:
            await _call(plan.setup, line=(setup := Line(script.callback(plan.setup))))
        options = dict(plan.driver)
        flows = [given] if (given := options.pop("flows")) is not None else []
        script.begin(setup, script.call("Driver", *flows, **options))
        options["now"] = options["now"] or now
        self._driver = await self._exits.enter_async_context(Driver(*flows, **options))
        self._watch = insides.watch(self._driver)
        self._exits.callback(insides.forget_errors, self._driver)  # those after the one that has ended the history
        self.scene = Scene(plan, self._driver, script, self._graph)

    async def end(self) -> None:
        await self._exits.aclose()

    async def make(self, move: Move) -> Outcome:
        watch, scene, what = self._watch, self.scene, move.what
        calls, pieces, pages_seen = watch.calls, len(watch.pieces), scene.pages_seen
        self.culprit, scene.is_navigating, self._was_in_vain = "The flow", False, False
        with self._befalling(move.mishap):
            await self._do(what)
        self.culprit, self.guessed = "The flow", None
        mishaps = [] if move.mishap else _mishaps(watch.pieces[pieces:])
        await scene.look_around(_LABELS.get(type(what), ""))
        if type(what) is Open and move.mishap and scene.pages_seen > pages_seen:  # they come back to what was stored
            scene.started = what.visitor + 1
        await self._check("always()", self._plan.always)
        if not self._plan.skipping:
            return Outcome(scene.sight(), mishaps)

        has_run_nothing = watch.calls == calls or self._was_in_vain
        is_quiet = type(what) is Act and what.action != Extend() and has_run_nothing
        scene.is_navigating &= is_quiet
        is_idle = is_quiet and not scene.is_navigating and scene.pages_seen == pages_seen
        only_waits = type(what) is Wait and not move.mishap
        return Outcome(scene.sight(), mishaps, is_idle, rests_alike=is_quiet or only_waits)

    def _do(self, what: Open | Act | Happen | Wait) -> Awaitable[None]:
        match what:
            case Open():
                return self._open(what.visitor)
            case Act():
                return self._act(self.scene.visitors[what.visitor], what)
            case Happen():
                return self._happen(self.scene.events[what.event], what.function)
            case Wait():
                return self._wait()

    async def rest(self) -> bool:
        """Whether the timers have stopped, so that `at_rest` could be asked."""
        self.culprit, timers = "The flow", TIMERS * math.ceil(self._plan.turns / 2)
        call = self._script.call("await driver.rest", timers=None if timers == TIMERS else timers)
        self._script.add(f"{call}  # everybody leaves, and time passes")
        if not await self._driver.rest(timers):
            return False
        await self._check("at_rest()", self._plan.at_rest)
        return True

    async def _check(self, culprit: Culprit, assertion: Callback | None) -> None:
        if assertion:
            self.culprit, line = culprit, self._script.add(self._script.callback(assertion))
            if await _call(assertion, line=line) is False:
                line.text = f"assert {line.text}"
                raise AssertionError("it returned False")
            line.needed = False

    @contextlib.contextmanager
    def _befalling(self, mishap: Mishap | None) -> Iterator[None]:
        if mishap is None:
            yield
            return
        self.scene.has_had_mishap = True
        arguments = dict(mishap.arguments)
        with (
            self._script.block(self._script.call(f"driver.{mishap.method}", **arguments)),
            getattr(self._driver, mishap.method)(**arguments),
        ):
            yield

    async def _open(self, number: int) -> None:
        plan, scene, name = self._plan, self.scene, self._script.name("tab")
        options = dict(plan.visitors[number])
        arguments = [given] if (given := options.pop("arguments")) else []
        line = self._script.add(self._script.call(f"{name} = await driver.open", plan.flow, *arguments, **options))
        scene.last = None
        with scene.refusable(line):
            scene.last = scene.welcome(await self._driver.open(plan.flow, *arguments, **options), name)
            await scene.arrive(scene.last, line, "")
        scene.started = number + 1

    async def _act(self, visitor: Visitor, act: Act) -> None:
        scene, script, action = self.scene, self._script, act.action
        scene.last = visitor
        visitor.uses_tab()
        if act.older is not None:
            older = visitor.at = visitor.stops[act.older]
            visitor.tab, visitor.name = older.tab.fork(), script.name("older")
            older.line.after.append(f"{visitor.name} = {older.name}.fork()")
        stop = visitor.at
        assert stop
        method, arguments, spelt, label = self._request(visitor, stop, action)
        line = script.add(script.call(f"await {visitor.name}.{method}", *(spelt or arguments)))
        with scene.refusable(line, visitor):
            page = await getattr(visitor.tab, method)(*arguments)
            if isinstance(action, Back | Change):
                await scene.arrive(visitor, line, None)
                scene.is_navigating = visitor.at is not stop
            elif isinstance(action, Extend):
                await scene.arrive(visitor, line, None)
            elif page.errors and insides.shown(visitor.tab).position == stop.shown.position:
                stop.refusals += 1
                if isinstance(action, Fill):
                    self._graph.note_refusal(stop.node, page, is_made_up=not visitor.has_examples(stop))
                self._was_in_vain = is_list(stop.page)
            else:
                stop.sent.append(action)
                if isinstance(action, Fill):
                    self._graph.note_acceptance(stop.node)
                await scene.arrive(visitor, line, label, into_part=is_list(stop.page) and isinstance(action, Pick))

    def _request(self, visitor: Visitor, stop: Stop, action: Reply | Back | Change) -> Request:
        page = stop.page
        match action:
            case Back():
                return Request("back")
            case Change(row):
                titles = [title for title, _ in page.answers]
                return Request("change", [titles[row] if titles.count(titles[row]) == 1 else row])
            case Press(number):
                return Request("press", [page.buttons[number]], label=page.buttons[number])
            case Extend():
                return Request("extend")
            case Confirm():
                return Request("answer")
            case Pick(number):
                value, label = list(page.options.items())[number]
                self.picked.append(value)
                is_steady = list(self._picked_before[len(self.picked) - 1 :][:1]) == [value]
                by_number = [Source(f"list({visitor.name}.page.options)[{number}]")]
                return Request("answer", [value], None if is_steady else by_number, label)
            case Fill():
                if page.type == "suspend" and not visitor.has_examples(stop):
                    self.guessed = stop.node.place
                filling = visitor.filling(stop, action)
                value = with_files(filling, lambda file: self._driver.upload(*file))
                spelt = with_files(filling, lambda file: Source(self._script.call("driver.upload", *file)))
                return Request("answer", [value], [Anew(spelt)])

    async def _happen(self, event: Event, function: int) -> None:
        script = self._script
        if not event.variable:
            event.variable = script.name("event")
            event.line.after.append(f"{event.variable} = {event.source}")
            event.visitor.uses_tab(after=event.line)
        event.done.add(function)
        if self._plan.outside is None:
            self.has_sent_default = True
            number = event.number if event.is_series else None
            script.add(script.call("await driver.send", Source(event.variable), id=number))
            await self._driver.send(event.name, id=number)
        else:
            self.culprit, outside = "An outside function, or the flow,", self._plan.outside[function]
            line = script.add(script.callback(outside, "driver", event.variable))
            await _call(outside, self._driver, event.name, line=line)

    async def _wait(self) -> None:
        """A timer may find nothing to do, and then it is the next that counts."""
        driver, scene, line = self._driver, self.scene, self._script.add("")
        start, calls = driver.now, self._watch.calls
        for _ in range(TIMERS):
            if self._watch.calls != calls or scene.next_timer is None:
                break
            seconds = insides.seconds_until(driver, scene.next_timer)
            line.text = self._script.call("await driver.advance", driver.now + timedelta(seconds=seconds) - start)
            await driver.advance(seconds)
            await scene.take_stock()


def _mishaps(pieces: list[Piece]) -> list[Mishap]:
    """Each crash is put in the plainest way that `Driver.crash` has for it."""
    first_step = next((each for each in pieces if each.is_step), None)
    first_after_commit = next((each for each in pieces if each.after_commit), None)
    mishaps = []
    for number, piece in enumerate(pieces, 1):
        if piece is first_step:
            mishaps.append(Mishap("crash"))
        else:
            mishaps.append(
                Mishap("crash", (("after_commit", True) if piece is first_after_commit else ("at", number),))
            )
        if piece.in_transaction:
            mishaps.append(Mishap("fail_transaction", (("at", number),) if number > 1 else ()))
    return mishaps


async def _call(function: Callable[..., object], *arguments: object, line: Line) -> object:
    """Only now does the script learn whether the call needs an `await`."""
    result = function(*arguments)
    if not inspect.isawaitable(result):
        return result
    line.text = f"await {line.text}"
    return await result
