"""A trial whose customers are tasks on one event loop."""

import asyncio
import contextlib
import re
import sys
import time

from effectful.web import Flows

from .rig import Rig, Violation
from .wire import Wire

if sys.platform == "win32":
    from asyncio import new_event_loop
else:
    from uvloop import new_event_loop


class Crowd(Rig):
    at_once = 48

    def run(self, customers, *, fault_every=None, bugs=("none",), patience=45):
        """`patience` is how many seconds without progress the workers get at the end, with nobody there."""

        async def run():
            self._tasks, self._room = set(), asyncio.Semaphore(self.at_once)
            self.flows = Flows(self.env["SHOP_STORE"], self.env["SHOP_SECRET"], sweep_every=None)
            with contextlib.closing(Wire(self)) as self.wire:
                async with self.flows.lifespan():
                    await self._run([bugs[number % len(bugs)] for number in range(customers)])

        self._fault_every, self.patience = fault_every, patience
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(run())
        for site in self.sites:
            logged = re.findall(r"^Traceback.*\n(?: .*\n)+.*", site.log.read_text(), re.MULTILINE)
            self.violations += [("traceback", each) for each in logged if not self._is_expected(each)]

    async def _run(self, bugs):
        """There is a customer for each of `bugs`."""
        raise NotImplementedError

    def _is_expected(self, traceback):
        return False

    async def _serve_all(self, visits):
        fault = None
        for number, visit in enumerate(visits):
            await self._admit(visit, f"customer {number}: ")
            if self._fault_every and number % self._fault_every == self._fault_every - 1:
                await (fault or asyncio.sleep(0))
                fault = self.spawn(asyncio.to_thread(self.strike))
        await self._drain()

    async def _admit(self, action, who):
        await self._room.acquire()
        self.spawn(action(), who).add_done_callback(lambda _: self._room.release())

    def spawn(self, work, who=""):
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

    async def _settle(self, findings, is_done):
        """Report what is still wrong once nothing improves any more. `is_done` judges the summary of a stored run."""
        engine = self.flows._engine
        await engine.unlock()
        finished, before, until = set(), None, 0
        while True:
            wrong = await findings()
            runs = {each async for each in engine.store.scan(expired=False) if not each.startswith("~")}
            self.counts["runs inspected"] = len(runs)
            for run_id in runs - finished:
                if (run := await engine.summary(run_id)) is None or is_done(run):
                    finished.add(run_id)
                else:
                    wrong.append(("left over" if run.parent else "stuck", str(run)))
            if len(wrong) != before:
                before, until = len(wrong), time.monotonic() + self.patience
            if not wrong or time.monotonic() > until:
                self.violations += wrong
                return
            await asyncio.sleep(0.5)
