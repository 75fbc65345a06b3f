"""Bookings while the workers and the store are killed, and then an audit of seats, payments and stored runs."""

import asyncio
import itertools
import re
import time

from effectful.web import Flows
from tests.support.servers import free_port

from ..rig import Rig, Violation
from .buyer import Buyer
from .wire import Wire
from .world import World

_AT_ONCE = 48


class Bookings(Rig):
    app = f"{__package__}.box_office:app"

    def __enter__(self):
        self.env["WORLD_PORT"] = str(free_port())
        return super().__enter__()

    def run(self, bookings, *, fault_every=None, bugs=("none",), patience=45):
        """`patience` is how many seconds without progress the workers get at the end, with nobody there."""
        asyncio.run(self._run(bookings, fault_every, itertools.cycle(bugs), patience))

    async def _run(self, bookings, fault_every, bugs, patience):
        wire, self._tasks, self._room = Wire(self), set(), asyncio.Semaphore(_AT_ONCE)
        world = World(self, wire, self._spawn)
        async with await asyncio.start_server(world.serve, "127.0.0.1", int(self.env["WORLD_PORT"])):
            buyers, fault = [], None
            for number in range(bookings):
                buyers.append(Buyer(number, next(bugs), self, wire, world))
                await self._admit(buyers[-1].book, f"buyer {number}: ")
                if fault_every and number % fault_every == fault_every - 1:
                    await (fault or asyncio.sleep(0))
                    fault = self._spawn(asyncio.to_thread(self.strike))
            await self._drain()
            self.violations += await self._settle(world, patience)
            for buyer in buyers:
                if buyer.old_tab:
                    await self._admit(buyer.come_back, f"buyer {buyer.number}: ")
            await self._drain()
        self.counts.update(world.tally(), bookings=bookings)
        for site in self.sites:
            logged = re.findall(r"^Traceback.*\n(?: .*\n)+.*", site.log.read_text(), re.MULTILINE)
            self.violations += [("traceback", each) for each in logged]

    async def _admit(self, action, who):
        await self._room.acquire()
        self._spawn(action(), who).add_done_callback(lambda _: self._room.release())

    def _spawn(self, work, who=""):
        async def watched():
            try:
                await work
            except Violation as violation:
                self.violations.append((violation.args[0], who + violation.args[1]))
            self._tasks.remove(task)  # any other error stays, for `_drain` to raise

        self._tasks.add(task := asyncio.create_task(watched()))
        return task

    async def _drain(self):
        while self._tasks:
            await asyncio.gather(*self._tasks)

    async def _settle(self, world, patience):
        """The provider closes what was never paid. Return what is still wrong once nothing improves any more."""
        flows = Flows(self.env["SHOP_STORE"], self.env["SHOP_SECRET"], sweep_every=None)
        engine = flows._engine
        async with flows.lifespan():
            await engine.unlock()
            runs = [each async for each in engine.store.scan(expired=False) if not each.startswith("~")]
            self.counts["runs inspected"] = len(runs)
            before, until = None, 0
            while True:
                for key, payment in list(world.payments.items()):
                    if payment.paid is None:
                        await self._room.acquire()
                        world.close(key, paid=False).add_done_callback(lambda _: self._room.release())
                await self._drain()
                busy = {each: status for each in runs if (status := await _busy(engine, each))}
                runs, findings = list(busy), [*world.findings(), *(("stuck", str(each)) for each in busy.values())]
                if len(findings) != before:
                    before, until = len(findings), time.monotonic() + patience
                if not findings or time.monotonic() > until:
                    return findings
                await asyncio.sleep(0.5)


async def _busy(engine, run_id):
    """The summary of a run that holds, awaits or owes anything."""
    run = await engine.summary(run_id)
    if run and (run.holds or run.events or run.until or run.deadline or run.cause or run.ending or run.failures):
        return run
