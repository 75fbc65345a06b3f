"""One applicant and three approvers. What they mean to do settles the verdict, in whatever order they do it."""

import asyncio
import json
import random
import time

from ..rig import Violation

_APPROVERS = "ann", "bob", "cem"
_DEEDS = {"yes": 55, "no": 30, "is cancelled": 15}


class Loan:
    def __init__(self, number, bug, rig):
        self.number, self.bug, self.rig = number, bug, rig
        self.random = random.Random(f"{rig.seed} {number}")
        self.deeds = self.random.choices(list(_DEEDS), _DEEDS.values(), k=3)
        self.verdict = "granted" if self.deeds.count("yes") >= 2 else "refused"
        if self.random.random() < 0.1:
            self.deeds, self.verdict = ["ignores it"] * 3, "withdrawn"
        elif (self.deeds[0] == "yes") == (self.deeds[1] == "yes") and self.random.random() < 0.6:
            self.deeds[2] = "ignores it"
        self.random.shuffle(self.deeds)
        self.cookies, self.path, self.ended = {"user": f"user=applicant{number}"}, None, False

    async def apply(self):
        self.path, _ = await self._open("GET", f"/apply/{self.number}/{self.bug}", None, self.cookies)
        await self._click(self.path, {"choice": "Apply"}, self.cookies)
        approvers = map(self._approve, _APPROVERS, self.deeds)
        await asyncio.gather(self._wait_for_verdict(), *approvers)

    async def _wait_for_verdict(self):
        try:
            async for _ in self._polls("the verdict"):
                path, heading = await self._open("GET", self.path, None, self.cookies)
                if heading == f"waiting {self.number}" and self.verdict == "withdrawn":
                    await self._click(path, {"_button": "Withdraw"}, self.cookies)
                elif heading == f"{self.verdict} {self.number}":
                    return
                elif heading not in (f"waiting {self.number}", "Not finished yet"):
                    raise Violation("wrong page", f"{heading} after {self.deeds}")
        finally:
            self.ended = True

    async def _approve(self, name, deed):
        cookies, wire = {"user": f"user={name}{self.number}"}, self.rig.wire
        if deed == "ignores it":
            self.rig.counts["tasks ignored"] += 1
            return
        async for _ in self._polls("a task"):
            if self.ended:
                return
            if tasks := json.loads((await wire.send("GET", "/inbox", None, cookies)).text):
                break
        if len(tasks) > 1:
            raise Violation("two tasks", f"{name} has {tasks}")
        ((run, url),) = tasks
        await asyncio.sleep(self.random.uniform(0, 0.2))
        if deed == "is cancelled":
            self.rig.counts["tasks cancelled"] += 1
            await wire.send("POST", f"/cancel/{run}")
            return
        path, heading = await self._open("GET", url, None, cookies)
        if heading is None or None in await self._click(path, {"choice": deed}, cookies):
            self.rig.counts["votes that came too late"] += 1
        else:
            self.rig.counts["votes"] += 1

    async def _click(self, path, form, cookies):
        double = self.random.random() < 0.15
        self.rig.counts["double clicks"] += double
        shown = await asyncio.gather(*(self._open("POST", path, form, cookies) for _ in range(1 + double)))
        return [heading for _, heading in shown]

    async def _open(self, method, path, form, cookies):
        """The path and the heading of the page that it leads to. The heading is None if the run is gone."""
        reply = await self.rig.wire.send(method, path, form, cookies)
        while reply.status == 303:
            reply = await self.rig.wire.send("GET", path := reply.location, None, cookies)
        if reply.status == 410:
            return path, None
        if reply.status not in (200, 500) or "<h1" not in reply.text:  # the audit reads the traceback of a 500
            raise Violation("wrong status", f"{reply.status} for {method} {path}")
        return path, reply.heading

    async def _polls(self, what):
        pause, until = 0.1, time.monotonic() + 60 + self.rig.patience
        while time.monotonic() < until:
            await asyncio.sleep(pause := min(pause * 1.5, 1))
            yield
        raise Violation("out of time", f"waiting for {what} after {self.deeds}")
