"""One run of the booking, with a say in everything that happens to it.

Each call to the store or the box office has a gate before and after it. At a gate the worker can be killed, the store
can fail or lose power, or another piece of work can go first. Workers do nothing until they are told to.
"""

import asyncio
import contextlib
import copy
import itertools
from contextvars import ContextVar
from unittest import mock

from effectful.stores import MemoryStore, StoreUnavailable
from effectful.stores._indexing import Due, Index
from effectful.testing import Driver
from effectful.testing._lifeline import Killed
from effectful.web import FlowError, Limits
from effectful.web._runs import Busy, Engine, Refusal
from effectful.web._runs.events.streams import open_stream
from effectful.web._runs.storage.claims import Patience

from .booking import MINUTES, Broken, Office, book
from .operating import status_of

LIMITS = Limits(idle=24 * 60 * MINUTES, unanswered=24 * 60 * MINUTES, attempts=3)
FAULTS = ("kill", "outage", "power")
REST = ("live", 30)
"""Long enough for the alarms that look after a step, which would hide the lack of any other."""
PURCHASE = [("answer", 0, 0), ("answer", 0, 1), ("answer", 0, 0), ("answer", 0, 0), REST, ("send",), ("work",)]
"""Seat A1, with parking."""

_ANSWERS = {"form": [{"name": "Ada"}, {"name": "Ada", "parking": True}, {"name": ""}, {"name": "rude"}]}
_actor = ContextVar("actor", default=0)


class GatedStore:
    """Without power, each run falls back to its own last durable write, which is all that the protocol promises."""

    def __init__(self, clock, gate):
        self.memory = MemoryStore(clock=clock)
        self.scan = lambda expired: self.memory.scan(expired=expired)
        self._clock, self._gate = clock, gate
        self._labels, self._due, self._durable = {}, {}, {}

    def __getattr__(self, name):
        async def call(run, *arguments, **options):
            if name == "take" and not any(queue == run and at <= self._clock() for queue, at in self._due.values()):
                return []
            await self._gate(store=True)
            result = await getattr(self.memory, name)(run, *arguments, **options)
            confirmed = self._note(name, run, result, *arguments, **options)
            if name not in ("read", "find"):
                await self._gate(store=True)  # a write can be seen before it is confirmed
            for each in confirmed:
                if each in self.memory._states:
                    state, records = copy.copy(self.memory._states[each]), dict(self.memory._records[each])
                    self._durable[each] = state, records, self._due.get(each), self._labels.get(each, ())
            return result

        return call

    def _note(self, name, run, result, *arguments, index=None, durable=False, **_):
        """Follow the index, and return the runs that the call makes durable."""
        if name == "delete":
            for table in (self._labels, self._due, self._durable):
                table.pop(run, None)
        if name == "wake":
            woken = [each for each, labels in self._labels.items() if set(labels) & set(run)]
            self._due |= dict.fromkeys(woken, (arguments[0], self._clock()))
            return woken
        if result and index:
            self._due.pop(run, None)
            if index.due:
                self._due[run] = index.due.queue, self._clock() + index.due.seconds
            if index.labels is not None:
                self._labels[run] = index.labels
        return [run] if result and durable else []

    async def lose_power(self):
        self.memory, self._labels, self._due = MemoryStore(clock=self._clock), {}, {}
        for run, (state, records, due, labels) in self._durable.items():
            index = Index(due and Due(due[0], max(due[1] - self._clock(), 0)), labels)
            await self.memory.write(run, 0, records, keep=state.expires - self._clock(), index=index)
            self._note("write", run, True, index=index)
            self.memory._states[run].version = state.version

    @property
    def ids(self):
        return set(self.memory._states)


class Trial:
    @classmethod
    @contextlib.asynccontextmanager
    async def begun(cls, transactions):
        self = cls()
        self.driver = driver = Driver(
            limits=LIMITS, around_step=(lambda: self.office.around()) if transactions else None
        )
        self.office, self.store = Office(driver._clock, self._gate), GatedStore(driver._clock, self._gate)
        driver._ground.store, self.clock = self.store, driver._clock
        with (
            mock.patch.object(Patience, "wait", lambda patience: self._wait(patience)),
            mock.patch.object(Engine, "apart", lambda _, work: work),  # a new context would forget whose turn it is
        ):
            async with driver:
                self.bench = driver._bench
                self.bench.settle, self.bench.raise_errors = mock.AsyncMock(), lambda: None
                self.tabs = [await driver.open(book)]
                await self.store.write(self.run_id, 1, {}, keep=LIMITS.idle, durable=True)
                yield self

    def __init__(self):
        self.gates = 0
        """How many the last piece of work has passed."""
        self.lost_power = self.store_failed = False
        self._fault, self._baton, self._numbers = None, None, itertools.count()

    @property
    def run_id(self):
        return self.tabs[0].run

    # What can happen. A tab is given by how many pages ago it was opened.

    async def answer(self, tab, which):
        tab = self._tab(tab)
        if options := _ANSWERS.get(tab.page.type) or [*tab.page.options]:
            await self._browse(tab, tab.answer(options[which % len(options)]))
        else:
            await self._browse(tab, tab.reload() if tab.page.type in ("wait", "final") else tab.answer())

    async def back(self, tab):
        tab = self._tab(tab)
        await self._browse(tab, tab.back() if tab.page.back else tab.reload())

    async def press(self, tab):
        tab = self._tab(tab)
        self.office.gave_up |= "Give up" in tab.page.buttons and self.office.paid is None
        if tab.page.answers:
            await self._browse(tab, tab.change(-1))
        else:
            await self._browse(tab, tab.press(tab.page.buttons[0]) if tab.page.buttons else tab.reload())

    async def send(self):
        office, value = self.office, next(self._numbers)
        if office.paid is None:
            office.payments.append(value)
        repeated = office.paid is not None
        first = await self.driver.flows.send("paid", value)
        office.expect(not (first and repeated), "two sends are the first")
        if first:
            office.payments = [value]
        office.paid = office.paid or self.clock()

    async def work(self):
        while await self.bench.look():
            pass

    async def cancel(self):
        self.office.cancelled = True
        await self.bench.engine.cancel(self.run_id)

    async def retry(self):
        await self.bench.engine.retry(self.run_id)

    async def wait(self, seconds):
        """With every worker down."""
        self.clock.now += seconds

    async def live(self, seconds):
        until = self.clock() + seconds
        while True:
            await self.work()
            if not self.clock.tick(until):
                return await self.work()

    async def fail(self, what, times):
        self.office.failing[what] = times

    def _tab(self, age):
        return self.tabs[-1 - age % len(self.tabs)].fork()

    async def _browse(self, tab, request):
        await request
        self.tabs.append(tab)

    # How it happens

    async def do(self, action, fault=None, at=0):
        """False if it has ended before the gate at which the fault was to be."""
        self._begin()
        self._fault = fault and (fault, at)
        await self._carry_out(action)
        struck, self._fault = bool(fault and not self._fault), None
        if struck and fault == "outage":  # the claims that it could not give up are as those of a dead worker
            self.bench.kill()
        self.check()
        return struck

    async def play(self, actions):
        for action in actions:
            await self.do(action)

    async def race(self, actions, turns, *, stall=False):
        """They take turns of so many gates, and then each runs to its end. False if the first needs only one turn.

        With `stall`, the first is held up for so long that its claims lapse.
        """
        self._begin()
        self._baton = baton = _Baton(len(actions), turns, self._stall if stall else lambda: None)

        async def runner(number, action):
            _actor.set(number)
            await baton.take(number)
            try:
                await self._carry_out(action)
            finally:
                baton.leave(number)

        await asyncio.gather(*itertools.starmap(runner, enumerate(actions)))
        self._baton = None
        self.check()
        return baton.interrupted

    def _stall(self):
        self.office.stalled = self.office.shaken = True
        self.clock.now += LIMITS.claim

    def _begin(self):
        self.gates, self.office.began, self.office.keys_at_start = 0, self.clock(), set(self.office.keys)

    async def _carry_out(self, action):
        with contextlib.suppress(Killed, StoreUnavailable, Broken, FlowError, Refusal):
            await getattr(self, action[0])(*action[1:])

    async def _gate(self, *, store=False):
        self.gates += 1
        assert self.gates < 20_000, "the engine goes round in circles"
        if self._baton:
            await self._baton.gate(_actor.get())
        if self._fault and self.gates > self._fault[1] and (store or self._fault[0] != "outage"):
            (fault, _), self._fault = self._fault, None
            self.office.shaken = True
            self.store_failed |= fault != "kill"
            if fault == "outage":
                raise StoreUnavailable("the test says so")
            if fault == "power":
                self.lost_power = True
                await self.store.lose_power()
            raise self.bench.kill()

    async def _wait(self, patience):
        """By attempts and not by the time, so that a trial is the same each time."""
        patience.attempts = getattr(patience, "attempts", 0) + 1
        if patience.attempts > 4:
            raise Busy("still")
        if self._baton:
            await self._baton.give_way(_actor.get())

    # The rules

    def check(self):
        assert not self.office.broken_rules, (self.office.broken_rules, self.office.calls)
        assert [error for error in self.bench.errors if not isinstance(error, Broken)] == []

    async def check_at_rest(self):
        """Once the workers have caught up, nothing is overdue, and nothing is held that the run has left."""
        await self.do(("live", 3 * LIMITS.claim))
        status, office = await status_of(self.driver, self.tabs[0]), self.office
        if status is None:
            assert not office.held
        elif not status.failures:
            assert not status.ending
            tab = self.tabs[0].fork()
            await tab._show(status.newest)
            page = tab.page
            assert page.type != "unfinished"
            if status.updated + 2 * LIMITS.claim < self.clock():
                assert office.held <= set((page.title or "").split()), office.calls
            assert all(time is None or time > self.driver.now for time in (page.deadline, page.until))
            assert page.event is None or office.paid is None

    async def finish(self):
        """The payment comes, an operator retries what is stuck, and the buyer never returns."""
        office = self.office
        await self.check_at_rest()
        office.failing.clear()
        if (status := await status_of(self.driver, self.tabs[0])) and status.failures:
            await self.do(("retry",))
        await self.play([("send",), ("live", 20 * MINUTES)])
        assert not office.held, office.calls
        served = office.records & {"sold", "refunded"}
        assert len(served) <= 1
        if served and not self.store_failed:  # or the log would call for a refund
            stream = await open_stream(self.bench.engine.runtime, "paid")
            assert (await stream.event(0)).receiver
        assert office.cancelled or bool(served) == bool(office.seat)
        await self.do(("live", 3 * LIMITS.idle))
        assert self.lost_power or not self.store.ids


class _Baton:
    def __init__(self, runners, turns, on_interruption):
        self.interrupted = False
        self._queue, self._turns, self._on_interruption = list(range(runners)), list(turns), on_interruption

    async def take(self, number):
        while self._queue[0] != number:
            await asyncio.sleep(0)

    def leave(self, number):
        self._queue.remove(number)
        del self._turns[:1]

    async def give_way(self, number):
        self._queue.append(self._queue.pop(0))
        del self._turns[:1]
        await self.take(number)

    async def gate(self, number):
        if self._turns and self._turns[0] == 0:
            if not self.interrupted and len(self._queue) > 1:
                self.interrupted = True
                self._on_interruption()
            await self.give_way(number)
        elif self._turns:
            self._turns[0] -= 1
