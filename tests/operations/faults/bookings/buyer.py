"""One restless buyer. Other buyers and the clock decide which page comes next, so each is checked as it comes."""

import asyncio
import random
import re
import time
from typing import NamedTuple

from ..rig import Violation
from .seats import seats_for

_WANDERING = 6  # moves, after which the buyer heads straight for the till
_LONG = 86_400
_ASKED = ("seats", "guest", "review")
_PLANS = {"prompt": 30, "saved card": 15, "cancels": 15, "late": 15, "unpaid": 5, "vanishes": 20}
_CANCEL = {"_button": "Cancel"}


class Seen(NamedTuple):
    path: str
    step: str
    details: tuple = ()
    refresh: str = ""


class Buyer:
    def __init__(self, number, bug, rig, wire, world):
        self.number, self.wire, self.world, self.counts = number, wire, world, rig.counts
        self.random = random.Random(f"{rig.seed} {number}")
        (self.plan,) = self.random.choices(list(_PLANS), _PLANS.values())
        self.seconds = round(self.random.uniform(2, 6), 1) if self.plan in ("late", "vanishes") else _LONG
        saved = self.plan == "saved card" or (self.plan == "vanishes" and self.random.random() < 0.4)
        self.start = f"/book/{number}/{self.seconds}/{'saved' if saved else 'hosted'}/{bug}"
        self.cookies, self.pages, self.offers, self.old_tab = {}, [], set(), None

    async def book(self):
        self.first_deadline = time.time() + self.seconds
        here = await self._arrive(await self.wire.send("GET", self.start, None, self.cookies))
        for _ in range(_WANDERING):
            if here.step not in _ASKED:
                break
            if self.plan == "vanishes" and self.random.random() < 0.12:
                return self._vanish()
            move = self.random.random()
            if move < 0.06:
                self.counts["backs"] += 1
                here = await self._look(self.random.choice(self.pages).path)
            elif move < 0.12 and here.step != "seats":
                self.counts["backs"] += 1
                here = await self._post(here, {"_back": "1"})
            elif move < 0.2:
                self.counts["tabs"] += 1
                here = (await asyncio.gather(self._answer(here), self._answer(self.random.choice(self.pages))))[0]
            elif move < 0.25 and here.step != "seats":
                self.counts["cancels"] += 1
                self._expect(await self._post(here, _CANCEL), "released", "seats", *self._after_a_deadline())
                here = await self._look(here.path)  # Back, to where the seat has to be taken again
            elif here.step == "review":
                break
            else:
                here = await self._answer(here)
        while here.step in _ASKED:
            if here.step != "review":
                here = await self._answer(here, hurry=True)
            elif self.plan == "vanishes" and self.random.random() < 0.5:
                await self.wire.send("POST", here.path, None, self.cookies, once=True)
                return self._vanish()
            else:
                here = await self._pay(here)
        if here.step == "released" and self.seconds == _LONG:
            raise Violation("wrong page", "released, with no deadline and no Cancel")
        self.old_tab = self.random.choice(self.pages).path if self.world.keys[self.number] else None
        if here.step in ("provider", "waiting", "closing"):
            await self._at_provider(here)

    async def come_back(self):
        """When all is over, any old tab shows what really happened."""
        shown = await self._look(self.old_tab)
        payment = self.world.payments[min(self.world.keys[self.number])]
        self._expect(shown, "ticket" if payment.seat else "refunded" if payment.refunded else "released")
        if payment.seat and (shown.details not in self.offers or shown.details[0] != payment.seat):
            raise Violation("wrong page", f"{shown.details} for {payment.seat}, having paid for {self.offers}")
        self.counts["old tabs that showed the outcome"] += 1

    async def _answer(self, page, hurry=False):
        if page.step == "seats":
            seat = self.random.choice(seats_for(self.number)[-1 if hurry else 0 :])
            form, expected = {"choice": seat}, ("guest", (seat,))
        elif page.step == "guest":
            name = f"guest{self.random.randrange(1000)}"
            form, expected = {"name": name}, ("review", (*page.details, name))
        else:
            return page
        shown = (await self._together([page] * self._clicks(), form))[0]
        if (shown.step, shown.details) != expected:
            self._expect(shown, "seats", *self._after_a_deadline())
        return shown

    async def _pay(self, page):
        """Perhaps in several tabs at once, for different seats."""
        rivals = {each for each in self.pages if each.step == "review" and each.path != page.path}
        self.counts["races to pay"] += bool(rivals)
        self.offers |= {each.details for each in (page, *rivals)}
        shown = await self._together([page] * self._clicks() + sorted(rivals), {})
        return min(shown, key=lambda each: each.step in _ASKED)

    async def _at_provider(self, here):
        key = here.details[0]
        payment = self.world.payments[key]
        if self.plan == "unpaid":
            self.world.close(key, paid=False, delay=self.random.random())
        elif self.plan == "late":  # some just in time
            self.world.close(key, paid=True, delay=payment.deadline - time.time() + self.random.uniform(-0.3, 1))
        else:
            self.world.close(key, paid=True, delay=self.random.uniform(0, 1 if self.plan == "cancels" else 0.3))
        if self.plan == "cancels":
            payment.cancelled = True
            self.counts["cancels"] += 1
            self._expect(await self._post(here, _CANCEL), "closing", "waiting", "refunded", "ticket")
        elif self.plan == "prompt" and self.random.random() < 0.5:
            here = await self._look(here.refresh or here.path)
            while here.step in ("waiting", "provider"):
                await asyncio.sleep(0.25)
                here = await self._look(here.refresh)
            self._expect(here, "ticket")
        else:
            self._vanish()

    def _vanish(self):
        self.counts["buyers who never returned"] += 1
        if self.random.random() < 0.75:  # the audit looks at the tabs of the rest
            self.old_tab = None

    def _after_a_deadline(self):
        """A page whose time is up ends the booking, or leads to the tab that has taken a seat since."""
        return ("released", "guest", "review") if time.time() > self.first_deadline else ()

    def _clicks(self):
        double = self.random.random() < 0.12
        self.counts["double clicks"] += double
        return 1 + double

    def _expect(self, shown, *steps):
        if shown.step not in steps:
            raise Violation("wrong page", f"{shown.step} {shown.details} instead of one of {steps} ({self.plan})")

    async def _together(self, pages, form):
        return await asyncio.gather(*(self._post(page, form) for page in pages))

    async def _post(self, page, form):
        return await self._arrive(await self.wire.send("POST", page.path, form, self.cookies), page.path)

    async def _look(self, path):
        return await self._arrive(await self.wire.send("GET", path, None, self.cookies), path)

    async def _arrive(self, reply, path=None):
        while reply.status == 303:
            location = reply.location
            if handover := re.fullmatch(r"/provider/(.+)\?back=(.+)", location):
                return Seen(path, "provider", (handover[1],), handover[2])
            path, reply = location, await self.wire.send("GET", location, None, self.cookies)
        if reply.status != 200:
            kind = "lost page" if reply.status in (404, 410) else "wrong status"
            raise Violation(kind, f"{reply.status} for {path}")
        heading = reply.heading
        if heading == "Not finished yet":
            self.counts["unfinished steps continued"] += 1
            return await self._post(Seen(path, heading), {})
        step, buyer, *details = heading.split()
        if buyer != str(self.number):
            raise Violation("another's data", heading)
        seen = Seen(path, step, tuple(details), reply.headers.get("refresh", "").partition("url=")[2])
        if step in _ASKED:
            self.pages.append(seen)
        return seen
